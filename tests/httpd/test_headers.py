"""Header and RequestHeader in front of an application. What Apache can answer is in the recorded cases."""

import re

import httpx
import pytest
from fastapi import FastAPI, Request
from helpers import call, error_of, scope_of, write
from starlette.middleware.cors import CORSMiddleware

from asgi_rewrite import ConfigError, Engine, RewriteMiddleware, SiteFiles


def answering(*headers, status=200):
    async def app(scope, receive, send):
        app.scope = scope
        pairs = [tuple(part.encode() for part in header.split(": ", 1)) for header in headers]
        await send({"type": "http.response.start", "status": status, "headers": pairs})
        await send({"type": "http.response.body", "body": b"page"})

    return app


async def reply_to(rules, *headers, target="/a", status=200, sent=None, **options):
    app = RewriteMiddleware(answering(*headers, status=status), rules=rules, modules="all", **options)
    return await call(app, target, headers=sent)


def listed(pairs, name):
    return [value.decode() for own, value in pairs if own == name.encode()]


@pytest.mark.parametrize("table", ["", "always"])
@pytest.mark.parametrize("condition", ["", "env=!NONE"])  # with none, the line is folded at load
@pytest.mark.parametrize(
    ("action", "wanted"),
    [
        ("set X-A b", ["b"]),
        ("unset X-A", []),
        ("append X-A b", ["own, b"]),
        ("merge X-A own", ["own"]),
        ("merge X-A ow", ["own, ow"]),
        ("setifempty X-A b", ["own"]),
        ("add X-A b", ["b", "own"]),
        ("edit X-A ^(o) $1$1", ["oown"]),
        ("edit* X-A [on] -", ["-w-"]),
    ],
)
async def test_both_tables_reach_the_applications_headers(table, condition, action, wanted):
    reply = await reply_to(f"Header {table} {action} {condition}", "X-A: own", status=404)
    assert sorted(listed(reply.messages[0]["headers"], "x-a")) == wanted


async def test_an_edit_that_is_written_for_both_tables_is_made_once():
    rules = (
        'Header always edit Set-Cookie $ "; Secure"\nHeader edit Set-Cookie $ "; Secure"\nRewriteRule ^ - [CO=c:3:h]'
    )
    reply = await reply_to(rules, "Set-Cookie: a=1", "Set-Cookie: b=2")
    cookies = listed(reply.messages[0]["headers"], "set-cookie")
    assert sorted(cookies) == ["a=1; Secure", "b=2; Secure", "c=3; path=/; domain=h; Secure"]


async def test_vary_names_each_header_once():
    reply = await reply_to("Header append Vary origin\nHeader set X-A 1 \"expr=-z req('X-Q')\"", "Vary: Origin")
    assert listed(reply.messages[0]["headers"], "vary") == ["Origin, X-Q"]


async def test_specifiers():
    reply = await reply_to('Header set X-A "%t %D %l %{SSL_PROTOCOL}s 5%% 6%"')
    assert re.fullmatch(r"t=\d{16} D=\d+ l=[-\d./]+ \(null\) 5% 6%", reply.header("x-a"))


@pytest.mark.parametrize("line", ["Header set", "Header always set", "RequestHeader set", "Header edit"])
async def test_a_line_break_from_the_request_fails_closed(line, caplog):
    value = f"{'^ ' * line.endswith('edit')}expr=%{{unescape:%{{QUERY_STRING}}}}"
    reply = await reply_to(f"\n{line} X-A {value}", "X-A: own", target="/?a%0d%0aX-B:1")
    assert (reply.status, reply.text, reply.header("x-b")) == (500, "500 Internal Server Error\n", "")
    assert len(reply.messages) == 2
    assert "<rules>:2: 500" in caplog.text


async def test_a_variable_is_put_on_one_line():
    reply = await reply_to("RewriteRule (.*) - [E=V:$1]\nHeader set X-A %{V}e", target="/a%0d%0ab")
    assert reply.header("x-a") == "/a b"


async def test_the_500_keeps_the_always_lines():
    reply = await reply_to("Header always set X-B 1\nHeader set X-A a\\nb", "X-C: own")
    assert (reply.status, reply.header("x-b"), reply.header("x-c")) == (500, "1", "")


async def test_a_pattern_that_runs_out_of_time_fails_closed():
    reply = await reply_to(r"Header edit X-A ^(\w+\s?)+(?<!a)\1$ x", "X-A: " + "a" * 4000 + "!")
    assert reply.status == 500


async def test_a_look_ahead_that_would_await_fails_closed(caplog):
    async def slow(key):
        return "/x"

    rules = "RewriteRule ^/b ${slow:b}\nHeader set X-A 1 \"expr=-U '/b'\""
    assert (await reply_to(rules, maps={"slow": slow})).status == 500
    assert "must be awaited" in caplog.text


async def test_no_line_changes_the_framing(caplog):
    rules = "Header set Content-Length 1\nHeader always add Transfer-Encoding gzip\nHeader unset Content-Length\n"
    rules += "Header set Server x\nHeader echo .\nRequestHeader set Content-Length 9"
    sent = {"host": None, "content-length": "0", "transfer-encoding": "chunked", "connection": "x", "x-a": "1"}
    reply = await reply_to(rules, "Content-Length: 4", sent=sent)
    assert reply.messages[0]["headers"] == [(b"content-length", b"4"), (b"x-a", b"1")]
    assert caplog.text.count("the line is ignored") == 5


