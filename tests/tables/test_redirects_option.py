import logging
import sqlite3
import sys
from contextlib import closing

import openpyxl
import pytest
from cases import free_port
from helpers import ask, call, comes_to, echo, error_of, eventually, lifespan, scope_of, write
from processes import Process, raw_request, serving

from asgi_rewrite import ConfigError, Engine, RewriteMap, RewriteMiddleware, SQLMap, limits

TABLE = "old,new,status\n/a b,/c#top\n/blog/*,/*,308\n/gone,,410\n/stays,/stays\n"


@pytest.fixture
def table(tmp_path):
    return write(tmp_path, {"t.csv": TABLE}) / "t.csv"


class Moved(RewriteMap):
    def __init__(self, answers):
        self.answers, self.events = answers, []

    async def lookup(self, key):
        self.events.append(key)
        return self.answers.get(key) if key != "/fails" else 1 / 0

    async def close(self):
        self.events.append("closed")


@pytest.mark.parametrize("dialect", ["apache", "tomcat", "helicon"])
@pytest.mark.parametrize("rules", [None, "RewriteRule ^/?(gone|secret) - [F]\nRewriteRule ^/?in$ /gone [L]"])
async def test_a_table_goes_before_the_rules(table, dialect, rules):
    app = RewriteMiddleware(echo, redirects=str(table), rules=rules, dialect=dialect)
    wanted = {
        "/a%20b?x=1": "301 /c?x=1#top",
        "/x/../A%20B/": "301 /c#top",
        "/blog//other.test": "308 /other.test",
        "/blog/%2F%5Cother.test%0D%0AX:y": "308 /%5Cother.test%0D%0AX:y",
        "/gone": "410",
        "/stays": "/stays",
        "/secret": "403" if rules else "/secret",
    }
    assert {target: await ask(app, target) for target in wanted} == wanted
    assert await ask(app, "/my/blog/x", root_path="/my") == "308 /my/x"
    assert await ask(app, "/in") != "410"


async def test_a_restart_is_not_looked_up(tmp_path):
    write(tmp_path, {".htaccess": "RewriteEngine On\nRewriteRule ^home$ index.php [L]"})
    app = RewriteMiddleware(echo, document_root=tmp_path, htaccess=True, redirects={"/index.php": "/home"})
    assert [await ask(app, "/index.php"), await ask(app, "/home")] == ["301 /home", "/index.php"]


async def test_every_virtual_host_has_the_table():
    hosts = "".join(f"<VirtualHost *>\nServerName {name}.test\n</VirtualHost>\n" for name in "ab")
    app = RewriteMiddleware(echo, rules=hosts, redirects={"/x": "/1", "b.test/x": "/2"})
    answers = [await ask(app, "/x", headers={"host": host}) for host in ("a.test", "b.test", "b test", None)]
    assert answers == ["301 /1", "301 /2", "400", "301 /1"]


async def test_a_handshake_is_redirected():
    scope = scope_of("/a", type="websocket", scheme="wss", extensions={"websocket.http.response": {}})
    assert (await call(RewriteMiddleware(echo, redirects={"/a": "/b"}), scope)).summary == "301 /b"


async def test_the_row_is_named(table):
    engine, scope = Engine(redirects=table), scope_of("/blog/x")
    await call(RewriteMiddleware(echo, engine=engine), scope)
    assert [(row.file, row.line, row.text) for row in scope["rewrite"].rules] == [(str(table), 3, "/blog/*,/*,308")]
    assert {row.line: count for row, count in engine.hits().items()} == {2: 0, 3: 1, 4: 0, 5: 0}
    assert f"{table}:3  /blog/*,/*,308" in str(await engine.explain("/blog/x"))
    assert f"no row of {table} redirects this request" in str(await engine.explain("/other"))


