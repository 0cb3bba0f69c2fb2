"""What passes between the application's scope and the server's."""

import gc
import weakref

import pytest
from helpers import call, echo, scope_of

from asgi_rewrite import Engine, RewriteMiddleware


@pytest.mark.parametrize(("key", "value"), [("route", "added"), ("root_path", "/replaced")])
async def test_what_the_application_sets_is_written_back_before_the_response_and_at_the_end(key, value):
    async def app(scope, receive, send):
        scope[key], scope["path"] = value, "/its-own"
        await echo(scope, receive, send)
        scope[key] = "later"

    async def send(message):
        seen.append((outer.get(key), outer["path"], outer["query_string"]))

    outer, seen = scope_of("/a?x"), []
    await RewriteMiddleware(app, rules="RewriteRule ^/a /b?y")(outer, None, send)
    await send({})
    assert seen == [(value, "/a", b"x"), (value, "/a", b"x"), ("later", "/a", b"x")]


async def test_the_applications_message_is_left_as_it_is():
    start = {"type": "http.response.start", "status": 200, "headers": [(b"Vary", b"Cookie")]}

    async def app(scope, receive, send):
        await send(start)

    async def send(message):
        sent.append(message["headers"])

    sent, rules = [], "RewriteCond %{HTTP_ACCEPT} json\nRewriteRule ^ - [T=text/x]"
    await RewriteMiddleware(app, rules=rules)(scope_of("/", headers={"accept": "json"}), None, send)
    assert sent == [[(b"vary", b"Cookie, Accept"), (b"content-type", b"text/x")]]
    assert start["headers"] == [(b"Vary", b"Cookie")]


async def test_a_scope_that_is_kept_still_tells_all_but_holds_no_rules():
    engine = Engine(rules="RewriteRule ^/a /b [E=WHO:me]")
    site, scope = weakref.ref(engine._versions.current.loaded.site), scope_of("/a?x")
    await call(RewriteMiddleware(echo, engine=engine), scope)
    await engine.replace(rules="")
    gc.collect()
    info = scope["rewrite"]
    assert site() is None
    assert info.env == {"WHO": "me", "SCRIPT_URL": "/a", "SCRIPT_URI": "http://example.com/a"}
    assert (info.original_path, info.original_query_string, [rule.line for rule in info.rules]) == ("/a", b"x", [1])
