import asyncio
import signal
import sys
from pathlib import Path

import anyio
import psutil
import pytest
from helpers import all_at_once, ask, echo, error_of, eventually, lifespan, write
from processes import raw_request, start_server

from asgi_rewrite import ProgramMap, RewriteMiddleware

PROGRAM = Path(__file__).parent.parent / "apps/map_program.py"


def rules(options=""):
    return f'RewriteMap m "prg:{sys.executable} {PROGRAM}" {options}\nRewriteRule ^/m/(.*) /${{m:$1|miss@0}}\n'


async def key_of(app, key):
    return (await ask(app, f"/m/{key}")).partition("@")[0]


async def pid_of(app, key="a"):
    return int((await ask(app, f"/m/{key}")).partition("@")[2])


def is_running(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.parametrize("fault", ["crash", "hang", "twice", "late"])
def test_no_caller_gets_anothers_answer(fault, backend):
    async def main():
        app = RewriteMiddleware(echo, rules=rules(), map_timeout=1.5)
        async with lifespan(app):
            first = await pid_of(app)
            keys = [fault, *(f"k{n}" for n in range(10))]
            answers = await all_at_once([key_of(app, key) for key in keys])
            assert all(answer in (f"/{key}", "503") for key, answer in zip(keys, answers, strict=True))
            assert answers[0] == "503" or fault in ("late", "twice")
            assert answers[1:] == [f"/{key}" for key in keys[1:]] or fault == "hang"
            assert await key_of(app, "after") == "/after"
            assert not is_running(first)

    anyio.run(main, backend=backend)


async def test_a_cancelled_request_leaves_no_answer_behind():
    app = RewriteMiddleware(echo, rules=rules())
    async with lifespan(app):
        await pid_of(app)
        task = asyncio.create_task(ask(app, "/m/slow"))
        await anyio.sleep(0.05)
        task.cancel()
        assert await key_of(app, "next") == "/next"


async def test_a_program_that_was_killed_is_replaced_unnoticed():
    app = RewriteMiddleware(echo, rules=rules())
    async with lifespan(app):
        psutil.Process(await pid_of(app)).kill()
        await anyio.sleep(0.1)
        assert await key_of(app, "a") == "/a"


async def test_restarts_back_off(tmp_path):
    write(tmp_path, {"m.sh": "#!/bin/sh\necho >> starts\n"})
    app = RewriteMiddleware(echo, rules=f"RewriteMap m prg:{tmp_path}/m.sh\nRewriteRule ^ /${{m:a}}", map_timeout=1)
    async with lifespan(app):
        assert set(await all_at_once([ask(app, "/") for _ in range(100)])) == {"503"}
    assert 2 <= len((tmp_path / "starts").read_text()) <= 12


async def test_a_pool_and_keys_that_would_break_the_protocol():
    app = RewriteMiddleware(echo, rules=rules("processes=3"))
    async with lifespan(app):
        pids = set(await all_at_once([pid_of(app, "slow") for _ in range(6)]))
        assert [await key_of(app, key) for key in ("a%0Acrash", "a%0Dcrash", "")] == ["/miss", "/miss", "/"]
        assert len(pids) == 3
        assert all(map(is_running, pids))
    assert not any(map(psutil.pid_exists, pids))


async def test_standard_error_goes_to_the_log(caplog):
    app = RewriteMiddleware(echo, rules=rules())
    async with lifespan(app):
        assert await key_of(app, "noisy") == "/noisy"
    assert caplog.messages[0].endswith(": complaint")


async def test_a_program_that_takes_each_read_for_a_key():
    code = "import os\nwhile key := os.read(0, 99): os.write(1, key.strip().upper() + b'\\n')"
    provider = ProgramMap([sys.executable, "-c", code], verify=False)
    assert [await provider.lookup(key) for key in "ab"] == ["A", "B"]
    await provider.close()


def test_no_child_outlives_its_event_loop(backend):
    app = RewriteMiddleware(echo, rules=rules())
    for key in ("a", "stubborn"):
        assert not is_running(anyio.run(pid_of, app, key, backend=backend))


@pytest.mark.parametrize(
    ("server", "how"), [("uvicorn", signal.SIGKILL), ("uvicorn", signal.SIGTERM), ("daphne", signal.SIGTERM)]
)
async def test_no_child_outlives_the_server(server, how, tmp_path):
    process = start_server(server, "apps.front:app", {"RULES": f"{write(tmp_path, {'r': rules()})}/r"})
    try:
        process.wait_until(process.listens)
        pid = int(raw_request(process.port, "/m/stubborn").text.partition("@")[2])
    finally:
        process.stop(how)

    async def gone():
        return not is_running(pid)

    await eventually(gone)


async def test_a_reload_ends_the_old_program(tmp_path, eager):
    app = RewriteMiddleware(echo, config=write(tmp_path, {"r": rules()}) / "r", reload=True)
    async with lifespan(app):
        old = await pid_of(app)
        write(tmp_path, {"r": rules() + "# edited"})
        assert await pid_of(app) != old
        assert not is_running(old)


async def test_a_script_beside_the_rules(tmp_path):
    write(tmp_path, {"r": rules().replace(str(PROGRAM), "map.py"), "map.py": PROGRAM.read_text()})
    assert await key_of(RewriteMiddleware(echo, config=tmp_path / "r"), "a") == "/a"


def test_bad_declarations(tmp_path):
    assert "chmod +x" in error_of(f"RewriteMap m prg:{write(tmp_path, {'m': ''})}/m")
    assert "unknown option pool=2" in error_of(rules("pool=2"))
    assert "at least one process" in error_of(rules("processes=0"))
