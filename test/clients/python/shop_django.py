"""The shop of frameworks.test.ts on Django with ATOMIC_REQUESTS.

Requests go through the WSGI handler. Unlike the test client, it closes the connection after each, as in production.
"""

from contextlib import closing, suppress
from wsgiref.util import setup_testing_defaults

import pymysql
from django.conf import settings
from django.core.exceptions import PermissionDenied
from django.core.wsgi import get_wsgi_application
from django.db import models, transaction
from django.http import HttpResponse
from django.urls import path
from stage import LOGIN, serve

pymysql.install_as_MySQLdb()
database = {key.upper(): value for key, value in LOGIN.items()}
settings.configure(
    DATABASES={"default": {**database, "ENGINE": "django.db.backends.mysql", "NAME": "shop", "ATOMIC_REQUESTS": True}},
    ROOT_URLCONF=__name__,
    # Without DEBUG, the cause of a status 500 would only be mailed.
    LOGGING={
        "version": 1,
        "handlers": {"stderr": {"class": "logging.StreamHandler", "level": "ERROR"}},
        "root": {"handlers": ["stderr"]},
        "disable_existing_loggers": False,
    },
)
application = get_wsgi_application()


class Product(models.Model):
    name = models.CharField(max_length=50)
    stock = models.IntegerField()

    class Meta:
        app_label = "shop"
        db_table = "product"


class Review(models.Model):
    product = models.ForeignKey(Product, models.CASCADE)
    body = models.CharField(max_length=50)

    class Meta:
        app_label = "shop"
        db_table = "review"


def show(request, product_id):
    product = Product.objects.get(pk=product_id)
    reviews = Review.objects.filter(product=product).order_by("id")
    return HttpResponse(f"{product.name}: {product.stock} left; {', '.join(review.body for review in reviews)}")


def rank(request, product_id):
    """Its nested block puts a savepoint in a transaction that only reads."""
    with transaction.atomic():
        ranking = list(Product.objects.order_by("stock", "id").values_list("id", flat=True))
    return HttpResponse(f"{ranking.index(product_id) + 1} of {Product.objects.count()}")


def sell(request, product_id):
    """The savepoint of its nested block is set before the transaction's first write, and rolled back to after it."""
    product = Product.objects.get(pk=product_id)
    with suppress(PermissionDenied), transaction.atomic():
        Review.objects.create(product=product, body="undone")
        raise PermissionDenied
    product.stock -= 1
    product.save()
    response = HttpResponse()
    transaction.on_commit(lambda: response.write(f"{Product.objects.get(pk=product_id).stock} left"))
    return response


def decline(request, product_id):
    """Nothing but ATOMIC_REQUESTS undoes its write."""
    product = Product.objects.get(pk=product_id)
    product.stock -= 1
    product.save()
    raise PermissionDenied


urlpatterns = [path(f"{view.__name__}/<int:product_id>", view) for view in (show, rank, sell, decline)]


def handler403(request, exception):
    return HttpResponse("declined", status=403)


def handle(action, product_id):
    environ = {"PATH_INFO": f"/{action}/{product_id}"}
    setup_testing_defaults(environ)
    with closing(application(environ, lambda status, headers: None)) as response:
        return response.text.replace("\n", " ")


serve(handle)
