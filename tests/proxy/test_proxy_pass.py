import json
import os
import sys
import tempfile

import httpx
import pytest
import websockets
from cases import free_port
from helpers import ask, call, echo, error_of, scope_of, write
from processes import Process, raw_request, serving, start_server

from asgi_rewrite import Engine, RewriteMiddleware


@pytest.fixture(scope="module")
def upstream():
    with serving(start_server("uvicorn", "apps.upstream:app")) as server:
        yield f"127.0.0.1:{server.port}"


@pytest.fixture(scope="module")
def socket_file():
    with tempfile.TemporaryDirectory(dir="/tmp") as short:
        server = Process([sys.executable, "-m", "uvicorn", "apps.upstream:app", f"--uds={short}/s"], None)
        try:
            server.wait_until(lambda: os.path.exists(f"{short}/s"))
            yield f"{short}/s"
        finally:
            server.stop()


async def where(rules, target, **options):
    decision = await Engine(rules=rules.replace(" ; ", "\n"), modules="all").decide(scope_of(target, **options))
    return decision.url or decision.status or decision.path


def mocked(rules, status=200, headers=()):
    """The application, and the requests that its upstream gets."""
    seen = []

    def answer(request):
        seen.append(request)
        return httpx.Response(status, headers=list(headers), stream=httpx.ByteStream(b"theirs"))

    transport = httpx.MockTransport(answer)
    return RewriteMiddleware(echo, rules=rules.replace(" ; ", "\n"), modules="all", proxy_transport=transport), seen


def host(lines):
    return f"<VirtualHost *:80> ; {lines} ; </VirtualHost>"


MAIN = "ProxyPass /a/ http://main/ ; "
VARIABLE = "ProxyPassInterpolateEnv On ; SetEnvIf X-V (.*) v=$1 ; SetEnvIf Host . own=b:81 ; "


@pytest.mark.parametrize(
    ("rules", "target", "wanted"),
    [
        ("ProxyPass /a http://b/v", "/a/x%20y?q=%41", "http://b/v/x%20y?q=%41"),
        ("ProxyPass /a http://b/v", "/ax", "/ax"),
        ("ProxyPass /a http://b", "/a", "http://b/"),
        ("ProxyPass /a/x ! ; ProxyPass /a http://b", "/a/x", "/a/x"),
        ("ProxyPass /a/ http://b/ nocanon", "/a/%41%2f?q", "http://b/%41%2f?q"),
        ("ProxyPass /a/ http://b/ nocanon", "/%61/%41", "http://b/A"),
        ("ProxyPass /a/ http://b/ mapping=encoded", "/a/%41%2f", "http://b/A%2f"),
        ("ProxyPass /a/ http://b/ mapping=servlet", "/a/x/..;/y;id=1", "http://b/y;id=1"),
        ("ProxyPass /a/ http://b/ mapping=servlet", "/a/..;/y", "/a/..;/y"),
        (r"ProxyPassMatch \.gif$ http://b/v", "/i/a.gif", "http://b/v/i/a.gif"),
        ("ProxyPassMatch ^/m/(.*) http://b/$1 nocanon", "/m/%41?q", "http://b/%41?q"),
        ("ProxyPass / http://b/ ; <Location /a> ; ProxyPass http://c/v ; </Location>", "/a/x", "http://c/v/x"),
        ("ProxyPass / http://b/ ; <Location /a> ; ProxyPass ! ; </Location>", "/a/x", "/a/x"),
        ("<LocationMatch ^/m/(.*)> ; ProxyPass http://b/$1 ; </LocationMatch>", "/m/x", "http://b/x"),
        ("SetEnvIf Request_URI x no-proxy ; ProxyPass / http://b/", "/x", "/x"),
        (MAIN + host("ProxyPass /a/ http://own/"), "/a/x", "http://main/x"),
        (MAIN + "ProxyPassInherit Off", "/a/x", "http://main/x"),
        (VARIABLE + "ProxyPass /a/ http://${own}/ interpolate", "/a/x", "http://b:81/x"),
        (VARIABLE + "ProxyPass /${own}/ http://b/ interpolate", "/b:81/x", "http://b/x"),
        (VARIABLE + "ProxyPass /a/ http://b/${own}/", "/a/x", "http://b/$%7Bown%7D/x"),
    ],
)
async def test_where_a_path_goes(rules, target, wanted):
    assert await where(rules, target) == wanted