@pytest.mark.parametrize(("version", "wanted"), [("1.1", "close"), ("2", "")])
async def test_connection_is_for_http_1_alone(version, wanted):
    app = RewriteMiddleware(answering(), rules="Header set Connection close", modules="all")
    assert (await call(app, "/", http_version=version)).header("connection") == wanted


async def test_request_headers_go_into_a_copy_of_the_scope():
    rules = "RequestHeader set X-A 1\nRequestHeader unset X-B\nRequestHeader append X-C c\nRequestHeader add X-A 2\n"
    inner, scope = answering(), scope_of("/")
    scope["headers"] = sent = [(b"X-A", b"0"), (b"X-B", b"0"), (b"x-c", b"a"), (b"x-c", b"b")]
    await call(RewriteMiddleware(inner, rules=rules + 'RequestHeader set X-D ""', modules="all"), scope)
    assert sorted(inner.scope["headers"]) == [(b"x-a", b"1"), (b"x-a", b"2"), (b"x-c", b"a, b, c"), (b"x-d", b"")]
    assert scope["headers"] is sent and len(sent) == 4


async def test_the_client_cannot_keep_a_request_header_from_the_upstream():
    seen = []

    def upstream(request):
        seen.append(request.headers)
        return httpx.Response(200, stream=httpx.ByteStream(b""))

    rules = "RequestHeader set X-Key 1\nRequestHeader set X-Forwarded-Proto https\nRewriteRule ^ http://up.test/ [P]"
    await reply_to(rules, sent={"connection": "x-key, x-b", "x-b": "1"}, proxy_transport=httpx.MockTransport(upstream))
    assert [seen[0].get(name) for name in ("x-key", "x-b", "x-forwarded-proto")] == ["1", None, "https"]


async def test_a_layer_without_such_lines_has_no_filter():
    rules = "<Location /b>\nHeader set X-A 1\n</Location>\nRequestHeader set X-B 1\nExpiresDefault A1"
    engine = Engine(rules=rules, modules="all")
    layers = [(await engine.decide(scope_of(path)))._request.layer for path in ("/a", "/b")]
    assert [len(layer.filters) for layer in layers] == [0, 1]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("Header", "needs an action"),
        ("Header sett X-A 1", "did you mean set?"),
        ("Header set X-A", "takes a name and a value"),
        ("Header set X-A one two", "put quotes around"),
        ("Header set X-A 1 always", "always goes before the action"),
        ("Header set X-A 1 # why", "a comment needs a line of its own"),
        ("Header set X-A 1 env=!", "needs the name of a variable"),
        ("Header set X-A 1 expr=(", "bad expression"),
        ("Header set X-A %{HTTP_HOST}", "write %{HTTP_HOST}e"),
        ("Header set X-A a%20b", "write %%"),
        ("Header edit X-A a", "a pattern and a replacement"),
        ("Header edit X-A ( b", "bad pattern"),
        ("Header unset X-A env=A env=B", "at most one condition"),
        ("RequestHeader always set X-A 1", "only Header has"),
        ("RequestHeader echo X-A", "only Header has"),
    ],
)
def test_a_line_that_apache_refuses(line, words):
    message = error_of(f"\n{line}", modules="all")
    assert "<rules>:2" in message and words in message


def test_an_early_line_in_a_section_is_named():
    message = error_of("<Location />\nHeader set X-A 1 early\n</Location>", modules="all", strict=True)
    assert "drop early" in message


def test_a_htaccess_cannot_put_a_file_into_a_header(tmp_path):
    write(tmp_path, {".htaccess": "Header set X-A expr=%{file:../secret}"})
    with pytest.raises(ConfigError, match="is not allowed in"):
        Engine(config=tmp_path / ".htaccess", modules="all")


async def test_a_route_that_is_the_fallback_has_its_own_request_headers(tmp_path):
    app = FastAPI()

    @app.get("/app")
    def page(request: Request):
        return request.headers.get("x-user")

    rules = "FallbackResource /app\n<Location /app>\nRequestHeader unset X-User\n</Location>"
    app.add_middleware(RewriteMiddleware, rules=rules, document_root=tmp_path, modules="all")
    assert (await call(app, "/missing", headers={"x-user": "root"})).text == "null"


async def test_a_file_behind_other_middleware_has_each_header_once(tmp_path):
    files = CORSMiddleware(SiteFiles(), allow_origins=["*"])
    rules, root = "Header always set Access-Control-Allow-Origin https://a.test", write(tmp_path, {"a": ""})
    app = RewriteMiddleware(files, rules=rules, document_root=root, modules="all")
    reply = await call(app, "/a", headers={"origin": "https://a.test"})
    assert reply.header("access-control-allow-origin") == "https://a.test"


async def test_explain_gives_the_headers_of_an_error_document(tmp_path):
    rules = "Redirect gone /old\nErrorDocument 410 /gone.html\n<Files gone.html>\nHeader set X-A 1\n</Files>"
    engine = Engine(rules=rules, document_root=write(tmp_path, {"gone.html": ""}), modules="all")
    assert str(await engine.explain("/old")).endswith("headers of the 410:\n  Content-Type: text/html\n  X-A: 1")


async def test_a_trace_tells_changed_headers_from_a_rewrite():
    engine = Engine(rules="RequestHeader set X-Site shop\nRewriteRule ^/old /new", modules=["headers"])
    assert "pass /a on with changed headers" in str(await engine.explain(scope_of("/a")))
    assert "rewrite to /new" in str(await engine.explain(scope_of("/old")))
