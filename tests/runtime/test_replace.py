import contextlib
import sys
import threading
from pathlib import Path

import anyio
import httpx
import psutil
import pytest
from anyio.from_thread import start_blocking_portal
from helpers import all_at_once, ask, call, echo, eventually, lifespan, scope_of, write

from asgi_rewrite import ConfigError, Engine, RewriteMap, RewriteMiddleware, dialects

PROGRAM = f'RewriteMap p "prg:{sys.executable} -S {Path(__file__).parents[1] / "apps/map_program.py"}"\n'


class Watched(RewriteMap):
    def __init__(self, answer="/new"):
        self.answer, self.events = answer, []

    async def open(self):
        self.events.append("open")

    async def close(self):
        self.events.append("close")

    async def lookup(self, key):
        return self.answer


class Gate(RewriteMap):
    """Keeps a request under way for as long as the test likes."""

    def __init__(self):
        self.reached, self.opened = anyio.Event(), anyio.Event()

    async def lookup(self, key):
        self.reached.set()
        await self.opened.wait()
        return key


def programs():
    found = set()
    for child in psutil.Process().children():
        with contextlib.suppress(psutil.NoSuchProcess):  # another thread may be ending it
            if "map_program" in " ".join(child.cmdline()):
                found.add(child.pid)
    return found


@pytest.fixture(autouse=True)
def _no_process_is_left():
    before = {child.pid for child in psutil.Process().children()}
    yield
    assert {child.pid for child in psutil.Process().children()} <= before


def test_rules_and_config_take_each_others_place(tmp_path, backend):
    async def main():
        app = RewriteMiddleware(echo, rules="RewriteRule ^/a /one", maps={"m": {"a": "kept"}}, strict=True)
        await app.engine.replace(config=write(tmp_path, {"r.conf": "RewriteRule ^/a /${m:a}"}) / "r.conf")
        assert await ask(app, "/a") == "/kept"
        await app.engine.replace(rules="")
        assert await ask(app, "/a") == "/a"
        with pytest.raises(ConfigError):  # a warning, and strict has stayed
            await app.engine.replace(rules="RewriteRule ^a$ /b")

    anyio.run(main, backend=backend)


@pytest.mark.parametrize(
    ("given", "error"),
    [
        ({"rules": "RewriteRule ^/a /two [X]"}, ConfigError),
        ({"config": "missing.conf"}, ConfigError),
        ({"rules": "RewriteRule ^/a /two", "redirects": {"/b": "/c\nd"}}, ConfigError),
        ({}, TypeError),
        ({"rules": "", "config": "r.conf"}, TypeError),
        ({"rules": Path("r.conf")}, TypeError),
        ({"redirects": 5}, TypeError),
    ],
)
async def test_what_is_wrong_changes_nothing(given, error):
    app = RewriteMiddleware(echo, rules="RewriteRule ^/a /one")
    with pytest.raises(error):
        await app.engine.replace(**given)
    assert await ask(app, "/a") == "/one"
    await app.engine.replace(rules="RewriteRule ^/a /three")
    assert await ask(app, "/a") == "/three"


@pytest.mark.parametrize("dialect", dialects.NAMES)
async def test_what_is_not_named_is_not_read_again(tmp_path, dialect):
    write(tmp_path, {"r.conf": "RewriteRule ^/?a /one", "t.csv": "/b,/two\n"})
    first, second = (
        RewriteMiddleware(echo, config=tmp_path / "r.conf", redirects=tmp_path / "t.csv", dialect=dialect) for _ in "12"
    )
    write(tmp_path, {"r.conf": "RewriteRule (", "t.csv": "/b,/x,999\n"})
    await first.engine.replace(redirects={"/b": 410})
    await second.engine.replace(rules="RewriteRule ^/?a /three")
    assert [await ask(first, "/a"), await ask(first, "/b")] == ["/one", "410"]
    assert await ask(second, "/a") == "/three"
    assert (await ask(second, "/b")).endswith("/two")
    assert list(second.engine.hits().values()) == [1, 1]
    await first.engine.replace(redirects={})
    assert await ask(first, "/b") == "/b"


