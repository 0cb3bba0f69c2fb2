import json
import sys

import pytest
from cases import free_port
from helpers import ask, echo, error_of, write
from processes import Process, raw_request, serving, start_server

from asgi_rewrite import RewriteMiddleware

HEADER = "RemoteIPHeader X-Forwarded-For\nRemoteIPProxiesHeader X-By\n"
WHO = "\nRewriteRule ^/who /%{REMOTE_ADDR}|%{CONN_REMOTE_ADDR}|%{HTTP:X-Forwarded-For}|%{HTTP:X-By}"
MIXED = "RemoteIPInternalProxy localhost 10\nRemoteIPTrustedProxy 203.0.113.0/24"


async def who(rules, claimed, path="/who", **options):
    app = RewriteMiddleware(echo, rules=HEADER + rules + WHO, modules="all", **options)
    return await ask(app, path, headers={"X-Forwarded-For": claimed})


@pytest.mark.parametrize(
    ("proxies", "claimed", "wanted"),
    [
        ("", "198.51.100.1, 192.0.2.7", "/198.51.100.1|127.0.0.1||127.0.0.1, 192.0.2.7"),
        ("", "10.0.0.1, 192.0.2.7", "/192.0.2.7|127.0.0.1|10.0.0.1|127.0.0.1"),
        ("", "fd00::1", "/127.0.0.1|127.0.0.1|fd00::1|"),
        (MIXED, "198.51.100.1, 192.0.2.7", "/192.0.2.7|127.0.0.1|198.51.100.1|"),
        (MIXED, "192.0.2.7, 203.0.113.5,10.0.0.1", "/192.0.2.7|127.0.0.1||203.0.113.5"),
        (MIXED, "192.0.2.7, 10.0.0.1, 203.0.113.5", "/203.0.113.5|127.0.0.1|192.0.2.7, 10.0.0.1|"),
        (MIXED, "::ffff:192.0.2.7", "/192.0.2.7|127.0.0.1||"),
        (MIXED, "2001:DB8:0::1", "/2001:db8::1|127.0.0.1||"),
        (MIXED, "192.0.2.7,", "/127.0.0.1|127.0.0.1|192.0.2.7,|"),
        (MIXED, "unknown", "/127.0.0.1|127.0.0.1|unknown|"),
        ("RemoteIPInternalProxy 10.0.0.1", "192.0.2.7", "/127.0.0.1|127.0.0.1|192.0.2.7|"),
    ],
)
async def test_whom_it_believes(proxies, claimed, wanted):
    assert await who(proxies, claimed) == wanted


async def test_a_virtual_host_adds_to_the_lists():
    rules = f"{HEADER}RemoteIPInternalProxy 127.0.0.1\n<VirtualHost *>\nRemoteIPInternalProxy 10{WHO}\n</VirtualHost>"
    app = RewriteMiddleware(echo, rules=rules, modules="all")
    assert await ask(app, "/who", headers={"X-Forwarded-For": "192.0.2.7, 10.0.0.1"}) == "/192.0.2.7|127.0.0.1||"


async def test_a_restart_does_not_read_further(tmp_path):
    write(tmp_path, {".htaccess": "RewriteEngine On\nRewriteRule ^x$ /who [L]"})
    rules = "RemoteIPTrustedProxy 127.0.0.1\nRemoteIPInternalProxy 203.0.113.5"
    found = await who(rules, "10.0.0.1,203.0.113.5", "/x", document_root=tmp_path, htaccess=True)
    assert found == "/203.0.113.5|127.0.0.1|10.0.0.1|127.0.0.1"


@pytest.mark.parametrize(
    ("listed", "client"),
    [("# ours\r\n10.1 127.0.0.1 # this\r\n", "192.0.2.7"), ("\ufeff127.0.0.1", "192.0.2.7"), ("", "127.0.0.1")],
)
async def test_a_list_in_a_file(tmp_path, listed, client):
    write(tmp_path, {"proxies": listed})
    assert (await who(f"RemoteIPTrustedProxyList {tmp_path}/proxies", "192.0.2.7")).startswith(f"/{client}|")


def test_bad_lines(tmp_path):
    write(tmp_path, {"proxies": "10.0.0.1\n10.0.0.0/99"})
    rules = f"RemoteIPTrustedProxyList {tmp_path}/proxies\nRemoteIPTrustedProxyList none\nRemoteIPInternalProxy gate"
    said = error_of(rules, modules="all")
    assert "proxies:2: " in said and "<rules>:2: " in said and "nothing here asks DNS" in said


@pytest.mark.parametrize("guard", ["Require local", "Require ip 127", "Order allow,deny\nAllow from 127.0.0.1"])
async def test_guards_see_the_client(guard):
    rules = f"<Location /a>\n{guard}\n</Location>"
    assert [await who(rules, "192.0.2.7", "/a"), await who(rules, "", "/a")] == ["403", "/a"]


@pytest.mark.parametrize("command", ["uvicorn", "serve"])
def test_over_a_socket(tmp_path, command):
    rules = f"{write(tmp_path, {'r': HEADER + 'RemoteIPInternalProxy 127.0.0.1'})}/r"
    if command == "serve":
        port = free_port()
        flags = f"-m asgi_rewrite serve {rules} --modules all --app apps.guarded:app --port {port}"
        server = Process([sys.executable, *flags.split()], port, {"RULES": rules})
    else:
        server = start_server("uvicorn", "apps.guarded:app", {"RULES": rules}, "--no-proxy-headers")
    with serving(server):
        reply = raw_request(server.port, "/client", "X-Forwarded-For: 198.51.100.1, 192.0.2.7\r\n")
    assert json.loads(reply.text) == ["192.0.2.7", "198.51.100.1"]
