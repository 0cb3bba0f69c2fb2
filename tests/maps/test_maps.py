import subprocess
import traceback

import anyio
import pytest
from helpers import all_at_once, ask, comes_to, echo, error_of, lifespan, write
from needs import find, needs_httxt2dbm

from asgi_rewrite import CachedMap, ProgramMap, RewriteMap, RewriteMiddleware, SQLMap
from asgi_rewrite.base.interrupts import Failure
from asgi_rewrite.maps.base import as_map
from asgi_rewrite.maps.handle import MapHandle

RULE = "RewriteRule ^/m/(.*) /${m:$1|miss} [L]\n"


class Recording(RewriteMap):
    def __init__(self):
        self.events = []

    async def open(self):
        await anyio.sleep(0.001)
        self.events.append("open")

    async def close(self):
        await anyio.sleep(0.001)
        self.events.append("close")

    async def lookup(self, key):
        self.events.append(key)
        await anyio.sleep(600 if key == "hang" else 0.02)
        if key == "fail":
            raise RuntimeError("line one\nline two")
        return {"none": None, "wrong": 1.5}.get(key, key.upper())


def using(provider, rules=RULE, **options):
    return RewriteMiddleware(echo, rules=rules, maps={"m": provider}, **options)


async def test_a_function_and_a_live_mapping():
    async def double(key):
        return key * 2

    table = {}
    by_function, by_table = using(double), using(table)
    assert [await ask(by_function, "/m/%C3%A9"), await ask(by_table, "/m/a")] == ["/\u00e9\u00e9", "/miss"]
    table["a"] = "b"
    assert await ask(by_table, "/m/a") == "/b"


async def test_a_map_from_python_replaces_the_declared_one():
    assert await ask(using({"a": "b"}, "RewriteMap m txt:/none\n" + RULE), "/m/a") == "/b"


def test_opened_and_closed_with_the_lifespan(backend):
    provider = Recording()

    async def main():
        app = using(provider)
        async with lifespan(app):
            assert provider.events == ["open"]
            assert await ask(app, "/m/a") == "/A"
        assert provider.events == ["open", "a", "close"]

    anyio.run(main, backend=backend)
    assert provider.events == ["open", "a", "close"]


def test_opened_and_closed_in_each_loop_without_one(backend):
    provider = Recording()
    app = using(provider)
    for _ in range(2):
        assert anyio.run(lambda: all_at_once([ask(app, "/m/a"), ask(app, "/m/a")]), backend=backend) == ["/A"] * 2
    assert provider.events == ["open", "a", "a", "close"] * 2


async def test_a_map_that_does_not_open_fails_the_start_and_closes_the_others():
    class Broken(Recording):
        async def open(self):
            raise OSError("no route")

    other = Recording()
    async with lifespan(RewriteMiddleware(echo, rules="", maps={"other": other, "m": Broken()})) as answer:
        assert answer["type"] == "lifespan.startup.failed"
        assert "no route" in answer["message"]
    assert other.events == ["open", "close"]
    assert await ask(using(Broken()), "/m/a") == "503"


@pytest.mark.parametrize(
    ("key", "said"), [("fail", "RuntimeError"), ("hang", "no answer within"), ("wrong", "not float")]
)
async def test_a_failure_is_never_a_miss(key, said, caplog):
    app = using(Recording(), "\nRewriteCond ${m:$1} .\nRewriteRule ^/m/(.*) - [F]", map_timeout=0.3)
    assert await ask(app, f"/m/{key}") == "503"
    [message] = caplog.messages
    assert message.startswith("<rules>:2: 503 ")
    assert said in message
    assert message.isprintable()


async def cause_of_failure(provider):
    handle = MapHandle("m", as_map(provider), 20)
    with pytest.raises(Failure) as raised:
        handle.peek(b"fail", {})
        await handle.fetch(b"fail", {})
    await handle.close()
    return raised.value.__cause__


async def test_only_a_bug_in_the_users_code_comes_with_its_traceback(tmp_path):
    def buggy(key):
        raise RuntimeError(key)

    class Table(dict):
        get = staticmethod(buggy)

    for provider in (Recording(), buggy, Table(), CachedMap(Recording()), CachedMap(CachedMap(buggy))):
        cause = await cause_of_failure(provider)
        assert isinstance(cause, RuntimeError)
        assert traceback.extract_tb(cause.__traceback__)[-1].filename == __file__
    no_database = SQLMap(tmp_path / "none.db", "SELECT %s")
    for provider in (no_database, CachedMap(no_database), ProgramMap(["false"])):
        assert await cause_of_failure(provider) is None


async def test_each_look_up_is_made_once_and_effects_happen_once():
    provider = Recording()
    rules = "RewriteRule ^ - [E=N:%{ENV:N}x,E=A:${m:a}]\nRewriteRule ^/(.*) /${m:${m:$1}}-${m:a}-%{ENV:N}%{ENV:A}"
    assert await ask(using(provider, rules), "/b") == "/B-A-xA"
    assert provider.events == ["open", "a", "b", "B", "a"]


async def test_many_look_ups_in_one_request(caplog):
    async def shorter(key):
        return key[1:]

    app = using(shorter, "RewriteRule ^/(x+)$ /${m:$1} [N]")
    assert await ask(app, "/" + "x" * 200) == "/"