@pytest.mark.parametrize("rest", [".other.test/", "@other.test/", ":81/", "x"])
@pytest.mark.parametrize(
    "rules",
    [
        "ProxyPass /a/ http://b",
        "ProxyPass /a/ http://b nocanon",
        "ProxyPassMatch ^/a/(.*) http://b$1",
        "ProxyPassMatch ^/a/(.*) http://b$1 nocanon",
        VARIABLE + "ProxyPass /a/ http://b${v}/ interpolate",
    ],
)
async def test_a_request_cannot_pick_the_host(rules, rest):
    assert await where(rules, f"/a/{rest}", headers={"X-V": rest}) == 400


@pytest.mark.parametrize("by", ["ProxyPass /a/ http://b/ nocanon", "RewriteRule ^/a/(.*) http://b/$1 [P]"])
@pytest.mark.parametrize("guard", ["Require all denied", "RewriteEngine On ; RewriteRule ^proxy:http://b/ - [F]"])
@pytest.mark.parametrize("section", ["Proxy http://b/adm", "Proxy *min", "ProxyMatch n$", "Location /a/admin"])
async def test_a_section_guards_the_upstream(by, guard, section):
    rules = f"{by} ; <{section}> ; {guard} ; </{section.split()[0]}>"
    assert [await where(rules, path) for path in ("/a/admin", "/a/%61d%6din", "/a/x")] == [403, 403, "http://b/x"]


async def test_rules_in_a_location_may_send_it_elsewhere():
    rules = "<Location /a/> ; ProxyPass http://b/ nocanon ; RewriteEngine On ; RewriteRule /ws/(.*) ws://c/$1 [P] ; "
    rules += "RewriteRule /own /here [L] ; </Location>"
    assert [await where(rules, path) for path in ("/a/ws/1", "/a/own", "/a/x")] == ["ws://c/1", "/here", "http://b/x"]


@pytest.mark.parametrize("url", ["balancer://pool/ stickysession=id", "fcgi://b/", "unix:/s|fcgi://b/", "h2c://b/"])
async def test_what_is_left_out_warns_and_fails(url, caplog):
    rules = f"<Proxy balancer://pool> ; BalancerMember http://b ; Require all denied ; </Proxy> ; ProxyPass /a/ {url}"
    assert await where(rules, "/a/x") == 500
    assert "<rules>:5: ProxyPass is left out" in caplog.text


@pytest.mark.parametrize(
    ("rules", "said"),
    [
        ("ProxyPass http://b/", "takes a path, then a URL"),
        ("ProxyPass /a b/", "a URL starts with http://"),
        ("<Location /a> ; ProxyPass /a http://b/ ; </Location>", "no path, in <Location>"),
        ("<Directory /> ; ProxyPass http://b/ ; </Directory>", "not allowed in <Directory>"),
        ("ProxyPass /a http://b/ timout=1", "did you mean timeout?"),
        ("ProxyPass /a http://b/ timeout=0", "above zero"),
        ("ProxyPass /a http://b/ keepalive=maybe", "on or off"),
        ("ProxyPass /a unix:/run/s", "a socket, a | and a URL"),
        ("ProxyPassMatch ^/(.*) unix:/run/$1|http://b/", "cannot depend on the request"),
        ("RewriteRule ^/ unix:/run/s|http://b/", "needs the flag [P]"),
        ("ProxySet http://b/ timeout=1", "no line above names"),
        ("<Proxy * timeout=1> ; </Proxy>", "the URL of one upstream"),
        ("ProxyErrorOverride On 200", "from 400 to 599"),
        ("ProxyErrorOverride Off 404", "only follow On"),
    ],
)
def test_bad_lines(rules, said):
    assert said in error_of(rules.replace(" ; ", "\n"), modules="all")


