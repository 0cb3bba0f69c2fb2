"""%{ASGI:route} for the folders of FastAPI's frontend(), which are not among its routes."""

import pytest
from fastapi import APIRouter, FastAPI
from helpers import ask, write

from asgi_rewrite import RewriteMiddleware

TELL = "RewriteRule ^ http://route.test/?%{ASGI:route} [R,NE]"


@pytest.mark.skipif(not hasattr(FastAPI, "frontend"), reason="needs a FastAPI with frontend()")
@pytest.mark.parametrize("added", [False, True])
async def test_a_frontend_is_a_route(tmp_path, added):
    write(tmp_path, {"index.html": "page"})
    api, inner, router = FastAPI(), FastAPI(openapi_url=None), APIRouter(prefix="/shop")
    api.get("/ui/health")(lambda: "up")
    api.frontend("/ui", directory=tmp_path)
    api.frontend("/ui/admin", directory=tmp_path)
    router.frontend("/", directory=tmp_path)
    api.include_router(router, prefix="/v1")
    inner.frontend("/app", directory=tmp_path)
    api.mount("/inner", inner)
    if added:
        api.add_middleware(RewriteMiddleware, rules=TELL)
    app = api if added else RewriteMiddleware(api, rules=TELL)
    for path, route in {
        "/ui/health": "/ui/health",
        "/ui": "/ui/{path}",
        "/ui/a.js": "/ui/{path}",
        "/ui/admin/": "/ui/admin/{path}",
        "/v1/shop/cart": "/v1/shop/{path}",
        "/inner/app/x": "/inner/app/{path}",
        "/inner/other": "",
        "/uix": "",
    }.items():
        assert (await ask(app, path)).partition("?")[2] == route, path