async def test_a_slow_look_up_holds_up_no_other_request():
    app = using(Recording())
    async with anyio.create_task_group() as tasks:
        tasks.start_soon(ask, app, "/m/hang")
        await anyio.sleep(0.01)
        assert [await ask(app, "/other"), await ask(app, "/m/a")] == ["/other", "/A"]
        tasks.cancel_scope.cancel()


def test_the_cache_asks_once_and_remembers_misses(backend):
    provider = Recording()

    async def main():
        app = using(CachedMap(provider))
        for _ in range(2):
            assert set(await all_at_once([ask(app, f"/m/{key}") for key in ["a", "none"] * 20])) == {"/A", "/miss"}
        assert await all_at_once([ask(app, "/m/fail") for _ in range(5)]) == ["503"] * 5
        assert await ask(app, "/m/fail") == "503"

    anyio.run(main, backend=backend)
    assert sorted(provider.events) == ["a", "close", "fail", "fail", "none", "open"]


async def test_the_cache_is_bounded_in_size_and_time():
    provider = Recording()
    small, brief = CachedMap(provider, size=2), CachedMap(provider, ttl=0.01)
    for key in "abacab":
        await small.lookup(key)
    small.clear()
    await small.lookup("b")
    for _ in range(2):
        await brief.lookup("z")
        await anyio.sleep(0.02)
    assert "".join(provider.events) == "abcbbzz"


async def test_the_cache_survives_the_asker_leaving():
    cached = CachedMap(Recording())

    async def impatient():
        with anyio.move_on_after(0.005):
            await cached.lookup("a")

    assert await all_at_once([impatient(), cached.lookup("a"), cached.lookup("a")]) == [None, "A", "A"]


@pytest.mark.parametrize("kind", ["txt", "rnd"])
async def test_a_text_map_follows_edits_and_outlives_its_file(kind, tmp_path, eager, caplog):
    app = RewriteMiddleware(echo, rules=f"RewriteMap m {kind}:{write(tmp_path, {'m': 'a one'})}/m\n{RULE}")
    write(tmp_path, {"m": "a two"})
    await comes_to(app, "/m/a", "/two")
    (tmp_path / "m").unlink()
    assert [await ask(app, "/m/a") for _ in range(3)] == ["/two"] * 3
    write(tmp_path, {"m": "a three"})
    await comes_to(app, "/m/a", "/three")
    [message] = caplog.messages
    assert "last good contents" in message


@pytest.mark.parametrize("kind", ["txt", "rnd"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-16", "utf-32"])
async def test_byte_order_marks_are_no_part_of_a_key(kind, encoding, tmp_path, caplog):
    write(tmp_path, {"m": "\ufeffa one\r\n\ufeff# joined\r\n\ufeffb two\r\n".encode(encoding)})
    app = RewriteMiddleware(echo, rules=f"RewriteMap m {kind}:{tmp_path}/m\n{RULE}")
    assert [await ask(app, f"/m/{key}") for key in ("a", "b", "%EF%BB%BF%23")] == ["/one", "/two", "/miss"]
    assert not caplog.messages


async def test_rnd_takes_every_choice(tmp_path):
    app = RewriteMiddleware(echo, rules=f"RewriteMap m rnd:{write(tmp_path, {'m': 'a x|y|z'})}/m\n{RULE}")
    assert {await ask(app, "/m/a") for _ in range(200)} == {"/x", "/y", "/z"}


async def test_a_million_lines(tmp_path, eager):
    text = "".join(f"key{n} value{n}\n" for n in range(1_000_000))
    app = RewriteMiddleware(echo, rules=f"RewriteMap m txt:{write(tmp_path, {'m': text})}/m\n{RULE}")
    assert await ask(app, "/m/key999999") == "/value999999"
    write(tmp_path, {"m": text + "last new"})
    await comes_to(app, "/m/last", "/new")


def convert(folder, kind, lines):
    write(folder, {"m.txt": lines})
    subprocess.run([find("httxt2dbm"), "-f", kind, "-i", folder / "m.txt", "-o", folder / "m"], check=True)


@needs_httxt2dbm
@pytest.mark.parametrize("spelling", ["dbm", "dbm=sdbm"])
async def test_sdbm_from_httxt2dbm(spelling, tmp_path, eager):
    convert(tmp_path, "SDBM", "".join(f"key{n} value{n * 7}\n" for n in range(5000)))
    app = RewriteMiddleware(echo, rules=f"RewriteMap m {spelling}:{tmp_path}/m\n{RULE}")
    assert [await ask(app, f"/m/key{n}") for n in range(5001)] == [*(f"/value{n * 7}" for n in range(5000)), "/miss"]
    convert(tmp_path, "SDBM", "\ufefffirst marked\nkey1 changed\n")
    await comes_to(app, "/m/key1", "/changed")
    assert await ask(app, "/m/first") == "/marked"


@needs_httxt2dbm
def test_another_dbm_format_says_how_to_convert(tmp_path):
    convert(tmp_path, "DB", "a b\n")
    assert "httxt2dbm -f SDBM" in error_of(f"RewriteMap m dbm:{tmp_path}/m")
    assert "damaged" in error_of(f"RewriteMap m dbm:{write(tmp_path, {'x.pag': 'text' * 256})}/x")