def test_errors_in_the_table_and_the_rules_come_together(table):
    table.write_text("/a,/b\n/c,\n")
    message = error_of("RewriteRul a b", redirects=table)
    assert "t.csv:2: the row has no new URL" in message and "<rules>:1" in message
    assert "No such file" in error_of(redirects=table.with_name("none.csv"))
    with pytest.raises(TypeError, match="redirects is a path, a mapping or a map"):
        Engine(redirects=[("/a", "/b")])


async def test_a_map(caplog):
    answers = {"/é x": "/ü y#z", "/t": "302 /u", "/g": 410, "/same": "/same", "/host": "//b.test", "/nl": "/a\r\nb: c"}
    app = RewriteMiddleware(echo, redirects=(moved := Moved(answers)))
    wanted = {"/%C3%A9%20x?q=1": "301 /%C3%BC%20y?q=1#z", "/t": "302 /u", "/g": "410", "/same": "/same", "/n": "/n"}
    wanted |= {"/host": "500", "/nl": "500", "/fails": "503"}
    async with lifespan(app):
        assert {target: await ask(app, target) for target in wanted} == wanted
    assert moved.events == ["/é x", *list(wanted)[1:], "closed"]
    assert "<redirects>: 500 for /host: the map's answer is no redirect" in caplog.text


async def test_a_database(tmp_path):
    with closing(sqlite3.connect(tmp_path / "t.db")) as database:
        database.executescript("CREATE TABLE moved (old, new); INSERT INTO moved VALUES ('/a', '/b')")
    async with Engine(redirects=SQLMap(tmp_path / "t.db", "SELECT new FROM moved WHERE old = :key")) as engine:
        assert [(await engine.decide(scope_of(path))).location for path in ("/a", "/b")] == ["/b", None]


async def test_replace_changes_only_what_it_is_given(table):
    engine = Engine(rules="RewriteRule ^/r - [F]", redirects=(moved := Moved({"/a": "/1"})))
    app = RewriteMiddleware(echo, engine=engine)
    await engine.replace(rules="RewriteRule ^/r - [G]")
    await engine.replace(redirects=moved)
    assert [await ask(app, "/a"), await ask(app, "/r")] == ["301 /1", "410"]
    assert "closed" not in moved.events
    await engine.replace(redirects={"/a": "/2"})
    with pytest.raises(ConfigError):
        await engine.replace(redirects={"/a": ""})
    assert [await ask(app, "/a"), await ask(app, "/r"), moved.events[-1]] == ["301 /2", "410", "closed"]


async def test_reload_keeps_the_last_good_table(table, monkeypatch, caplog):
    monkeypatch.setattr(limits, "RECHECK_SECONDS", 0.01)
    app = RewriteMiddleware(echo, redirects=table, reload=True)

    async def has_complained():
        assert await ask(app, "/gone") == "410"
        return any(record.levelno == logging.ERROR for record in caplog.records)

    for text in ("", "/gone,/back\n/next,/hal", "/gone,/back\n/next,\n", '/gone,"/back\n', None):
        caplog.clear()
        table.unlink() if text is None else table.write_text(text)
        await eventually(has_complained)
    table.write_text("/gone,/back\n")
    await comes_to(app, "/gone", "301 /back")


def test_serving_a_workbook(tmp_path):
    book, path, port = openpyxl.Workbook(), tmp_path / "redirects.xlsx", free_port()
    book.active.append(["/café", "/menü#top", 302.0])
    book.save(path)
    command = [sys.executable, "-m", "asgi_rewrite", "serve", path, "--port", str(port), "--reload"]
    with serving(Process(command, port)) as server:
        moved = raw_request(port, "/caf%C3%A9?a=1")
        assert (moved.status, moved.getheader("location")) == (302, "/men%C3%BC?a=1#top")
        assert raw_request(port, "/other").status == 404
        path.write_bytes(path.read_bytes()[:1000])
        server.wait_until(lambda: raw_request(port, "/caf%C3%A9").status == 302 and "incomplete" in server.output)
        book.active.append(["/other", None, 410])
        book.save(path)
        server.wait_until(lambda: raw_request(port, "/other").status == 410)
