"""Upstreams and requests that keep to the letter of HTTP and ASGI, or break it."""

import json
import socket
import ssl

import anyio
import h2.connection
import h2.exceptions
import httpx
import pytest
import websockets
from apps.wire import wire_upstream
from fastapi import FastAPI
from helpers import Reply, ask, call, echo, lifespan, scope_of, write
from processes import COMMANDS, raw_request, serving, start_server

from asgi_rewrite import RewriteMiddleware
from asgi_rewrite.proxy.forward import UpstreamBroke


@pytest.fixture(scope="module")
def upstream():
    with wire_upstream() as server:
        yield server


@pytest.fixture(scope="module", params=COMMANDS)
def front(request, upstream, tmp_path_factory):
    rules = write(tmp_path_factory.mktemp("front"), {"r": upstream.rule}) / "r"
    with serving(start_server(request.param, "apps.front:app", {"RULES": str(rules)})) as server:
        server.name = request.param
        yield server


@pytest.fixture
async def client(front):
    async with httpx.AsyncClient(base_url=f"http://127.0.0.1:{front.port}", timeout=20, trust_env=False) as client:
        yield client


async def test_a_length_without_a_body(front, client):
    logged = len(front.output)
    for method in ("GET", "HEAD"):
        for status in (304, 204):
            response = await client.request(method, f"/{status}")
            assert (response.status_code, response.headers["etag"], response.content) == (status, "x", b"")
    assert (await client.head("/head")).headers["content-length"] == "5"
    assert (await client.post("/a", content="next")).text == "next"
    assert "Traceback" not in front.output[logged:]


async def test_a_header_that_no_server_may_send(client):
    assert (await client.get("/control")).status_code == 502


def test_blanks_after_a_value(front):
    assert raw_request(front.port, "/a", "X-Padded: a \t\r\n").status == 200


async def test_a_put_is_sent_again_on_every_server(client):
    await client.get("/a")
    assert (await client.put("/fresh", content=b"x" * 200_000)).content == b"x" * 200_000


@pytest.mark.parametrize(
    ("path", "page"), [("401", b"log in"), ("401-chunked", b"log in"), ("401-empty", b""), ("401-huge", b"")]
)
async def test_a_refused_websocket(front, path, page):
    logged = len(front.output)
    with pytest.raises(websockets.InvalidStatus) as refused:
        await websockets.connect(f"ws://127.0.0.1:{front.port}/{path}", proxy=None)
    response = refused.value.response
    if front.name == "daphne":  # it has no way to answer a handshake with a response
        assert response.status_code == 403
    else:
        assert (response.status_code, response.headers["www-authenticate"], response.body) == (401, "Basic", page)
    assert "Traceback" not in front.output[logged:]


@pytest.mark.parametrize("path", ["/half-chunked", "/half-sized"])
async def test_half_a_response_never_passes_for_a_whole(front, client, path):
    with pytest.raises(httpx.ReadTimeout if front.name == "daphne" else httpx.RemoteProtocolError):
        await client.get(path, timeout=1.5 if front.name == "daphne" else 20)


def test_half_a_response_over_http_2(upstream, tmp_path):
    env = {"RULES": f"{write(tmp_path, {'r': upstream.rule})}/r"}
    with (
        serving(start_server("hypercorn", "apps.front:app", env)) as front,
        socket.create_connection(("127.0.0.1", front.port), timeout=20) as line,
    ):
        client = h2.connection.H2Connection()
        client.initiate_connection()
        request = {":method": "GET", ":scheme": "http", ":authority": "example.com", ":path": "/half-sized"}
        client.send_headers(1, list(request.items()), end_stream=True)
        with pytest.raises(h2.exceptions.InvalidBodyLengthError):
            while True:
                line.sendall(client.data_to_send())
                data = line.recv(1 << 16)
                assert data
                client.receive_data(data)


async def exchange(app, scope, pieces=(b"",), reply=None):
    reply, waiting = reply or Reply(), list(pieces)

    async def receive():
        if not waiting:
            await anyio.sleep_forever()
        return {"type": "http.request", "body": waiting.pop(0), "more_body": bool(waiting)}

    async def send(message):
        reply.messages.append(message)

    await app(scope, receive, send)
    return reply


