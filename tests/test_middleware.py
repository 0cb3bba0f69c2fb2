import copy
import subprocess
import sys
from contextlib import asynccontextmanager

import anyio
import pytest
from fastapi import APIRouter, FastAPI
from helpers import ask, call, echo, lifespan, scope_of, write
from starlette.applications import Starlette
from starlette.responses import PlainTextResponse
from starlette.routing import Mount, Route
from starlette.testclient import TestClient

from asgi_rewrite import ConfigError, Engine, RewriteMiddleware

RULES = """
RewriteRule ^/old/(.*) /new/$1 [R=301,L]
RewriteRule ^/u/(.*) /user?name=$1 [B,E=WHO:$1,H=Profile,L]
RewriteRule ^/admin$ - [F]
RewriteRule ^/api/(.*) http://backend.test/$1 [P]
"""


class Keeper:
    async def __call__(self, scope, receive, send):
        self.scope = scope
        scope["added"] = "by the app"
        await echo(scope, receive, send)


def test_runs_on_both_event_loops(backend):
    async def main():
        app = RewriteMiddleware(echo, rules=RULES)
        async with lifespan(app):
            return [await ask(app, target) for target in ("/old/a", "/u/a%20b", "/admin", "/x")]

    assert anyio.run(main, backend=backend) == ["301 http://example.com/new/a", "/user?name=a+b", "403", "/x"]


async def test_decisions_are_plain_values():
    scope = scope_of("/u/ann")
    before = copy.deepcopy(scope)
    async with Engine(rules=RULES) as engine:
        rewrite, passed, moved, proxied = [
            await engine.decide(one) for one in (scope, scope_of("/x"), scope_of("/old/a"), scope_of("/api/a?b"))
        ]
        assert rewrite == await engine.decide(scope)
    assert scope == before
    assert (rewrite.action, rewrite.path, rewrite.query_string) == ("rewrite", "/user", b"name=ann")
    assert (rewrite.env["WHO"], rewrite.handler) == ("ann", "profile")
    assert (passed.action, passed.path) == ("pass", "/x")
    assert (moved.action, moved.status, moved.location) == ("respond", 301, "http://example.com/new/a")
    assert (proxied.action, proxied.url) == ("proxy", "http://backend.test/a?b")


async def test_a_rewrite_goes_into_a_copy_and_additions_come_back():
    inner, scope = Keeper(), scope_of("/u/ann?x=1")
    await call(RewriteMiddleware(inner, rules=RULES), scope)
    assert (scope["path"], scope["raw_path"], scope["query_string"]) == ("/u/ann", b"/u/ann", b"x=1")
    assert scope["added"] == "by the app"
    info = inner.scope["rewrite"]
    assert (info.original_path, info.original_query_string, info.handler) == ("/u/ann", b"x=1", "profile")


@pytest.mark.parametrize("target", ["/plain?q=1", "/caf%c3%a9/%41?q=%zz", "/a%2Fb"])
async def test_an_untouched_request_keeps_its_bytes(target):
    inner, scope = Keeper(), scope_of(target)
    await call(RewriteMiddleware(inner, rules=RULES), scope)
    assert inner.scope is scope
    assert scope["raw_path"] == target.partition("?")[0].encode()
    path = scope["path"]
    scope["path"] = "/changed by the app"
    assert (scope["rewrite"].original_path, scope["rewrite"].handler) == (path, None)
    assert scope["rewrite"].env["SCRIPT_URI"] == "http://example.com" + path


async def test_a_scope_without_raw_path_or_host():
    scope = scope_of("/old/é", headers={"host": None}, server=("127.0.0.1", "8000"), client=None)
    del scope["raw_path"]
    assert await ask(RewriteMiddleware(echo, rules=RULES), scope) == "301 http://127.0.0.1:8000/new/%c3%a9"


async def test_a_path_changed_further_out_is_the_one_that_counts():
    assert await ask(RewriteMiddleware(echo, rules=RULES), "/v1/admin", path="/admin") == "403"


async def test_bodies_stream_through_and_headers_merge():
    chunks = [{"type": "http.response.body", "body": b"x", "more_body": more} for more in (True, False)]

    async def app(scope, receive, send):
        headers = [(b"Vary", b"Accept-Encoding, x-a"), (b"Content-Type", b"a/b"), (b"set-cookie", b"own=1")]
        for message in [{"type": "http.response.start", "status": 200, "headers": headers}, *chunks]:
            await send(message)

    rules = "RewriteCond %{HTTP:X-A}%{HTTP:X-B} .\nRewriteRule ^ - [T=text/css,CO=k:v:example.com]"
    reply = await call(RewriteMiddleware(app, rules=rules), "/", headers={"X-A": "1", "X-B": "1"})
    assert all(sent is chunk for sent, chunk in zip(reply.messages[1:], chunks, strict=True))
    assert reply.header("vary") == "Accept-Encoding, x-a, X-B"
    assert reply.header("content-type") == "text/css"
    assert reply.header("set-cookie") == "own=1, k=v; path=/; domain=example.com"


@pytest.mark.parametrize(
    ("status", "method", "body"), [(403, "GET", "403 Forbidden\n"), (403, "HEAD", ""), (204, "GET", "")]
)
async def test_our_own_responses(status, method, body):
    reply = await call(RewriteMiddleware(echo, rules=f"RewriteRule ^ - [R={status}]"), "/<b>", method=method)
    assert (reply.status, reply.text) == (status, body)
    assert reply.header("content-length") == ("14" if status == 403 else "")


