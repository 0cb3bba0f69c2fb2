"""What passes between the application's scope and the server's."""

import pytest
from helpers import echo, scope_of

from asgi_rewrite import RewriteMiddleware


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
