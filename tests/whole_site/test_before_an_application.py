from contextlib import contextmanager

import httpx
import litestar
import pytest
from click.testing import CliRunner
from fastapi import FastAPI, HTTPException, Request
from fastapi.responses import HTMLResponse
from starlette.middleware.gzip import GZipMiddleware
from starlette.responses import PlainTextResponse
from starlette.staticfiles import StaticFiles

from asgi_rewrite import ConfigError, Engine, RewriteMiddleware, SiteFiles
from asgi_rewrite.cli import main

from .stage import on_stage, write


@pytest.fixture
def root(tmp_path):
    write(
        tmp_path, {"www/index.html": "spa", "www/lost.html": "lost", "www/docs/index.html": "folder", "js/a.js": "js"}
    )
    return tmp_path / "www"


def application(root, files=True):
    app = FastAPI(docs_url=None)

    @app.get("/api/items/{number}")
    def item(number: int):
        raise HTTPException(404, "no such item")

    @app.get("/docs")
    def docs():
        return "route"

    @app.get("/errors/page", response_class=HTMLResponse)
    async def page(request: Request):
        env = request.scope["rewrite"].env
        told = [env.get(f"REDIRECT_{name}", "-") for name in ("STATUS", "URL", "QUERY_STRING", "REQUEST_METHOD")]
        return " ".join([*told, request.method, str(len(await request.body()))])

    app.mount("/js", StaticFiles(directory=root.parent / "js"))
    app.mount("/other", PlainTextResponse("its own", 404))
    if files:
        app.mount("/", SiteFiles())
    return app


@contextmanager
def visiting(app):
    with on_stage(app) as port, httpx.Client(base_url=f"http://127.0.0.1:{port}", verify=False) as client:
        yield client


@pytest.fixture(params=["around", "added", "added outside others"])
def site(request, root):
    def make(rules, files=True, **options):
        app, options = application(root, files), {"rules": rules, "document_root": root, "modules": "all", **options}
        if request.param == "around":
            return visiting(RewriteMiddleware(app, **options))
        if request.param != "added":
            app.add_middleware(GZipMiddleware, minimum_size=1)
            app.middleware("http")(lambda request, call_next: call_next(request))
        app.add_middleware(RewriteMiddleware, **options)
        return visiting(app)

    return make


def answer(response):
    return response.status_code, response.text


def test_a_single_page_application_beside_an_api(site):
    with site("FallbackResource /index.html") as client:
        assert answer(client.get("/shop/basket?a=1")) == (200, "spa")
        assert answer(client.get("/")) == (200, "spa")
        assert answer(client.get("/api/items/7")) == (404, '{"detail":"no such item"}')
        assert client.post("/api/items/7").status_code == 405
        assert answer(client.get("/js/a.js")) == (200, "js")
        assert answer(client.get("/other/x")) == (404, "its own")


def test_dir_leaves_a_route_alone(site):
    with site("") as client:
        assert answer(client.get("/docs")) == (200, '"route"')
        assert answer(client.get("/docs/")) == (200, "folder")


@pytest.mark.parametrize(("line", "path"), [("FallbackResource /docs", "/x"), ("DirectoryIndex none /docs", "/")])
def test_a_route_as_the_page(site, line, path):
    with site(line, files=False) as client:
        assert answer(client.get(path)) == (200, '"route"')


def test_a_fallback_needs_no_root_where_static_files_has_the_page(site):
    with site("FallbackResource /js/a.js", document_root=None) as client:
        assert answer(client.get("/x")) == (200, "js")


@pytest.mark.parametrize("files", [True, False])
def test_a_route_draws_the_error_page(site, files):
    rules = "ErrorDocument 410 /errors/page\nErrorDocument 404 /errors/page\nRedirect gone /old"
    with site(rules, files) as client:
        assert answer(client.post("/old?a=1", content=b"form")) == (410, "410 /old a=1 POST GET 0")
        assert answer(client.get("/none")) == (404, "404 /none - GET GET 0")
        assert answer(client.get("/js/none.js")) == (404, "404 /js/none.js - GET GET 0")
        assert answer(client.get("/api/items/7")) == (404, '{"detail":"no such item"}')
        assert answer(client.get("/other/x")) == (404, "its own")
        head = client.head("/old")
        assert (head.status_code, head.headers["content-type"]) == (410, "text/html; charset=utf-8")


def test_a_page_that_the_application_lacks(site):
    with site("ErrorDocument 410 /none\nRedirect gone /old", files=False) as client:
        assert answer(client.get("/old")) == (410, "410 Gone\n")


