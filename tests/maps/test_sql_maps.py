import contextlib
import sqlite3

import anyio
import psutil
import pytest
from helpers import all_at_once, ask, comes_to, echo, error_of, lifespan, write
from needs import needs_mariadb, needs_postgresql
from processes import Database, raw_request, serving, start_server
from sqlalchemy.ext.asyncio import create_async_engine

from asgi_rewrite import RewriteMiddleware, SQLMap

QUERY = "SELECT v FROM t WHERE k = %s"
RULE = "RewriteRule ^/m/(.*) /${m:$1|miss}\n"
TABLE = ["DROP TABLE IF EXISTS t", "CREATE TABLE t (k VARCHAR(50), v VARCHAR(50), n INT)"]
TABLE += ["INSERT INTO t VALUES ('a', 'one', 1), ('caf\u00e9', 'th\u00e9', 2), ('null', NULL, 3)"]
KEYS = {
    "a": "/one",
    "caf%C3%A9": "/th\u00e9",
    "null": "/miss",
    "x'%20OR%20'1'='1": "/miss",
    "%5C'%20OR%201=1%23": "/miss",
    "%FF": "/miss",
}


def fill(path, *statements):
    with contextlib.closing(sqlite3.connect(path)) as connection:
        connection.executescript(";".join(statements))
    return path


def declared(kind, directives):
    return f'RewriteMap m "{kind}:{QUERY}"\n{directives}{RULE}'


def test_sqlite_on_both_loops(tmp_path, backend):
    path = fill(tmp_path / "my map.db", *TABLE)

    async def main():
        for database in (path, f"sqlite:///{path}"):
            app = RewriteMiddleware(echo, rules=RULE, maps={"m": SQLMap(database, "SELECT v FROM t WHERE k = :key")})
            assert await all_at_once([ask(app, f"/m/{key}") for key in KEYS]) == list(KEYS.values())

    anyio.run(main, backend=backend)


@pytest.mark.parametrize(("kind", "after"), [("dbd", "/new"), ("fastdbd", "/one")])
async def test_only_fastdbd_caches(kind, after, tmp_path):
    path = fill(tmp_path / "m.db", *TABLE)
    app = RewriteMiddleware(echo, rules=declared(kind, f"DBDriver sqlite3\nDBDParams {path}\n"))
    assert await ask(app, "/m/a") == "/one"
    fill(tmp_path / "other.db", *TABLE, "UPDATE t SET v = 'new'").replace(path)
    assert await ask(app, "/m/a") == after


async def test_sqlite_failures_are_closed(tmp_path):
    endless = "WITH RECURSIVE r(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM r) SELECT n FROM r WHERE n = %s"
    for query in (endless, "SELECT v FROM none WHERE k = %s", "DELETE FROM t WHERE k = %s"):
        provider = SQLMap(fill(tmp_path / "m.db", *TABLE), query)
        assert await ask(RewriteMiddleware(echo, rules=RULE, maps={"m": provider}, map_timeout=0.3), "/m/a") == "503"


def test_bad_declarations(tmp_path):
    sqlite = f"DBDriver sqlite3\nDBDParams {fill(tmp_path / 'm.db', *TABLE)}\n"
    assert "without quotes" in error_of(sqlite + "RewriteMap m \"dbd:SELECT v FROM t WHERE k = '%s'\"")
    assert "no %s" in error_of(sqlite + 'RewriteMap m "dbd:SELECT 1"')
    assert "needs quotes" in error_of(sqlite + f"RewriteMap m dbd:{QUERY}")
    assert "does not exist" in error_of(declared("dbd", "DBDriver sqlite3\nDBDParams none.db\n"))
    assert "sqlite3, pgsql or mysql" in error_of("DBDriver oracle")
    assert "unknown DBDParams for mysql: passwd" in error_of(declared("dbd", "DBDriver mysql\nDBDParams passwd=x\n"))


@pytest.fixture(
    scope="module",
    params=[pytest.param("postgresql", marks=needs_postgresql), pytest.param("mariadb", marks=needs_mariadb)],
)
def server(request):
    database = Database(request.param)
    yield database
    database.remove()


@pytest.fixture
def database(server):
    server.run(*TABLE)
    return server


@pytest.mark.parametrize("way", ["directives", "url", "engine"])
async def test_look_ups(database, way):
    url = database.url.replace("postgresql:", "postgresql+psycopg:").replace("mysql:", "mysql+aiomysql:")
    engine = create_async_engine(url)
    maps = {} if way == "directives" else {"m": SQLMap(engine if way == "engine" else database.url, QUERY)}
    app = RewriteMiddleware(echo, rules=declared("dbd", database.directives), maps=maps)
    async with lifespan(app):
        assert await all_at_once([ask(app, f"/m/{key}") for key in [*KEYS] * 20]) == [*KEYS.values()] * 20
        database.run("UPDATE t SET v = 'new'")
        assert await ask(app, "/m/a") == "/new"
    assert engine.pool.checkedin() > 0 if way == "engine" else engine.pool.checkedin() == 0
    await engine.dispose()


async def test_numbers_colons_and_percent_signs(database):
    provider = SQLMap(database.url, "SELECT CONCAT(v, ':x') FROM t WHERE n = %s AND k LIKE '%%a%%'")
    assert await provider.lookup("1") == "one:x"
    await provider.close()


async def test_connections_come_back_after_a_restart(database):
    app = RewriteMiddleware(echo, rules=declared("dbd", database.directives))
    async with lifespan(app):
        assert set(await all_at_once([ask(app, "/m/a") for _ in range(30)])) == {"/one"}
        database.stop()
        database.start()
        assert set(await all_at_once([ask(app, "/m/a") for _ in range(30)])) == {"/one"}
        database.stop()
        assert await ask(app, "/m/a") == "503"
        database.start()
        assert await ask(app, "/m/a") == "/one"


async def test_a_frozen_server_costs_no_connection_for_good(database):
    app = RewriteMiddleware(echo, rules=declared("dbd", database.directives), map_timeout=1)
    async with lifespan(app):
        await all_at_once([ask(app, "/m/a") for _ in range(30)])
        parent = psutil.Process(database.server.process.pid)
        processes = [parent, *parent.children()]
        for process in processes:
            process.suspend()
        try:
            assert set(await all_at_once([ask(app, "/m/a") for _ in range(30)])) == {"503"}
        finally:
            for process in processes:
                process.resume()
        await comes_to(app, "/m/a", "/one")
        assert await ask(app, "/m/caf%C3%A9") == "/th\u00e9"


def test_across_event_loops(database):
    app = RewriteMiddleware(echo, rules=declared("dbd", database.directives))
    backends = ("asyncio", "asyncio", "trio")
    assert [anyio.run(ask, app, "/m/a", backend=backend) for backend in backends] == ["/one", "/one", "503"]


def test_two_servers_see_one_update(database, tmp_path):
    env = {"RULES": f"{write(tmp_path, {'r': declared('dbd', database.directives)})}/r"}
    with (
        serving(start_server("uvicorn", "apps.front:app", env)) as one,
        serving(start_server("uvicorn", "apps.front:app", env)) as two,
    ):
        assert [raw_request(server.port, "/m/a").text for server in (one, two)] == ["/one"] * 2
        database.run("UPDATE t SET v = 'new'")
        assert [raw_request(server.port, "/m/a").text for server in (one, two)] == ["/new"] * 2
