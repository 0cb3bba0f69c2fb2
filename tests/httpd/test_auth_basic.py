import base64
import json
import logging
import os
import subprocess
import sys
import threading

import anyio
import pytest
import websockets
from helpers import all_at_once, ask, call, echo, error_of, scope_of, write
from processes import raw_request, serving, start_server
from starlette.staticfiles import StaticFiles

from asgi_rewrite import Engine, RewriteMiddleware, limits
from asgi_rewrite.cli.output import decision_as_json
from asgi_rewrite.httpd.modules import account_files, password_hashes

PASSWORD = "sésame"
HASHES = {  # from htpasswd
    "bcrypt": "$2y$05$eFYLseZzClHmgG4bME4Ya.MOtjg4MZwNv2v7Lk/qtjU3IT.Xx8vvO",
    "apr1": "$apr1$maekkpYj$usMQ6zCf0l837xiSWmSOd.",
    "sha1": "{SHA}i69eePmkar6dL/jZzqrSAvOgn7E=",
    "sha256": "$5$RIwbMXuahxzmDqbI$v3cfKfiB68IkdOOnkMaRHjshwzsLW8Ofu9RRQ3nZz85",
    "sha512": "$6$rounds=1000$M9MakYp8w2PVJkBr$UFTEDXx1FqDMH4ErQLjp62qMugmr"
    "i7mogGv13tegpliiwKAtqZwigiO23ee6VR1wz5oS8kCDALWExjEC3Xeeo.",
    "des": "fL/jliprrLFSM",
}
USERS = "# people\n" + "".join(f"{name}:{stored}\n" for name, stored in HASHES.items()) + f"plain:{PASSWORD}\n"


def login(name, password=PASSWORD):
    return {"Authorization": "Basic " + base64.b64encode(f"{name}:{password}".encode()).decode()}


@pytest.fixture
def home(tmp_path):
    for remembered in account_files._remembered.values():
        remembered.clear()
    return write(tmp_path, {"users": USERS, "groups": "Staff: apr1 des\nothers: sha1\n"})


def lines(home, more="Require valid-user"):
    files = f"AuthUserFile {home}/users\nAuthGroupFile {home}/groups"
    return f'AuthType Basic\nAuthName "Our staff"\n{files}\n' + more.replace(" ; ", "\n")


def guarded(home, more="Require valid-user", outside=""):
    return RewriteMiddleware(echo, rules=f"{outside}\n<Location />\n{lines(home, more)}\n</Location>", modules="all")


@pytest.fixture
def hashed(monkeypatch):
    """Each hash that is worked out, with its thread."""
    calls, matches = [], password_hashes.matches

    def noting(password, stored):
        calls.append((stored.decode(), threading.current_thread()))
        return matches(password, stored)

    monkeypatch.setattr(password_hashes, "matches", noting)
    return calls