async def test_inherit_off_does_nothing_and_says_so(caplog):
    assert await where(MAIN + host("ProxyPassInherit Off ; ProxyPass /a/ http://own/"), "/a/x") == "http://main/x"
    assert "<rules>:3: as in Apache, a virtual host still gets" in caplog.text


@pytest.mark.parametrize("by", ["ProxyPass / http://b/", "RewriteRule ^/ http://b/ [P]"])
@pytest.mark.parametrize(("setting", "wanted"), [("Off", 405), ("On", 200), ("Off ; " + host("TraceEnable On"), 200)])
async def test_trace_can_be_kept_from_the_upstream(by, setting, wanted):
    app, seen = mocked(f"TraceEnable {setting.replace('</', f'{by} ; </')} ; {by}")
    assert [(await call(app, "/", method=method)).status for method in ("TRACE", "GET")] == [wanted, 200]
    assert len(seen) == 1 + (wanted == 200)


async def test_its_lines_are_counted():
    engine = Engine(rules="ProxyPass /a !\nProxyPass /b http://b/\nProxyPass /c http://b/", modules="all")
    for path in ("/a", "/b", "/b"):
        await engine.decide(scope_of(path))
    assert {line.line: count for line, count in engine.hits().items()} == {1: 1, 2: 2, 3: 0}


async def test_without_the_module_nothing_changes():
    assert await ask(RewriteMiddleware(echo, rules="ProxyPass / http://b/ bogus"), "/x") == "/x"


@pytest.mark.parametrize(
    ("lines", "wanted"),
    [
        ("", ["192.0.2.1, 127.0.0.1", "example.com", "http"]),
        ("RequestHeader set X-Forwarded-Proto https", ["192.0.2.1, 127.0.0.1", "example.com", "https"]),
        ("ProxyAddHeaders Off", ["192.0.2.1", None, None]),
        ("RemoteIPHeader X-Forwarded-For", ["192.0.2.1", "example.com", "http"]),
    ],
)
async def test_forwarded_headers(lines, wanted):
    app, seen = mocked(f"ProxyPass / http://b/ ; {lines}")
    await call(app, "/", headers={"X-Forwarded-For": "192.0.2.1", "X-Forwarded-Proto": "https"})
    assert [seen[0].headers.get(f"x-forwarded-{name}") for name in ("for", "host", "proto")] == wanted


async def test_cookies_are_made_to_fit():
    rules = "ProxyPass /a/ http://b/ ; ProxyPassReverseCookieDomain b example.com ; ProxyPassReverseCookiePath /v /a/"
    cookies = ["path=/v; Domain=B; Path=/v/x; Secure", "n=1; path=/other"]
    app, _ = mocked(rules, headers=[("set-cookie", cookie) for cookie in cookies])
    wanted = "path=/v; Domain=example.com; Path=/a/; Secure, n=1; path=/other"
    assert (await call(app, "/a/x")).header("set-cookie") == wanted


async def test_a_variable_adds_no_attribute_to_a_cookie():
    rules = VARIABLE + 'ProxyPass / http://b/ ; ProxyPassReverseCookiePath / "/${v}; Secure" interpolate'
    app, _ = mocked(rules, headers=[("set-cookie", "k=v; Path=/")])
    reply = await call(app, "/", headers={"X-V": "a; Domain=test"})
    assert reply.header("set-cookie") == "k=v; Path=/a%3B Domain=test; Secure"


@pytest.mark.parametrize(
    ("setting", "status", "is_ours"),
    [("On", 401, True), ("On", 302, False), ("On 503", 401, False), ("Off", 500, False)],
)
async def test_error_override(setting, status, is_ours):
    rules = f"ProxyPass / http://b/ ; ProxyErrorOverride {setting} ; Header set X-A 1 ; Header always set X-B 1"
    app, _ = mocked(rules, status, [("www-authenticate", "Bearer"), ("x-theirs", "1")])
    reply = await call(app, "/")
    assert (reply.status, reply.header("www-authenticate"), reply.header("x-b")) == (status, "Bearer", "1")
    assert [reply.text == "theirs", bool(reply.header("x-theirs")), bool(reply.header("x-a"))] == [not is_ours] * 3