async def test_a_new_table_leaves_programs_running(tmp_path, eager):
    write(tmp_path, {"r.conf": PROGRAM + "RewriteRule ^/a /${p:a}", "t.csv": "/b,/two\n"})
    app = RewriteMiddleware(echo, config=tmp_path / "r.conf", redirects=tmp_path / "t.csv", reload=True)
    async with app.engine:
        answer = await ask(app, "/a")
        write(tmp_path, {"t.csv": "/b,,410\n"})
        assert [await ask(app, "/b"), await ask(app, "/a")] == ["410", answer]
        await app.engine.replace(redirects={"/c": 410})
        assert [await ask(app, "/c"), await ask(app, "/a")] == ["410", answer]


async def test_it_compiles_off_the_loop(monkeypatch):
    engine, threads, load = Engine(rules=""), [], dialects.load_rules
    monkeypatch.setattr(dialects, "load_rules", lambda options: threads.append(threading.get_ident()) or load(options))
    await engine.replace(rules="Redirect /a /b")
    assert len(threads) == 1
    assert threads != [threading.get_ident()]


async def test_calls_take_effect_in_their_order():
    app = RewriteMiddleware(echo, rules="")
    long = "".join(f"RewriteRule ^/{n}$ /x\n" for n in range(1000))
    changes = [{"rules": long}, {"redirects": {"/b": 410}}, {"rules": "RewriteRule ^/a /last"}]
    await all_at_once([app.engine.replace(**change) for change in changes])
    assert [await ask(app, target) for target in ("/a", "/b", "/1")] == ["/last", "410", "/1"]


async def test_reload_follows_what_is_in_force(tmp_path, eager):
    write(tmp_path, {"1.conf": "RewriteRule ^/a /one", "2.conf": "RewriteRule ^/a /two"})
    app = RewriteMiddleware(echo, config=tmp_path / "1.conf", reload=True)
    write(tmp_path, {"1.conf": "RewriteRule ^/a /edited"})
    await all_at_once([ask(app, "/a"), app.engine.replace(config=tmp_path / "2.conf"), ask(app, "/a")])
    write(tmp_path, {"1.conf": "RewriteRule ^/a /ignored"})
    assert await ask(app, "/a") == "/two"
    write(tmp_path, {"2.conf": "RewriteRule ^/a /followed"})
    assert await ask(app, "/a") == "/followed"


async def test_an_edit_that_waited_for_a_broken_one_is_not_lost(tmp_path, eager):
    write(tmp_path, {"r.conf": "RewriteRule ^/a /one", "t.csv": "/b,/two\n"})
    app = RewriteMiddleware(echo, config=tmp_path / "r.conf", redirects=tmp_path / "t.csv", reload=True)
    write(tmp_path, {"r.conf": "RewriteRule (", "t.csv": "/b,,410\n"})
    assert await ask(app, "/a") == "/one"
    write(tmp_path, {"r.conf": "RewriteRule ^/a /mended"})
    assert [await ask(app, "/a"), await ask(app, "/b")] == ["/mended", "410"]


@pytest.mark.parametrize("how", ["replace", "reload"])
def test_a_request_under_way_keeps_its_rules_and_their_program(tmp_path, eager, backend, how):
    async def main():
        gate, own = Gate(), Watched()
        write(tmp_path, {"r.conf": PROGRAM + "RewriteRule ^/a /old/${gate:a}/${p:a}"})
        app = RewriteMiddleware(echo, config=tmp_path / "r.conf", maps={"gate": gate, "own": own}, reload=True)

        async def change():
            await gate.reached.wait()
            await app.engine.replace(redirects={"/b": 410})  # a version between, which shares the program
            if how == "reload":
                write(tmp_path, {"r.conf": "RewriteRule ^/a /new"})
            else:
                await app.engine.replace(rules="RewriteRule ^/a /new")
            assert await ask(app, "/a") == "/new"
            assert programs() == {program}
            gate.opened.set()

        async with lifespan(app):
            (program,) = programs()
            answer, _ = await all_at_once([ask(app, "/a"), change()])
            assert answer == f"/old/a/a@{program}"
            assert not programs()
            assert own.events == ["open"]
        assert own.events == ["open", "close"]

    anyio.run(main, backend=backend)