@pytest.mark.parametrize("name", HASHES)
def test_each_format(home, name, backend):
    async def both():
        return [await ask(guarded(home), "/", headers=login(name, password)) for password in (PASSWORD, "sesame")]

    assert anyio.run(both, backend=backend) == ["/", "401"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
async def test_a_file_saved_on_windows(home, encoding):
    write(home, {"users": f"des:{HASHES['des']}\r\n".encode(encoding)})
    assert await ask(guarded(home), "/", headers=login("des")) == "/"


def test_no_format_needs_the_crypt_module():
    code = f"""if True:
        import sys
        sys.modules["crypt"] = None
        from asgi_rewrite.httpd.modules.password_hashes import matches
        assert all(matches({PASSWORD.encode()!r}, stored.encode()) for stored in {[*HASHES.values()]!r})
    """
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(
    "headers",
    [
        {},
        login("plain"),
        login("nobody"),
        login("APR1"),
        login("des", PASSWORD + "\0"),
        login("sha512", "x" * 5000),
        {"Authorization": "Basic"},
        {"Authorization": "Basic é!"},
        {"Authorization": login("apr1")["Authorization"].replace("Basic", "Bearer")},
    ],
)
async def test_who_is_challenged(home, headers):
    reply = await call(guarded(home), "/", headers=headers)
    assert (reply.status, reply.header("www-authenticate")) == (401, 'Basic realm="Our staff"')


@pytest.mark.parametrize(
    ("more", "wanted"),
    [
        ("Require user apr1 des", "401 / 401"),
        ("Require group staff", "401 / 401"),
        ("Require user apr1 ; AuthzSendForbiddenOnFailure On", "401 / 403"),
        ("Require expr %{REMOTE_USER} == 'sha1'", "401 401 /"),
        ("Require valid-user ; Require local", "/ / /"),
        ("<RequireAll> ; Require valid-user ; Require ip 192.0.2.1 ; </RequireAll>", "403 403 403"),
        ("<RequireAll> ; Require valid-user ; Require not group staff ; </RequireAll>", "401 401 /"),
        ("<Limit POST> ; Require valid-user ; </Limit>", "/ / /"),
        ("Require valid-user ; Deny from all", "403 403 403"),
        ("Require user sha1 ; Deny from all ; Satisfy Any", "401 401 /"),
        ("Require valid-user ; AuthType None", "500 500 500"),
        ("", "500 500 500"),
    ],
)
async def test_requirements(home, more, wanted):
    app = guarded(home, more)
    assert [await ask(app, "/", headers=who) for who in ({}, login("apr1"), login("sha1"))] == wanted.split()


async def test_a_htaccess_alone_is_taken_to_be_open_above(home):
    write(home, {"site/.htaccess": lines(home, "<Files a> ; Require valid-user ; </Files>")})
    app = RewriteMiddleware(echo, config=home / "site/.htaccess", modules="all")
    assert [await ask(app, "/a"), await ask(app, "/b")] == ["401", "/b"]


async def test_each_folder_asks_its_own_file(home):
    rules = "\nRewriteEngine On\nRewriteRule ^to/(.*) /$1 [L]\nRewriteRule ^me /is/%{REMOTE_USER}/%{AUTH_TYPE} [R]"
    other = lines(home, "Require valid-user ; AuthUserFile /dev/null")
    write(home, {"site/a/.htaccess": lines(home) + rules, "site/b/.htaccess": other})
    app = RewriteMiddleware(echo, document_root=home / "site", htaccess=True, modules="all")
    found = [await ask(app, path, headers=login("des")) for path in ("/a/me", "/a/to/b/x")]
    assert found == ["302 http://example.com/is/des/Basic", "401"]


async def test_the_application_learns_who_opened_an_index_page(home):
    write(home, {"site/.htaccess": f"<Files index.html>\n{lines(home)}\n</Files>", "site/index.html": ""})

    async def greet(scope, receive, send):
        await echo(scope | {"path": scope["user"].username}, receive, send)

    app = RewriteMiddleware(greet, document_root=home / "site", htaccess=True, modules="all")
    assert [await ask(app, "/"), await ask(app, "/", headers=login("des"))] == ["401", "des"]


@pytest.mark.parametrize("path", ["/a.txt", "/a.txt/", "/a.txt%0A", "//a.txt", "/%61.txt"])
async def test_every_url_of_a_file_is_challenged(home, path):
    write(home, {"site/.htaccess": f"<Files a.txt>\n{lines(home)}\n</Files>", "site/a.txt": "secret"})
    files = StaticFiles(directory=home / "site")
    reply = await call(RewriteMiddleware(files, document_root=home / "site", htaccess=True, modules="all"), path)
    assert (reply.status, reply.header("www-authenticate")) == (401, 'Basic realm="Our staff"') or reply.status == 404


async def test_hashing_is_off_the_loop_bounded_and_not_repeated(home, hashed, monkeypatch):
    monkeypatch.setattr(limits, "HASHING_THREADS", 1)
    monkeypatch.setattr(limits, "REMEMBERED_LOGINS", 3)
    app = guarded(home)
    assert await all_at_once([ask(app, "/", headers=login("bcrypt")) for _ in range(20)]) == ["/"] * 20
    assert len(hashed) == 1 and hashed[0][1] is not threading.main_thread()
    for number in range(10):
        await ask(app, "/", headers=login("sha1", number))
    assert await ask(app, "/", headers=login("bcrypt")) == "/"
    assert (len(hashed), sorted(map(len, account_files._remembered.values()))) == (11, [1, 3])


async def test_a_stranger_costs_a_hash_and_is_not_let_in_by_it(home, hashed):
    assert [await ask(guarded(home), "/", headers=login(name)) for name in ("nobody", "plain")] == ["401", "401"]
    assert [stored in HASHES.values() for stored, _ in hashed] == [True, True]


@pytest.mark.parametrize("settled", [0, 10**12])
async def test_edits_take_effect(home, monkeypatch, settled):
    monkeypatch.setattr(account_files, "_SETTLED_NS", settled)
    app, found = guarded(home, "Require group staff"), []
    for edit in ({}, {"groups": "staff: des"}, {"groups": "staff: x apr1"}, {"users": "apr1:" + "x" * 13}):
        write(home, edit)
        found.append(await ask(app, "/", headers=login("apr1")))
    assert found == ["/", "401", "/", "401"]


@pytest.mark.parametrize("name", ["users", "groups"])
@pytest.mark.parametrize("make", [lambda path: None, os.mkdir, os.mkfifo])
async def test_a_file_that_cannot_be_read(home, name, make, caplog):
    app = guarded(home, "Require group staff")
    assert await ask(app, "/", headers=login("apr1")) == "/"
    os.remove(home / name)
    make(home / name)
    with anyio.fail_after(20):
        assert [await ask(app, "/"), await ask(app, "/", headers=login("apr1"))] == ["401", "500"]
    assert f"cannot read {home / name}" in caplog.text and "<rules>:" in caplog.text


@pytest.mark.parametrize("password", [PASSWORD, "a wrong one"])
async def test_nothing_written_down_holds_the_password(home, password, caplog):
    caplog.set_level(logging.DEBUG)
    outside = """LogLevel rewrite:trace8
        RewriteMap lower int:tolower
        SetEnvIf Authorization (.*) SEEN=$1
        RequestHeader set X-Copy "expr=%{unbase64:%{env:PART}}"
        RewriteCond %{HTTP:Authorization} ^Basic.((.{9}).*)
        RewriteRule ^ - [E=WHOLE:%{HTTP:Authorization},E=PART:%1]
    """
    app, headers = guarded(home, outside=outside), login("apr1", password)
    scope = scope_of("/", headers=headers)
    await call(app, scope)
    trace = await app.engine.explain(scope_of("/", headers=headers))
    written = f"{trace} {trace!r} {scope['rewrite']!r} {decision_as_json(trace.decision)} {caplog.text}"
    assert "Basic [hidden]" in str(trace) and "Basic [hidden]" in caplog.text
    assert headers["Authorization"][6:15] not in written and password not in written
    assert scope["rewrite"].env["WHOLE"] == headers["Authorization"]


@pytest.mark.parametrize(
    "line", ["AuthType Digest", "AuthBasicProvider file ldap", "Require ldap-group x", "Require dbm-group x"]
)
def test_what_cannot_be_enforced(home, line):
    assert "cannot be enforced" in error_of(f"<Location />\n{lines(home, line)}\n</Location>", modules="all")


def test_the_errors_name_the_module_and_the_extra(home, monkeypatch):
    rules = f"<Location />\n{lines(home)}\n</Location>"
    assert 'modules=["auth_basic"]' in error_of(rules)
    monkeypatch.setitem(sys.modules, "bcrypt", None)
    assert "asgi-rewrite[passwords]" in error_of(rules, modules="all")
    Engine(rules="<Location />\nAuthType None\nRequire all granted\n</Location>", modules="all")


async def test_in_front_of_fastapi(home):
    write(home, {"r": f"<Location /staff>\n{lines(home)}\n</Location>"})
    with serving(start_server("uvicorn", "apps.guarded:app", {"RULES": f"{home}/r"})) as front:
        assert raw_request(front.port, "/staff/me").getheader("www-authenticate") == 'Basic realm="Our staff"'
        reply = raw_request(front.port, "/staff/me", f"Authorization: {login('bcrypt')['Authorization']}\r\n")
        assert json.loads(reply.text) == [True, "bcrypt", "bcrypt", ["authenticated"]]
        url = f"ws://127.0.0.1:{front.port}/staff/socket"
        async with websockets.connect(url, additional_headers=login("apr1"), proxy=None) as socket:
            assert await socket.recv() == "apr1"
        with pytest.raises(websockets.InvalidStatus) as refused:
            await websockets.connect(url, proxy=None)
        assert (refused.value.response.status_code, "www-authenticate" in refused.value.response.headers) == (401, True)


async def test_joined_files_and_continued_lines(home):
    write(home, {"users": f"a:b\n\ufeffsha1:{HASHES['sha1']}\n", "groups": "staff: apr1 \\\r\n  sha1\r\n"})
    assert await ask(guarded(home, "Require group staff"), "/in", headers=login("sha1")) == "/in"
