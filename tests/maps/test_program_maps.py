import asyncio
import contextlib
import signal
import sys
import time
from pathlib import Path

import anyio
import psutil
import pytest
from helpers import all_at_once, ask, echo, error_of, eventually, lifespan, write
from needs import find
from processes import raw_request, start_server

from asgi_rewrite import ProgramMap, RewriteMiddleware
from asgi_rewrite.maps.child import ProgramError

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


EACH_READ = "import os, time\nwhile key := os.read(0, 1 << 16): time.sleep({}); os.write(1, key[:-1] + b'\\n')"
NODE = "process.stdin.on('data', chunk => console.log(chunk.toString().slice(0, -1)))"


@pytest.mark.parametrize("verify", [True, False])
@pytest.mark.parametrize(
    "command",
    [
        ["cat"],
        ["sh", "-c", 'while read -r key; do echo "$key"; done < /dev/stdin'],
        [sys.executable, "-c", EACH_READ.format(0)],
        [sys.executable, "-c", EACH_READ.format(0.003)],
        pytest.param(["node", "-e", NODE], marks=pytest.mark.skipif(not find("node"), reason="needs Node")),
    ],
    ids=["cat", "bytes", "chunks", "slow chunks", "node"],
)
async def test_however_a_program_reads(command, verify, caplog):
    provider = ProgramMap(command, verify=verify)
    keys = ["", *("x" * size for size in (4095, 4096, 8191)), *(f"k{n}" for n in range(50))]
    assert await all_at_once([provider.lookup(key) for key in keys]) == keys
    await provider.close()
    assert not caplog.messages


async def test_keys_that_go_in_pieces():
    keys = ["x" * 9000, "a", "y" * 40_000, "b"]
    by_lines, by_chunks = ProgramMap(["cat"]), ProgramMap([sys.executable, "-c", EACH_READ.format(0.01)])
    assert [await by_lines.lookup(key) for key in keys] == keys
    for key in keys:
        with contextlib.suppress(ProgramError):
            assert (await by_chunks.lookup(key))[0] == key[0]
        assert await by_chunks.lookup("next") == "next"
    await by_lines.close()
    await by_chunks.close()


@pytest.mark.parametrize("key", ["next", "", "x" * 5000, "x" * 9000], ids=len)
async def test_a_late_line_is_known_though_the_key_has_been_read_since(key):
    script = 'while read -r k; do [ "$k" = a ] || sleep 0.3; echo "$k"; [ "$k" = a ] && sleep 0.05 && echo extra; done'
    provider = ProgramMap(["sh", "-c", script])
    assert await provider.lookup("a") == "a"
    asyncio.get_running_loop().call_later(0.01, time.sleep, 0.15)  # a busy server looks only afterwards
    assert await provider.lookup(key) == key
    await provider.close()


async def test_a_program_that_ends_after_each_answer():
    provider = ProgramMap(["sh", "-c", 'read -r key; sleep 0.02; echo "$key"'])
    for key in "ab":
        asyncio.get_running_loop().call_later(0.01, time.sleep, 0.15)  # it has ended when we look
        assert await provider.lookup(key) == key
    await provider.close()


async def test_verify_off_is_still_an_option():
    assert await key_of(RewriteMiddleware(echo, rules=rules("verify=off")), "a") == "/a"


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