async def test_half_a_response_stays_open_when_the_rules_are_outermost(upstream):
    app, reply = FastAPI(), Reply()
    app.middleware("http")(lambda request, call_next: call_next(request))
    app.add_middleware(RewriteMiddleware, rules=upstream.rule)
    with pytest.raises(UpstreamBroke):
        await exchange(app, scope_of("/half-chunked"), reply=reply)
    assert (reply.text, reply.messages[-1]["more_body"]) == ("half", True)


async def test_a_tls_error_is_not_taken_for_the_client_leaving(caplog):
    async def half():
        yield b"half"
        raise ssl.SSLError("bad record mac")

    transport = httpx.MockTransport(lambda request: httpx.Response(200, content=half()))
    with pytest.raises(UpstreamBroke):
        await call(
            RewriteMiddleware(echo, rules="RewriteRule ^ https://back.test/ [P]", proxy_transport=transport), "/"
        )
    assert "bad record mac" in caplog.text


@pytest.mark.parametrize(
    ("method", "pieces", "again"),
    [
        ("GET", [b""], True),
        ("DELETE", [b""], True),
        ("PUT", [b"whole"], True),
        ("PUT", [bytes(2 << 20)], True),
        ("PUT", [b"in ", b"pieces", b""], True),
        ("PUT", [bytes(1 << 20)] * 3, False),
        ("POST", [b"once"], False),
        ("PATCH", [b""], False),
    ],
)
def test_a_kept_connection_that_closes(upstream, method, pieces, again, backend):
    async def main():
        app = RewriteMiddleware(echo, rules=upstream.rule)
        async with lifespan(app):
            await call(app, "/a")
            upstream.seen.clear()
            return await exchange(app, scope_of("/fresh", method), pieces)

    assert anyio.run(main, backend=backend).summary == (b"".join(pieces).decode() if again else "502")
    assert upstream.seen == [f"{method} /fresh"] * (2 if again else 1)


@pytest.mark.parametrize("length", ["2", "9", "x"])
async def test_a_body_that_belies_its_length(upstream, length):
    scope = scope_of("/a", "POST", {"Content-Length": length})
    assert (await exchange(RewriteMiddleware(echo, rules=upstream.rule), scope, [b"four"])).status == 400


def mocked(rules):
    transport = httpx.MockTransport(lambda request: httpx.Response(200, json=request.headers.multi_items()))
    return RewriteMiddleware(echo, rules=rules, proxy_transport=transport)


@pytest.mark.parametrize("kind", ["http", "websocket"])
@pytest.mark.parametrize("name", ["xn--a", "xn--", "xn--a.b", "a..b", "a" * 64, "999.1.1.1"])
async def test_a_host_that_dns_cannot_hold(name, kind):
    suffix = "" if name[0].isdigit() else ".internal"
    app = mocked(f"RewriteRule ^/(.*) https://$1{suffix}/ [P]")
    assert await ask(app, f"/{name}", type=kind, extensions={"websocket.http.response": {}}) == "400"


@pytest.mark.parametrize("header", [{"X-Key": "secret\x00"}, {"X-Key": "secret\r\nX: y"}, {"X Key": "secret"}])
async def test_a_header_that_cannot_be_sent(header, caplog):
    assert await ask(mocked("RewriteRule ^ http://back.test/ [P]"), "/", headers=header) == "400"
    assert "secret" not in caplog.text


@pytest.mark.parametrize("container", [list, tuple])
async def test_header_names_in_any_case(container):
    app = mocked("ProxyPreserveHost On\nRewriteRule ^ http://back.test/ [P]")
    headers = [[b"Host", b"example.com"], [b"Connection", b"X-Own"], [b"X-Own", b"1"], [b"X-Forwarded-For", b"a"]]
    seen = dict(json.loads(await ask(app, scope_of("/") | {"headers": container(headers)})))
    assert (seen["host"], seen["x-forwarded-host"], seen["x-forwarded-for"]) == ("example.com",) * 2 + ("a, 127.0.0.1",)
    assert "x-own" not in seen
    headers.append([b"X-Forwarded-Server", b",".join([b"a"] * 10)])
    assert await ask(app, scope_of("/") | {"headers": container(headers)}) == "508"
