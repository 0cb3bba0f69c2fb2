"""The same two routes in five frameworks."""

import django.conf
import django.core.asgi
import django.http
import django.urls
import fastapi
import litestar
import quart
from starlette.applications import Starlette
from starlette.responses import PlainTextResponse
from starlette.routing import Route

from asgi_rewrite import RewriteMiddleware

RULES = r"""
RewriteRule ^/admin$ - [F]
RewriteRule ^/old/(.*) /items/$1 [R=301,L]
RewriteRule ^/pretty/(\w+)$ /items/$1?via=rule [E=WHO:ann,L]
"""


def said(name, via, scope):
    return f"{name} {via} {scope['rewrite'].env.get('WHO')} {scope['rewrite'].original_path}"


def with_starlette():
    async def item(request):
        return PlainTextResponse(said(request.path_params["name"], request.query_params.get("via"), request.scope))

    app = Starlette(routes=[Route("/items/{name}", item), Route("/admin", PlainTextResponse("secret"))])
    app.add_middleware(RewriteMiddleware, rules=RULES)
    return app


def with_fastapi():
    app = fastapi.FastAPI(default_response_class=PlainTextResponse)
    app.add_middleware(RewriteMiddleware, rules=RULES)
    app.get("/admin")(lambda: "secret")

    @app.get("/items/{name}")
    def item(request: fastapi.Request, name: str, via: str | None = None):
        return said(name, via, request.scope)

    return app


urlpatterns = []


def with_django():
    django.conf.settings.configure(ROOT_URLCONF=__name__, ALLOWED_HOSTS=["*"], SECRET_KEY="test")

    def item(request, name):
        return django.http.HttpResponse(said(name, request.GET.get("via"), request.scope))

    urlpatterns.append(django.urls.path("items/<name>", item))
    urlpatterns.append(django.urls.path("admin", lambda request: django.http.HttpResponse("secret")))
    return RewriteMiddleware(django.core.asgi.get_asgi_application(), rules=RULES)


def with_litestar():
    @litestar.get("/items/{name:str}")
    async def item(request: litestar.Request) -> str:
        return said(request.path_params["name"], request.query_params.get("via"), request.scope)

    @litestar.get("/admin")
    async def admin() -> str:
        return "secret"

    return RewriteMiddleware(litestar.Litestar([item, admin]), rules=RULES)


def with_quart():
    app = quart.Quart(__name__)

    @app.get("/items/<name>")
    async def item(name):
        return said(name, quart.request.args.get("via"), quart.request.scope)

    @app.get("/admin")
    async def admin():
        return "secret"

    return RewriteMiddleware(app, rules=RULES)
