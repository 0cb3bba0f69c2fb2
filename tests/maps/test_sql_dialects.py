"""What only PostgreSQL, or only MySQL, does with parameters and keys."""

from urllib.parse import quote

import psycopg
import pytest
import sqlalchemy
from cases import free_port
from helpers import ask, echo, lifespan
from needs import needs_mariadb, needs_postgresql
from processes import Database

from asgi_rewrite import RewriteMiddleware, SQLMap

pytestmark = [needs_postgresql, needs_mariadb]

QUERY = "SELECT v FROM t WHERE k = %s"
RULE = "RewriteRule ^/m/(.*) /${m:$1|miss}"
TABLE = ["DROP TABLE IF EXISTS t", "CREATE TABLE t (k VARCHAR(50), v VARCHAR(50), n INT)"]
TABLE += ["INSERT INTO t VALUES ('a', 'one', 1), ('caf\u00e9', 'th\u00e9', 2)"]
FOREIGN_KEYS = [quote(key) for key in ("caf\u00e9", "\U0001f600", "a\u4e2d\U0001f600")]
MISSES = ["/miss"] * 2


@pytest.fixture(scope="module")
def with_table():
    servers = {}

    def fresh(kind):
        if kind not in servers:
            servers[kind] = Database(kind)
        servers[kind].run(*TABLE)
        return servers[kind]

    yield fresh
    for server in servers.values():
        server.remove()


@pytest.fixture
def postgresql(with_table):
    return with_table("postgresql")


@pytest.fixture
def mariadb(with_table):
    return with_table("mariadb")


def rows_of(database, query):
    url = database.url.replace("postgresql:", "postgresql+psycopg:").replace("mysql:", "mysql+pymysql:")
    with sqlalchemy.create_engine(url, poolclass=sqlalchemy.NullPool).connect() as connection:
        return connection.exec_driver_sql(query).all()


async def answers(directives, *keys, query=QUERY):
    app = RewriteMiddleware(echo, rules=f'RewriteMap m "dbd:{query}"\n{directives}\n{RULE}')
    async with lifespan(app):
        return [await ask(app, f"/m/{key}") for key in keys]


@pytest.mark.parametrize("place", ["%s", "%d", "%lu"])
async def test_a_key_of_another_type_is_a_miss(postgresql, place):
    found = await answers(postgresql.directives, "2", "abc", "9" * 30, query=f"SELECT v FROM t WHERE n = {place}")
    assert found == ["/th\u00e9", *MISSES]


async def test_bad_data_is_still_a_failure(postgresql):
    query = "SELECT CAST(v AS INT) FROM t WHERE k = %s"
    assert await answers(postgresql.directives, "a", query=query) == ["503"]


@pytest.mark.parametrize("charset", ["latin1", "utf8mb3"])
async def test_a_key_that_a_mysql_column_cannot_hold_is_a_miss(mariadb, charset):
    mariadb.run(f"ALTER TABLE t CONVERT TO CHARACTER SET {charset}", "INSERT INTO t VALUES ('?', 'wrong', 4)")
    for test in ("k = %s", "k LIKE %s", "k IN (%s, 'x')", "k IN (%s, 'x', 'y')"):
        found = await answers(mariadb.directives, *FOREIGN_KEYS, query=f"SELECT v FROM t WHERE {test}")
        assert found == ["/th\u00e9", *MISSES]


async def test_columns_that_cannot_be_compared_are_still_a_failure(mariadb):
    mariadb.run("ALTER TABLE t MODIFY k TEXT COLLATE latin1_german1_ci, MODIFY v TEXT COLLATE latin1_swedish_ci")
    query = "SELECT v FROM t WHERE k = v AND k = %s"
    assert await answers(mariadb.directives, *FOREIGN_KEYS, query=query) == ["503"] * 3


