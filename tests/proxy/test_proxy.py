import gzip
import json

import anyio
import httpx
import psutil
import pytest
import trustme
import websockets
from cases import free_port
from helpers import ask, call, echo, eventually, lifespan, write
from processes import serving, start_server

from asgi_rewrite import RewriteMiddleware


@pytest.fixture(scope="module")
def upstream():
    with serving(start_server("uvicorn", "apps.upstream:app")) as server:
        yield f"127.0.0.1:{server.port}"


def front_of(server, upstream, folder):
    rules = f"RewriteRule ^/ws/(.*) ws://{upstream}/$1 [P]\nRewriteRule ^/(.*) http://{upstream}/$1 [P]\n"
    return serving(start_server(server, "apps.front:app", {"RULES": f"{write(folder, {'r': rules})}/r"}))


@pytest.fixture(scope="module")
def front(upstream, tmp_path_factory):
    with front_of("uvicorn", upstream, tmp_path_factory.mktemp("front")) as server:
        yield server


@pytest.fixture
async def client(front):
    async with httpx.AsyncClient(base_url=f"http://127.0.0.1:{front.port}", timeout=120, trust_env=False) as client:
        yield client


def proxy_to(upstream, more="", scheme="http"):
    return RewriteMiddleware(echo, rules=f"{more}\nRewriteRule ^/(.*) {scheme}://{upstream}/$1 [P]")


def test_what_the_upstream_sees(upstream, monkeypatch, backend):
    for name in ("HTTP_PROXY", "http_proxy", "ALL_PROXY"):
        monkeypatch.setenv(name, f"http://127.0.0.1:{free_port()}")
    hop_by_hop = {
        "Connection": "X-Private, X-Forwarded-Proto",
        "X-Private": "1",
        "TE": "trailers",
        "Proxy-Authorization": "x",
    }
    claims = {"X-Forwarded-For": "192.0.2.1", "X-Forwarded-Proto": "https", "X-Kept": "1"}

    async def main():
        app = proxy_to(upstream)
        await call(app, "/packed")  # sets cookies, which the next user must not get
        return [json.loads(await ask(app, "/a%20b/%25?k=%20", headers=hop_by_hop | claims)) for _ in range(2)]

    seen, again = anyio.run(main, backend=backend)
    assert seen["target"] == "/a%20b/%25?k=%20"
    assert dict(seen["headers"]) == {
        "host": upstream,
        "x-kept": "1",
        "x-forwarded-for": "192.0.2.1, 127.0.0.1",
        "x-forwarded-host": "example.com",
        "x-forwarded-server": "example.com",
        "x-forwarded-proto": "http",
    }
    assert again["port"] == seen["port"]


async def test_what_the_client_sees(upstream):
    reply = await call(proxy_to(upstream, "RewriteRule ^ - [CO=c:3:example.com]"), "/packed")
    headers = reply.messages[0]["headers"]
    assert b"".join(message.get("body", b"") for message in reply.messages) == gzip.compress(b"text", mtime=0)
    assert [value[:3] for name, value in headers if name == b"set-cookie"] == [b"a=1", b"b=2", b"c=3"]
    assert {name for name, _ in headers} == {b"content-encoding", b"content-length", b"set-cookie"}


@pytest.mark.parametrize("directive", ["ProxyPreserveHost On", "<Location /a>\nProxyPreserveHost On\n</Location>"])
async def test_preserve_host(upstream, directive):
    assert dict(json.loads(await ask(proxy_to(upstream, directive), "/a"))["headers"])["host"] == "example.com"


@pytest.mark.parametrize(
    ("sent", "seen"),
    [
        ("http://back.test/app/x", "http://example.com/front/x"),
        ("http://back.test/app", "http://example.com/front"),
        ("/app/x", "http://example.com/front/x"),
        ("http://back.test/application", "http://back.test/application"),
    ],
)
async def test_pass_reverse(upstream, sent, seen):
    assert (
        await ask(proxy_to(upstream, "ProxyPassReverse /front http://back.test/app"), f"/moved?to={sent}")
        == f"307 {seen}"
    )


async def test_dead_and_slow_upstreams(upstream, caplog):
    assert await ask(proxy_to(f"127.0.0.1:{free_port()}"), "/") == "502"
    assert await ask(proxy_to(upstream, "ProxyTimeout 0.2"), "/slow") == "504"
    assert [message[:22] for message in caplog.messages] == ["<rules>:2: proxying to"] * 2


async def test_a_proxy_loop_is_cut(upstream):
    assert await ask(proxy_to(upstream), "/", headers={"X-Forwarded-Server": ", ".join("abcdefghij")}) == "508"


