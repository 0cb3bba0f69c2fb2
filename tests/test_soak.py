"""Load while map programs are killed, the database restarts and rules are edited. In full: pytest -s --soak 100000."""

import asyncio
import contextlib
import sys
from collections import Counter

import psutil
from helpers import eventually, write
from needs import needs_postgresql
from processes import TESTS, Database, serving, start_server

CLIENTS, ROUNDS = 8, 10


PROGRAM = TESTS / "apps/map_program.py"


def rules(database, upstream, version):
    return f"""{database.directives}
        RewriteMap program "prg:{sys.executable} {PROGRAM}" processes=2
        RewriteMap sql "dbd:SELECT v FROM t WHERE k = %s"
        RewriteRule ^/program/(.*) /${{program:$1}} [L]
        RewriteRule ^/sql/(.*) /${{sql:$1}} [L]
        RewriteRule ^/proxy/(.*) http://127.0.0.1:{upstream.port}/$1 [P]
        RewriteRule ^/rules/(.*) /{version}/$1
        RewriteRule ^/{version}/(.*) /whole-$1
    """


def question(number):
    return [
        (f"/program/k{number}", f"/k{number}@"),
        (f"/sql/{number % 1000}", f"/v{number % 1000}."),
        (f"/proxy/p{number}", f'{{"target":"/p{number}?"'),
        (f"/rules/{number}.", f"/whole-{number}."),
    ][number % 4]


async def client(port, numbers, tally):
    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    for number in numbers:
        path, wanted = question(number)
        writer.write(f"GET {path} HTTP/1.1\r\nHost: a.test\r\n\r\n".encode())
        head = (await reader.readuntil(b"\r\n\r\n")).decode()
        body = (await reader.readexactly(int(head.partition("content-length: ")[2].split()[0]))).decode()
        closed = head.startswith("HTTP/1.1 503") and path.startswith(("/program", "/sql"))
        tally["right" if body.startswith(wanted) else "503" if closed else f"wrong: {path} {body}"] += 1
    writer.close()


@needs_postgresql
async def test_soak(tmp_path, pytestconfig):
    size, tally, readings = pytestconfig.getoption("soak") // ROUNDS, Counter(), []
    with contextlib.ExitStack() as stack:
        database = Database("postgresql")
        stack.callback(database.remove)
        database.run("CREATE TABLE t AS SELECT n::text k, 'v' || n || '.' v FROM generate_series(0, 999) n")
        upstream = stack.enter_context(serving(start_server("uvicorn", "apps.upstream:app")))
        write(tmp_path, {"r": rules(database, upstream, "first")})
        front = stack.enter_context(serving(start_server("uvicorn", "apps.front:app", {"RULES": str(tmp_path / "r")})))
        process = psutil.Process(front.process.pid)

        def do_harm(number):
            for child in process.children():
                with contextlib.suppress(psutil.NoSuchProcess):
                    if str(PROGRAM) in child.cmdline():
                        child.kill()
            write(tmp_path, {"r": rules(database, upstream, f"version{number}") + "Broken" * (number % 3 == 2)})
            database.stop()
            database.start()

        for number in range(ROUNDS):
            numbers = iter(range(number * size, (number + 1) * size))
            clients = [client(front.port, numbers, tally) for _ in range(CLIENTS)]
            await asyncio.gather(*clients, asyncio.to_thread(do_harm, number))
            readings.append((process.memory_info().rss >> 20, process.num_fds(), len(process.children())))

        async def has_noticed_the_edit():
            await client(front.port, [3], Counter())
            return "last good ones stay" in front.output

        write(tmp_path, {"r": "Broken"})  # a round can be over before the file is looked at again
        await eventually(has_noticed_the_edit)
    print(f"\n{dict(tally)}\nMB, descriptors and children after each round: {readings}")
    assert set(tally) <= {"right", "503"}
    assert tally["right"] > 0.6 * size * ROUNDS
    memory, descriptors, children = zip(*readings, strict=True)
    assert memory[-1] - memory[2] <= 8
    # Pools fill and empty, so these move within a bound: 8 database and 8 upstream connections, and 2 programs.
    assert max(descriptors) <= min(descriptors) + 8 + CLIENTS + 2 * 4 + CLIENTS
    assert max(children) <= 4