@pytest.mark.parametrize(
    ("rules", "wanted"),
    [
        ("ProxyTimeout 9 ; ProxyPass / http://b/", (9, 9)),
        ("ProxyPass / http://b/ timeout=7 connectiontimeout=500ms retry=0 upgrade=websocket", (7, 0.5)),
        ("ProxyPass / http://b/ ; ProxySet http://b/ timeout=7", (7, 7)),
        ("RewriteRule ^/ http://b/x [P] ; <Proxy http://B:80> ; ProxySet timeout=7 ; </Proxy>", (7, 7)),
        ("RewriteRule ^/ http://bb/x [P] ; <Proxy http://b timeout=7> ; </Proxy>", (60, 60)),
    ],
)
async def test_time_limits(rules, wanted):
    app, seen = mocked(rules)
    await call(app, "/")
    assert tuple(seen[0].extensions["timeout"][kind] for kind in ("read", "connect")) == wanted


@pytest.mark.parametrize(("modules", "dead", "slow"), [("all", "503", "502"), (None, "502", "504")])
async def test_an_upstream_that_fails(upstream, modules, dead, slow):
    rules = f"ProxyTimeout 0.1\nRewriteRule ^/dead http://127.0.0.1:{free_port()}/ [P]\n"
    app = RewriteMiddleware(echo, rules=rules + f"RewriteRule ^/slow http://{upstream}/slow [P]", modules=modules)
    assert [await ask(app, "/dead"), await ask(app, "/slow")] == [dead, slow]


async def test_a_htaccess_cannot_reach_a_socket(tmp_path):
    rule = "RewriteEngine On\nRewriteRule x {}http://b/ [P]"
    write(tmp_path, {"named/.htaccess": rule.format("unix:/run/s|"), "borrowed/.htaccess": rule.format("")})
    seen = []
    app = RewriteMiddleware(
        echo,
        rules="ProxyPass /a/ unix:/run/s|http://b/\nRewriteRule ^/rule http://b/ [P]",
        document_root=tmp_path,
        htaccess=True,
        modules="all",
        proxy_transport=httpx.MockTransport(lambda request: seen.append(request) or httpx.Response(204)),
    )
    assert [await ask(app, path) for path in ("/named/x", "/borrowed/x", "/rule")] == ["500", "204", "204"]
    assert [request.extensions.get("unix_socket") for request in seen] == [None, "/run/s"]


async def test_in_front_of_fastapi(upstream, socket_file, tmp_path):
    rules = f"""
        ProxyPass /client !
        ProxyPass /tcp/ http://{upstream}/ upgrade=websocket
        ProxyPassReverse /tcp/ http://{upstream}/
        ProxyPass /unix/ unix:{socket_file}|http://localhost/
        ProxyPass /gone/ unix:{socket_file}.gone|http://localhost/
        RewriteRule ^/rule/(.*) "unix://{socket_file}|http://other/$1" [P]
    """
    with serving(start_server("uvicorn", "apps.guarded:app", {"RULES": f"{write(tmp_path, {'r': rules})}/r"})) as front:
        assert json.loads(raw_request(front.port, "/client").text)[0] == "127.0.0.1"
        moved = raw_request(front.port, f"/tcp/moved?to=http://{upstream}/new")
        assert moved.getheader("location") == "http://example.com/tcp/new"
        for way in ("tcp", "unix", "rule"):
            assert json.loads(raw_request(front.port, f"/{way}/state").text)["streams"] == 0
            async with websockets.connect(f"ws://127.0.0.1:{front.port}/{way}/socket", proxy=None) as socket:
                await socket.send(way)
                assert await socket.recv() == way
        assert raw_request(front.port, "/gone/state").status == 503