async def test_a_cancelled_request_lets_go_too():
    gate = Gate()
    engine = Engine(rules=PROGRAM + "RewriteRule ^/a /${gate:a}", maps={"gate": gate})
    async with engine:
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(engine.decide, scope_of("/a"))
            await gate.reached.wait()
            await engine.replace(rules="")
            assert programs()
            tasks.cancel_scope.cancel()
        assert not programs()


async def test_maps_that_do_not_open_leave_the_old_rules(tmp_path):
    write(tmp_path, {"broken": "#!/no/such/shell\n"})
    app = RewriteMiddleware(echo, rules="RewriteRule ^/a /one")
    with pytest.raises(ConfigError, match="<rules>:2: map q did not open"):
        await app.engine.replace(rules=f"{PROGRAM}RewriteMap q prg:{tmp_path}/broken\nRewriteRule ^/a /two")
    assert not programs()
    assert await ask(app, "/a") == "/one"


async def test_a_map_of_redirects_is_closed_when_nothing_uses_it():
    first, second, own = Watched(), Watched(), Watched()
    async with Engine(redirects=first, maps={"own": own}) as engine:
        await engine.replace(rules="")
        await engine.replace(redirects=first)
        assert first.events == ["open"]
        for redirects in (own, second):
            await engine.replace(redirects=redirects)
        assert (first.events, second.events, own.events) == (["open", "close"], ["open"], ["open"])
    assert second.events == own.events == ["open", "close"]


async def test_programs_end_in_every_loop(backend):
    async def only_one_is_left():
        return len(programs()) == 1

    rules = PROGRAM + "RewriteRule ^/a /${p:a}"
    async with Engine(rules=rules) as engine:
        with start_blocking_portal(backend) as other_loop:
            other_loop.call(engine.decide, scope_of("/a"))
            old = programs()
            assert len(old) == 2
            await engine.replace(rules=rules)
            await eventually(only_one_is_left)
            assert not programs() & old


def test_under_load_no_answer_is_wrong(backend, caplog):
    def rules(n):
        return f"{PROGRAM}RewriteRule ^/(\\d+)$ /{n}/${{p:$1}}\nRewriteRule ^/(.*) /$1/${{p:again}}/{n}"

    app, pids, answers, in_force = RewriteMiddleware(echo, rules=rules(0)), {}, [], [0]

    async def client(key):
        while in_force[0] < 12:
            earliest = in_force[0]
            _, first, one, two, last = (await ask(app, f"/{key}")).split("/")
            pid = one.partition("@")[2]
            assert (one, two, last) == (f"{key}@{pid}", f"again@{pid}", first)
            assert int(first) >= earliest
            assert pids.setdefault(first, pid) == pid
            answers.append(first)

    async def operator():
        for n in range(1, 13):
            await app.engine.replace(rules=rules(n))
            in_force[0] = n
            await anyio.sleep(0.02)

    async def main():
        async with lifespan(app):
            await all_at_once([operator(), *(client(key) for key in range(30))])
            assert len(programs()) == 1

    anyio.run(main, backend=backend)
    assert len(set(pids.values())) == len(pids) > 6
    assert not caplog.messages


async def test_an_error_document_comes_from_the_rules_that_the_request_began_on():
    gate = Gate()

    async def upstream(request):
        await gate.lookup("")
        raise httpx.ConnectError("down")

    rules = PROGRAM + "ErrorDocument 502 /page\nRewriteRule ^/a http://up.test/ [P]\nRewriteRule ^/page /old/${p:x}"
    app = RewriteMiddleware(echo, rules=rules, modules="errors", proxy_transport=httpx.MockTransport(upstream))

    async def change():
        await gate.reached.wait()
        await app.engine.replace(rules="RewriteRule ^/page /new\nRewriteRule ^/a http://up.test/ [P]")
        gate.opened.set()

    async with lifespan(app):
        reply, _ = await all_at_once([call(app, "/a"), change()])
        assert (reply.status, reply.text.partition("@")[0]) == (502, "/old/x")
        assert not programs()
    assert list(app.engine.hits().values()) == [0, 1]
