// The shop of frameworks.test.ts on Spring Data JPA, with the defaults of Hibernate, HikariCP and the driver.
package shop;

import jakarta.persistence.Entity;
import jakarta.persistence.Id;
import java.util.List;
import java.util.Scanner;
import org.springframework.boot.SpringApplication;
import org.springframework.boot.autoconfigure.SpringBootApplication;
import org.springframework.data.domain.Sort;
import org.springframework.data.jpa.repository.JpaRepository;
import org.springframework.data.jpa.repository.config.EnableJpaRepositories;
import org.springframework.stereotype.Service;
import org.springframework.transaction.annotation.Transactional;

@SpringBootApplication
@EnableJpaRepositories(considerNestedRepositories = true)
public class Shop {
  @Entity(name = "Product")
  public static class Product {
    @Id int id;
    String name;
    int stock;
  }

  @Entity(name = "Review")
  public static class Review {
    @Id int id;
    int productId;
    String body;
  }

  public interface Products extends JpaRepository<Product, Integer> {}

  public interface Reviews extends JpaRepository<Review, Integer> {
    List<Review> findByProductIdOrderById(int productId);
  }

  static class Declined extends RuntimeException {}

  @Service
  public static class Counter {
    private final Products products;
    private final Reviews reviews;

    Counter(Products products, Reviews reviews) {
      this.products = products;
      this.reviews = reviews;
    }

    /** `findById` has a read-only transaction of its own, and the derived query has none. */
    public String show(int id) {
      Product product = products.findById(id).orElseThrow();
      List<String> bodies = reviews.findByProductIdOrderById(id).stream().map(review -> review.body).toList();
      return product.name + ": " + product.stock + " left; " + String.join(", ", bodies);
    }

    /** It only reads, but does not say so. */
    @Transactional
    public String rank(int id) {
      List<Integer> ranking = products.findAll(Sort.by("stock", "id")).stream().map(product -> product.id).toList();
      return (ranking.indexOf(id) + 1) + " of " + products.count();
    }

    @Transactional
    public void sell(int id) {
      products.findById(id).orElseThrow().stock--;
    }

    @Transactional
    public void decline(int id) {
      products.findById(id).orElseThrow().stock--;
      products.flush();
      throw new Declined();
    }

    public int stock(int id) {
      return products.findById(id).orElseThrow().stock;
    }
  }

  private static String handle(Counter counter, String action, int id) {
    try {
      switch (action) {
        case "show": return counter.show(id);
        case "rank": return counter.rank(id);
        case "sell": counter.sell(id); break;
        case "decline": counter.decline(id); break;
        default: throw new IllegalArgumentException(action);
      }
      return counter.stock(id) + " left";
    } catch (Declined declined) {
      return "declined";
    }
  }

  /** Answers each line of the input, an action and a product's id, with one line. */
  public static void main(String[] arguments) {
    try (var context = SpringApplication.run(Shop.class, arguments); var input = new Scanner(System.in)) {
      Counter counter = context.getBean(Counter.class);
      while (input.hasNext()) System.out.println(handle(counter, input.next(), input.nextInt()));
    }
  }
}
