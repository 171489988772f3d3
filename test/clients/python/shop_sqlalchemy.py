"""The shop of frameworks.test.ts on SQLAlchemy's ORM, with no options: one engine, and a session for each request."""

from sqlalchemy import URL, ForeignKey, create_engine, func, select
from sqlalchemy.orm import DeclarativeBase, Mapped, Session, mapped_column, relationship
from stage import LOGIN, serve

url = URL.create("mysql+pymysql", LOGIN["user"], LOGIN["password"], LOGIN["host"], LOGIN["port"], "shop")
engine = create_engine(url)


class Base(DeclarativeBase):
    pass


class Review(Base):
    __tablename__ = "review"
    id: Mapped[int] = mapped_column(primary_key=True)
    product_id: Mapped[int] = mapped_column(ForeignKey("product.id"))
    body: Mapped[str]


class Product(Base):
    __tablename__ = "product"
    id: Mapped[int] = mapped_column(primary_key=True)
    name: Mapped[str]
    stock: Mapped[int]
    reviews: Mapped[list[Review]] = relationship(order_by=Review.id)


class Declined(Exception):
    pass


def show(session, product_id):
    product = session.get(Product, product_id)
    return f"{product.name}: {product.stock} left; {', '.join(review.body for review in product.reviews)}"


def rank(session, product_id):
    ranking = session.scalars(select(Product.id).order_by(Product.stock, Product.id)).all()
    return f"{ranking.index(product_id) + 1} of {session.scalar(select(func.count(Product.id)))}"


def sell(session, product_id):
    product = session.get(Product, product_id)
    product.stock -= 1
    session.commit()
    # The commit has expired the object, so this reads the row again.
    return f"{product.stock} left"


def decline(session, product_id):
    session.get(Product, product_id).stock -= 1
    session.flush()
    raise Declined


def handle(action, product_id):
    try:
        with Session(engine) as session:
            return {"show": show, "rank": rank, "sell": sell, "decline": decline}[action](session, product_id)
    except Declined:
        return "declined"


serve(handle)
