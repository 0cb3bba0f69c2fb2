"""Real sockets."""

import pytest
import websockets
from helpers import write
from processes import COMMANDS, raw_request, serving, start_server

RULES = r"""
RewriteRule ^/admin$ - [F]
RewriteRule ^/old/(.*) /new/$1 [R=301,L]
RewriteRule ^/find/(.*) /search?q=$1 [B,CO=seen:1:example.com,T=text/css,L]
RewriteRule ^/chat/(\w+)$ /socket?room=$1 [L]
RewriteRule ^/up/(.*) /${up:$1} [L]
RewriteMap up int:toupper
"""


@pytest.fixture(scope="module", params=COMMANDS)
def server(request, tmp_path_factory):
    rules = write(tmp_path_factory.mktemp("rules"), {"r": RULES}) / "r"
    with serving(start_server(request.param, "apps.front:app", {"RULES": str(rules)})) as process:
        yield process


def test_redirects_rewrites_and_streams(server):
    moved = raw_request(server.port, "/old/caf%C3%A9%20%25?k=%20")
    assert (moved.status, moved.headers["location"]) == (301, "http://example.com/new/caf%c3%a9%20%25?k=%20")
    assert raw_request(server.port, "/old/a").headers["location"] == "http://example.com/new/a"
    found = raw_request(server.port, "/find/a%26b%FF")
    assert (found.text, found.headers["content-type"]) == ("/search?q=a%26b%ff", "text/css")
    assert found.headers["set-cookie"].startswith("seen=1")
    assert raw_request(server.port, "/up/a%252F").text == "/A%2F"
    assert raw_request(server.port, "/stream").text == "one two"


@pytest.mark.parametrize("target", ["/admin", "//admin", "/a/../admin", "/%61dmin", "/admin%0A", "http://other/admin"])
def test_no_spelling_gets_past_a_guard(server, target):
    assert raw_request(server.port, target).status == 403


async def test_websockets(server):
    async with websockets.connect(f"ws://127.0.0.1:{server.port}/chat/blue", proxy=None) as socket:
        assert await socket.recv() == "room=blue"
    with pytest.raises(websockets.InvalidStatus, match="403"):
        await websockets.connect(f"ws://127.0.0.1:{server.port}/admin", proxy=None)


@pytest.mark.parametrize("name", ["uvicorn", "hypercorn", "granian"])
def test_a_configuration_error_stops_the_server(name, tmp_path):
    write(tmp_path, {"rewrite.conf": "\nRewriteRule a b [QSAA]"})
    process = start_server(name, "apps.front:app", {"RULES": str(tmp_path / "rewrite.conf")})
    try:
        process.process.wait(60)
        assert "rewrite.conf:2: unknown flag QSAA (did you mean QSA?)" in process.output
    finally:
        process.stop()


@pytest.mark.parametrize("root", ["", "/api"])
@pytest.mark.parametrize("framework", ["starlette", "fastapi", "django", "litestar", "quart"])
def test_frameworks(framework, root):
    flags = "--factory --lifespan on" + f" --root-path {root}" * bool(root)
    with serving(start_server("uvicorn", f"apps.frameworks:with_{framework}", flags=flags)) as process:
        assert raw_request(process.port, "/pretty/pen").text == f"pen rule ann {root}/pretty/pen"
        assert raw_request(process.port, "/items/pen").text == f"pen None None {root}/items/pen"
        assert raw_request(process.port, "/old/pen").headers["location"] == f"http://example.com{root}/items/pen"
        assert {raw_request(process.port, path).status for path in ("//admin", "/admin%0A")} == {403}
