import logging
import time
from datetime import UTC, datetime

import pytest
from helpers import ask, echo, scope_of
from starlette.authentication import SimpleUser, UnauthenticatedUser

from asgi_rewrite import Engine, RewriteMiddleware

TLS = {"tls": {"tls_version": 0x0304, "client_cert_chain": ["PEM"], "client_cert_name": "CN=ann"}}


async def value_of(text, **scope):
    return (await Engine(rules=f'RewriteRule ^ - "[E=V:{text}]"').decide(scope_of("/a", **scope))).env["V"]


@pytest.fixture
def clock(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "EET-2")
        time.tzset()
        patch.setattr(time, "time", datetime(2024, 2, 3, 23, 5, 9, tzinfo=UTC).timestamp)
        yield
    time.tzset()


async def test_time_variables_are_local_time(clock):
    names = "TIME TIME_YEAR TIME_MON TIME_DAY TIME_HOUR TIME_MIN TIME_SEC TIME_WDAY".split()
    assert await value_of(" ".join(f"%{{{name}}}" for name in names)) == "20240204010509 2024 02 04 01 05 09 0"
    app = RewriteMiddleware(echo, rules='RewriteCond expr "%{TIME_HOUR} -lt 6"\nRewriteRule ^ /night')
    assert await ask(app, "/") == "/night"


@pytest.mark.parametrize(
    ("text", "scope", "value"),
    [
        ("%{REMOTE_USER}", {"user": SimpleUser("ann")}, "ann"),
        ("%{LA-U:REMOTE_USER}", {"user": "ann"}, "ann"),
        ("%{REMOTE_USER}", {"user": UnauthenticatedUser()}, ""),
        ("%{AUTH_TYPE}", {"user": "ann", "headers": {"Authorization": "Basic eA=="}}, "Basic"),
        ("%{ASGI:type} %{HTTPS} %{REQUEST_SCHEME}", {"type": "websocket", "scheme": "wss"}, "websocket on https"),
        ("%{ASGI:state.n}-%{ASGI:state.none}", {"state": {"n": 7}}, "7-"),
        (
            "%{SSL:SSL_PROTOCOL} %{SSL:SSL_CLIENT_S_DN} %{SSL:SSL_CLIENT_VERIFY}",
            {"extensions": TLS},
            "TLSv1.3 CN=ann SUCCESS",
        ),
        ("%{REMOTE_ADDR} %{REMOTE_PORT} %{IPV6}", {"client": ("::1", 7)}, "::1 7 on"),
        ("%{REMOTE_ADDR}%{REMOTE_PORT}%{SERVER_ADDR}", {"client": None, "server": None}, ""),
        ("%{THE_REQUEST}", {"http_version": "2"}, "GET /a HTTP/2.0"),
    ],
)
async def test_variables_from_the_scope(text, scope, value):
    assert await value_of(text, **scope) == value


async def test_env_falls_back_on_the_process(monkeypatch):
    monkeypatch.setenv("STAGE", "live")
    assert await value_of("%{ENV:STAGE}") == "live"


async def test_http2_cookie_crumbs_make_one_header():
    scope = scope_of("/", http_version="2")
    scope["headers"] += [(b"cookie", b"a=1"), (b"cookie", b"b=2")]
    assert (await Engine(rules="RewriteRule ^ - [E=V:%{HTTP_COOKIE}]").decide(scope)).env["V"] == "a=1; b=2"


TRACED = "RewriteCond ${m:$1} (.+)\nRewriteRule ^/(.*) /%1\n"


@pytest.mark.parametrize(
    ("level", "lines"), [("warn", 0), ("rewrite:trace1", 1), ("warn rewrite:trace3", 4), ("trace8", 6)]
)
async def test_log_level(level, lines, caplog):
    caplog.set_level(logging.DEBUG)
    await ask(RewriteMiddleware(echo, rules=f"{TRACED}LogLevel {level}", maps={"m": {"a\n": "b"}}), "/a%0A")
    messages = [record.message for record in caplog.records if record.name == "asgi_rewrite.trace"]
    assert len(messages) == lines
    assert all(message.startswith("[127.0.0.1 /a%0A] ") and message.isprintable() for message in messages)
    assert not lines or messages[-1].endswith("rewrite to /b")


async def test_rewrite_log(tmp_path):
    (tmp_path / "r.conf").write_text(f"RewriteLog r.log\nRewriteLogLevel 9\nRewriteLock /none\n{TRACED}")
    await ask(RewriteMiddleware(echo, config=tmp_path / "r.conf", maps={"m": {"a": "b"}}), "/a")
    assert 'r.conf:5: RewriteRule ^/(.*) /%1: "/a" -> match $1="a"' in (tmp_path / "r.log").read_text()