async def test_tls_is_verified(tmp_path, monkeypatch):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(tmp_path / "own.pem")
    with serving(start_server("uvicorn", "apps.upstream:app", flags=f"--ssl-certfile {tmp_path}/own.pem")) as server:
        app = proxy_to(f"127.0.0.1:{server.port}", scheme="https")
        async with lifespan(app):
            assert await ask(app, "/a") == "502"
            monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "ca.pem"))
            assert (await call(app, "/a")).status == 200
        assert await ask(proxy_to(f"localhost:{server.port}", scheme="https"), "/a") == "502"
        env = {"RULES": f"{write(tmp_path, {'r': f'RewriteRule ^ wss://127.0.0.1:{server.port}/socket [P]'})}/r"}
        with serving(start_server("uvicorn", "apps.front:app", env)) as front:
            async with websockets.connect(f"ws://127.0.0.1:{front.port}/", proxy=None) as socket:
                await socket.send("over TLS")
                assert await socket.recv() == "over TLS"


@pytest.mark.parametrize(
    ("target", "path", "reached"),
    [
        ("http://backend$1", "/api/x", "http://backend/x"),
        ("http://backend$1", "/api", "http://backend/"),
        ("http://backend$1", "/api@other.test/x", None),
        ("http://backend$1", "/api.other.test/x", None),
        ("http://backend$1", "/api:81/x", None),
        ("http://backend:80$1", "/api81/x", None),
        ("http://backend$1/x", "/apiother", None),
        ("http://${pool:a}$1", "/api.other.test", None),
        ("http://backend${pool:none|$1}", "/api.other.test", None),
        ("http://$1.inside.test/", "/apiblue", "http://blue.inside.test/"),
        ("http://$1.inside.test/", "/apiother.test/", None),
        ("http://$1.inside.test/", "/apiother.test%23", None),
        ("http://shard-$1/", "/api7", "http://shard-7/"),
        ("http://shard-$1/", "/api7@other.test", None),
        ("http://shard-$1/", "/api7.other.test", None),
    ],
)
async def test_a_capture_cannot_change_the_named_host(target, path, reached):
    transport = httpx.MockTransport(lambda request: httpx.Response(200, text=str(request.url)))
    rules = f"RewriteRule ^/api(.*) {target} [P]"
    app = RewriteMiddleware(echo, rules=rules, maps={"pool": {"a": "backend"}}, proxy_transport=transport)
    assert await ask(app, path) == (reached or "400")


async def test_a_gigabyte_each_way_in_constant_memory(front, client):
    process, chunk, peak = psutil.Process(front.process.pid), bytes(1 << 20), 0
    assert (await client.post("/a", content=b"small")).json()["body"] == "small"
    before = process.memory_info().rss

    async def upload():
        nonlocal peak
        for _ in range(1024):
            peak = max(peak, process.memory_info().rss)
            yield chunk

    assert (await client.post("/count", content=upload())).text == str(1 << 30)
    size = 0
    async with client.stream("GET", "/megabytes/1024") as response:
        async for data in response.aiter_raw(1 << 20):
            size, peak = size + len(data), max(peak, process.memory_info().rss)
    assert size == 1 << 30
    assert peak - before < 40 << 20


async def test_events_arrive_as_they_come_and_stop_when_the_client_leaves(client):
    async with client.stream("GET", "/events") as response:
        chunks = response.aiter_raw()
        assert (await anext(chunks)).startswith(b"data: tick")
        assert (await client.get("/state")).json()["streams"] == 1

    async def stopped():
        return (await client.get("/state")).json()["streams"] == 0

    await eventually(stopped)


async def test_half_a_response_is_not_passed_off_as_whole(client):
    with pytest.raises(httpx.RemoteProtocolError):
        await client.get("/broken")


@pytest.mark.parametrize("server", ["uvicorn", "hypercorn", "granian", "daphne"])
async def test_websockets_and_bodies_on_every_server(server, upstream, tmp_path):
    with front_of(server, upstream, tmp_path) as front:
        url = f"ws://127.0.0.1:{front.port}/ws/socket"
        async with websockets.connect(url, subprotocols=["a", "b"], proxy=None) as socket:
            assert socket.subprotocol == "b"
            for message in ("t\u00e9xt", b"\x00\xff" * 100_000):
                await socket.send(message)
                assert await socket.recv() == message
            await socket.send("leave")
            with pytest.raises(websockets.ConnectionClosed) as closed:
                await socket.recv()
            assert closed.value.rcvd.code == 4001
        with pytest.raises(websockets.InvalidStatus, match="403"):
            await websockets.connect(url + "-none", proxy=None)
        async with httpx.AsyncClient(base_url=f"http://127.0.0.1:{front.port}", trust_env=False) as client:
            assert (await client.post("/count", content=bytes(500_000))).text == "500000"
            assert "transfer-encoding" not in dict((await client.get("/a")).json()["headers"])


async def test_the_clients_close_code_goes_upstream(front, client):
    async with websockets.connect(f"ws://127.0.0.1:{front.port}/socket", proxy=None) as socket:
        await socket.close(4002)

    async def arrived():
        return (await client.get("/state")).json()["closed"] == 4002

    await eventually(arrived)
