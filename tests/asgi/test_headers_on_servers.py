"""Header, RequestHeader and Expires in front of FastAPI, over real sockets."""

import httpx
import pytest
from processes import serving, start_server
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect


@pytest.fixture(scope="module", params=["uvicorn", "hypercorn"])
def address(request):
    with serving(start_server(request.param, "apps.with_headers:app")) as server:
        yield f"127.0.0.1:{server.port}"
        assert "Traceback" not in server.output


@pytest.fixture
def client(address):
    with httpx.Client(base_url=f"http://{address}", timeout=20, trust_env=False) as client:
        yield client


def test_a_route_gets_the_request_header(client):
    response = client.get("/told?%20caf%C3%A9%20", headers={"x-told": "forged"})
    assert response.json() == ["yes"]
    assert (response.headers["x-frame-options"], response.headers["x-query"]) == ("DENY", "café")


def test_a_stream_has_its_headers_before_it_ends(client):
    with client.stream("GET", "/stream") as response:
        lines = response.iter_lines()
        assert next(lines) == "first"
        assert (response.headers["x-frame-options"], response.headers["cache-control"]) == ("DENY", "max-age=60")
        client.get("/release")
        assert list(lines) == ["last"]


def test_a_line_that_fails_gives_a_whole_response(client):
    response = client.get("/told?a%0d%0aX-B:1")
    assert (response.status_code, response.text) == (500, "500 Internal Server Error\n")
    assert response.headers["x-frame-options"] == "DENY" and "x-b" not in response.headers


def test_a_websocket_accept_has_the_headers(address):
    with connect(f"ws://{address}/socket", proxy=None) as socket:
        assert socket.response.headers["x-frame-options"] == "DENY"
        assert socket.recv(20) == "yes"


def test_a_line_that_fails_refuses_the_handshake(address):
    with pytest.raises(InvalidStatus, match="500"):
        connect(f"ws://{address}/socket?a%0ab", proxy=None)