@pytest.mark.parametrize(
    ("extensions", "types"),
    [({"websocket.http.response": {}}, ["http.response.start", "http.response.body"]), (None, ["close"])],
)
async def test_a_refused_websocket(extensions, types):
    scope = scope_of("/admin", type="websocket", extensions=extensions)
    del scope["method"], scope["scheme"]
    reply = await call(RewriteMiddleware(echo, rules=RULES), scope)
    assert [message["type"] for message in reply.messages] == [f"websocket.{name}" for name in types]


ROOTED = """
ServerName example.com
RewriteRule ^/old/(.*) /new/$1 [R,L]
RewriteRule ^/in$ /inner?uri=%{REQUEST_URI}&prefix=%{CONTEXT_PREFIX} [L]
RewriteRule ^/tls https://%{HTTP_HOST}%{REQUEST_URI} [R,L]
RewriteRule ^/away$ http://other.test/x [R,L]
RewriteRule ^/own$ http://example.com/api/inner [L]
RewriteRule ^/outside$ http://example.com/x [L]
RewriteRule ^/(admin)?$ - [F]
"""


@pytest.mark.parametrize("sent_prefix", ["/api", "", "/%61pi"])
@pytest.mark.parametrize(
    ("path", "answer"),
    [
        ("/old/a", "302 http://example.com/api/new/a"),
        ("/in", "/api/inner?uri=/in&prefix=/api"),
        ("/tls", "302 https://example.com/api/tls"),
        ("/away", "302 http://other.test/x"),
        ("/own", "/api/inner"),
        ("/outside", "302 http://example.com/x"),
        ("/admin", "403"),
        ("/", "403"),
    ],
)
async def test_rules_leave_root_path_out(sent_prefix, path, answer):
    assert await ask(RewriteMiddleware(echo, rules=ROOTED), sent_prefix + path, root_path="/api") == answer


@pytest.mark.parametrize(
    ("path", "given"), [("/apix", "/api/apix"), ("/z/api/admin", "/api/z/api/admin"), ("/x", "/x")]
)
async def test_no_framework_can_cut_root_path_elsewhere(path, given):
    assert await ask(RewriteMiddleware(echo, rules=ROOTED), path, root_path="/api") == given


async def test_inside_a_mount():
    inner = Starlette(routes=[Route("/inner", lambda request: PlainTextResponse(request.url.query))])
    inner.add_middleware(RewriteMiddleware, rules=ROOTED)
    app = Starlette(routes=[Mount("/sub", inner)])
    assert await ask(app, "/sub/in") == "uri=/in&prefix=/sub"
    assert await ask(app, "/sub/old/a") == "302 http://example.com/sub/new/a"


@pytest.mark.parametrize("wrapped", [True, False])
@pytest.mark.parametrize(
    ("path", "route"),
    [
        ("/items/7", "/items/{id}"),
        ("/v1/post", "/v1/post"),
        ("/sub/x", "/sub/x"),
        ("/sub/y", ""),
        ("/raw/a", "/raw/{path}"),
        ("/no", ""),
    ],
)
async def test_the_route_variable(wrapped, path, route):
    app, router = FastAPI(), APIRouter()
    app.get("/items/{id}")(lambda id: id)
    router.post("/post")(lambda: 1)
    app.include_router(router, prefix="/v1")
    app.mount("/sub", Starlette(routes=[Route("/x", echo)]))
    app.mount("/raw", echo)
    rules = "RewriteRule ^ http://x.test/?%{ASGI:route} [R,NE]"
    if wrapped:
        app = RewriteMiddleware(app, rules=rules)
    else:
        app.add_middleware(RewriteMiddleware, rules=rules)
    assert await ask(app, path) == f"302 http://x.test/?{route}".removesuffix("?")


async def test_a_configuration_error_fails_the_start_and_every_request(tmp_path, monkeypatch):
    monkeypatch.chdir(write(tmp_path, {"rewrite.conf": "RewriteEngine On\nRewriteRule ^/a /b [QSAA]\n"}))
    app = FastAPI()
    app.add_middleware(RewriteMiddleware, config="rewrite.conf")
    async with lifespan(app) as answer:
        assert answer["type"] == "lifespan.startup.failed"
        assert "rewrite.conf:2: unknown flag QSAA (did you mean QSA?)" in answer["message"]
    assert isinstance(answer["raised"][0], ConfigError)
    with pytest.raises(ConfigError):
        await call(app, "/")


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({}, "pass rules, config"),
        ({"rules": "", "config": "a.conf"}, "not both"),
        ({"rules": "", "dialect": "tomkat"}, "did you mean tomcat?"),
        ({"rules": "", "maps": {"m": dict}}, "write dict()"),
        ({"engine": Engine(rules=""), "strict": True}, "pass strict to the Engine"),
        ({"htaccess": True}, "no document root"),
    ],
)
async def test_wrong_options_fail_the_start(options, said):
    async with lifespan(RewriteMiddleware(echo, **options)) as answer:
        assert answer["type"] == "lifespan.startup.failed"
        assert said in answer["message"]


def test_the_applications_own_lifespan_is_kept():
    @asynccontextmanager
    async def own(app):
        yield {"tenant": "blue"}

    app = Starlette(routes=[Route("/blue", PlainTextResponse("found"))], lifespan=own)
    with TestClient(RewriteMiddleware(app, rules="RewriteRule ^/$ /%{ASGI:state.tenant}")) as client:
        assert client.get("/").text == "found"


async def test_the_applications_failure_to_start_is_kept():
    @asynccontextmanager
    async def own(app):
        raise RuntimeError("no database")
        yield

    async with lifespan(RewriteMiddleware(Starlette(lifespan=own), rules="")) as answer:
        assert answer["type"] == "lifespan.startup.failed"
        assert "no database" in answer["message"]


def test_importing_loads_no_command_line_or_database_library():
    code = "import sys, asgi_rewrite; print({'click', 'httpx', 'sqlalchemy', 'uvicorn'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