def test_the_page_keeps_the_errors_headers(site):
    with site("ErrorDocument 405 /lost.html\nErrorDocument 416 Beyond") as client:
        wrong, beyond = client.put("/index.html"), client.get("/index.html", headers={"Range": "bytes=9-"})
    assert (*answer(wrong), wrong.headers["allow"]) == (405, "lost", "GET, HEAD, OPTIONS")
    assert (*answer(beyond), beyond.headers["content-range"]) == (416, "Beyond", "bytes */3")


def test_the_page_may_await_a_map(site):
    async def pages(key):
        return "/lost.html"

    with site("ErrorDocument 404 /e\nRewriteRule ^/e$ ${pages:x}", maps={"pages": pages}) as client:
        assert answer(client.get("/none")) == (404, "lost")


def test_a_page_for_an_upstream(site):
    def upstream(request):
        if request.url.path == "/down":
            raise httpx.ReadError("gone")
        return httpx.Response(502, text="theirs")

    rules = "ErrorDocument 502 /lost.html\nProxyPass /p/ http://back.test/\nProxyPass /o/ http://back.test/\n"
    rules += "<Location /o/>\nProxyErrorOverride On\n</Location>"
    with site(rules, proxy_transport=httpx.MockTransport(upstream)) as client:
        assert [answer(client.get(path))[1] for path in ("/p/down", "/p/x", "/o/x")] == ["lost", "theirs", "lost"]


def test_text_from_the_request_stays_text(site):
    with site('ErrorDocument 404 "<p>No %{REQUEST_URI}</p>"') as client:
        assert client.get("/<b>&").text == "<p>No /&lt;b&gt;&amp;</p>"


def test_the_errors_of_an_application_without_routes_are_its_own(root):
    rules = "ErrorDocument 404 Ours"
    with visiting(RewriteMiddleware(PlainTextResponse("its own", 404), rules=rules, modules="all")) as client:
        assert client.get("/x").text == "its own"


def test_the_errors_of_another_framework_are_its_own():
    @litestar.get("/x")
    async def lost() -> str:
        raise litestar.exceptions.NotFoundException("its own")

    app = litestar.Litestar([lost], logging_config=None)
    with visiting(RewriteMiddleware(app, rules="ErrorDocument 404 Ours", modules="all")) as client:
        assert "its own" in client.get("/x").text


async def test_a_websocket_gets_no_page(root):
    engine = Engine(rules="FallbackResource /index.html", document_root=root, modules="all")
    assert [(await engine.explain(f"ws://a.test{path}")).decision.path for path in ("/", "/x")] == ["/", "/x"]


def test_the_command_says_what_site_files_would_answer(root):
    write(root, {"../site.conf": "DocumentRoot www\nErrorDocument 404 https://example.org/"})
    arguments = ["explain", str(root.parent / "site.conf"), "--modules", "all"]
    missing, found = (CliRunner().invoke(main, [*arguments, path]).output for path in ("/none", "/"))
    assert "SiteFiles answers 404" in missing and "makes that a 302" in missing
    assert "SiteFiles" not in found


async def test_explain_ends_as_the_response_does(root):
    rules = "ErrorDocument 403 https://example.org/no\nErrorDocument 410 /lost.html\nRedirect gone /g\nRedirect 403 /f"
    engine = Engine(rules=rules, document_root=root, modules="all")
    moved, gone, folder = [(await engine.explain(path)) for path in ("/f", "/g", "/docs/")]
    assert (moved.decision.status, moved.decision.location) == (302, "https://example.org/no")
    assert gone.decision.status == 410
    assert "pass 2: /lost.html" in str(gone)
    assert folder.decision.path == "/docs/index.html"


def test_hits_count_the_new_lines(root):
    rules = f"Alias /m {root}\nErrorDocument 404 /lost.html\nDirectoryIndex lost.html"
    engine = Engine(rules=rules, document_root=root, modules="all")
    with visiting(RewriteMiddleware(SiteFiles(), engine=engine)) as client:
        assert [client.get(path).status_code for path in ("/m/index.html", "/none", "/")] == [200, 404, 200]
    assert list(engine.hits().values()) == [1, 1, 1]


def test_options_that_a_visitor_will_miss(root):
    with pytest.raises(ConfigError, match="folder listings"):
        Engine(rules="Options +Indexes", modules=["dir"], strict=True)
    Engine(rules="Options -Indexes +FollowSymLinks", modules=["dir"], strict=True)


async def test_without_modules_allow_override_is_all_or_nothing(root):
    write(root, {".htaccess": "Options None\nRewriteEngine On\nRewriteRule ^x$ - [G]"})
    options = {
        "rules": f"<Directory {root}>\nAllowOverride Limit\n</Directory>",
        "document_root": root,
        "htaccess": True,
    }
    answers = [(await Engine(**options, modules=names).explain("/x")).decision.status for names in ((), ["mime"])]
    assert answers == [410, 500]