@pytest.mark.parametrize(
    ("encoding", "more"), [("LATIN1", ""), ("LATIN1", "client_encoding=latin1"), ("SQL_ASCII", "")]
)
async def test_a_key_that_a_postgresql_database_cannot_hold_is_a_miss(postgresql, encoding, more):
    with psycopg.connect(postgresql.url, autocommit=True) as connection:
        connection.execute("DROP DATABASE IF EXISTS old WITH (FORCE)")
        connection.execute(f"CREATE DATABASE old ENCODING {encoding} TEMPLATE template0")
    with psycopg.connect(postgresql.url, dbname="old", client_encoding="utf8") as connection:
        connection.execute(";".join(TABLE))
    directives = postgresql.directives.replace("dbname=postgres", f"dbname=old {more}")
    assert await answers(directives, *FOREIGN_KEYS) == ["/th\u00e9", *MISSES]


@pytest.mark.parametrize(
    ("parameters", "name", "warns"),
    [
        ("{at} password=YWJj== application_name=x==", "x==", False),
        ("{at} application_name = 'a = b'", "a = b", False),
        (r"{at} application_name='it\'s'", "it's", False),
        (r"{at} application_name=a\\\\b\"c", 'a\\b"c', False),
        ("{at} host=127.0.0.1,127.0.0.1 application_name=%41+&", "%41+&", False),
        ("user=maps dbname=postgres hostaddr=127.0.0.1,127.0.0.1 port={shut},{port} application_name=x", "x", False),
        ("postgresql://maps@{socket}:{port}/postgres?application_name=a+b", "a+b", False),
        ("postgres://maps@127.0.0.1:{shut},127.0.0.1:{port}/postgres?application_name=x", "x", False),
        (r"{at} PASSWORD=YWJj== application_name=\"a = b\"", "a = b", True),
        ("postgresql://maps:a/b@127.0.0.1:{port}/postgres?application_name=x", "x", True),
    ],
)
async def test_libpq_parameters(postgresql, parameters, name, warns, caplog):
    [[folder]] = rows_of(postgresql, "SHOW unix_socket_directories")
    at = f"host=127.0.0.1 port={postgresql.port} dbname=postgres user=maps"
    parameters = parameters.format(at=at, port=postgresql.port, shut=free_port(), socket=quote(folder, safe=""))
    query = "SELECT encode(convert_to(current_setting(%s), 'utf8'), 'hex')"
    [found] = await answers(f'DBDriver pgsql\nDBDParams "{parameters}"', "application_name", query=query)
    assert found == "/" + name.encode().hex()
    assert ["libpq cannot read" in message for message in caplog.messages] == [True] * warns
    insisting = parameters + ("&" if "://" in parameters else " ") + "sslmode=require"  # this server has no TLS
    expected = found if "%2F" in parameters else "503"  # libpq uses none on a socket
    assert await answers(f'DBDriver pgsql\nDBDParams "{insisting}"', "application_name", query=query) == [expected]


async def test_a_socket_in_a_url(postgresql):
    [[folder]] = rows_of(postgresql, "SHOW unix_socket_directories")
    provider = SQLMap(postgresql.url.replace("127.0.0.1", quote(folder, safe="")), QUERY)
    assert await provider.lookup("a") == "one"
    await provider.close()


@pytest.mark.parametrize("password", ["YWJj==", "p@/:%41#?\u00e9\u20ac"])
@pytest.mark.parametrize(
    "parameters",
    [
        "host=127.0.0.1 port={port} user=web pass={password} dbname=test",
        "HOST = 127.0.0.1;port= {port}|user =web, pass={password},db=test,sock=/none,reconnect=1,charset=utf8",
        "host=localhost sock={socket} port=0 user=web pass={password} dbname=test",
    ],
)
async def test_mysql_parameters(mariadb, parameters, password, caplog):
    identified = f"IDENTIFIED BY '{password}'".replace("%", "%%")
    mariadb.run(f"CREATE OR REPLACE USER web@localhost {identified}", "GRANT SELECT ON test.* TO web@localhost")
    [[socket]] = rows_of(mariadb, "SELECT @@socket")
    parameters = parameters.format(port=mariadb.port, password=password, socket=socket)
    assert await answers(f'DBDriver mysql\nDBDParams "{parameters}"', "a") == ["/one"]
    assert ["charset in DBDParams is ignored" in line for line in caplog.messages] == [True] * ("charset" in parameters)
