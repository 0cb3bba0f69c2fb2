"""uvicorn, Apache and nginx on loopback, each on one core, and wrk on another."""

from __future__ import annotations

import json
import os
import re
import shutil
import signal
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tests.conformance.cases import HOST, Table, free_port, headers_of, send

from .cases import from_browser
from .results import CannotMeasure

OURS, ALONE = "uvicorn with asgi-rewrite", "uvicorn alone"
TURN = 0.25  # seconds; wrk goes on to its next tenth
SERVER_CORE, CLIENT_CORE = min(os.sched_getaffinity(0)), max(os.sched_getaffinity(0))


@dataclass
class Server:
    port: int
    pid: int


def program(name: str) -> str:
    found = shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin")
    if not found:
        raise CannotMeasure(f"{name} is missing: apt-get install apache2-bin nginx-light wrk")
    return found


@contextmanager
def running(command: list[str], port: int, core: int, env: dict[str, str] | None = None) -> Iterator[Server]:
    pinned = ["taskset", "-c", str(core), *command]
    with tempfile.TemporaryFile() as log:
        process = subprocess.Popen(pinned, env=os.environ | (env or {}), stdout=log, stderr=log, start_new_session=True)
        try:
            while not _listening(port):
                if process.poll() is not None:
                    log.seek(0)
                    raise CannotMeasure(f"{command[0]} did not start: {log.read().decode()}")
                time.sleep(0.01)
            yield Server(port, process.pid)
        finally:
            process.terminate()
            process.wait(60)


def _listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def uvicorn(options: dict[str, Any] | None, core: int = SERVER_CORE, *, factory: str = "make") -> Iterator[Server]:
    """Serves what a function of app.py makes of the options."""
    port = free_port()
    flags = f"--port {port} --loop uvloop --http httptools --no-access-log --no-proxy-headers"
    command = [sys.executable, "-m", "uvicorn", "--factory", f"benchmarks.app:{factory}", *flags.split()]
    with tempfile.NamedTemporaryFile("w") as file:  # a long list of rules does not fit in the environment
        json.dump(options, file)
        file.flush()
        with running(command, port, core, {"BENCH_OPTIONS": file.name}) as server:
            yield server


def apache(root: Path, config: str, modules: str = "rewrite") -> AbstractContextManager[Server]:
    """Its own files go into the folder above `root`."""
    port, home = free_port(), root.parent
    loads = "".join(
        f"LoadModule {name}_module /usr/lib/apache2/modules/mod_{name}.so\n"
        for name in ("mpm_event", "authz_core", *modules.split())
    )
    (home / "httpd.conf").write_text(
        f"{loads}Listen 127.0.0.1:{port}\nServerName {HOST}:80\nPidFile httpd.pid\nDefaultRuntimeDir .\n"
        f"ErrorLog /dev/null\nLogLevel crit\nUser www-data\nGroup www-data\nMaxKeepAliveRequests 0\nEnableMMAP Off\n"
        f"DocumentRoot {root}\n<Directory />\nAllowOverride None\n</Directory>\n{config}\n",
        encoding="utf-8",
    )
    return running([program("apache2"), "-DFOREGROUND", "-d", str(home), "-f", "httpd.conf"], port, SERVER_CORE)


def nginx(home: Path, rules: str) -> AbstractContextManager[Server]:
    port = free_port()
    rewrites = re.sub(r"RewriteRule (\S+) (\S+) \S+", r"rewrite \1 \2 permanent;", rules)
    folders = "".join(f"{kind}_temp_path {home};" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
    (home / "nginx.conf").write_text(
        f"daemon off; worker_processes 1; pcre_jit on; pid {home}/nginx.pid; events {{}}\n"
        f"http {{ access_log off; keepalive_requests 100000000; port_in_redirect off; {folders}\n"
        f"server {{ listen 127.0.0.1:{port};\n{rewrites} return 404; }} }}\n"
    )
    return running([program("nginx"), "-e", "/dev/null", "-c", f"{home}/nginx.conf"], port, SERVER_CORE)


def fetch(port: int, request: Table | str) -> tuple[int, str | None, bytes]:
    """The status, Location and body."""
    response, body = send(port, {"target": request} if isinstance(request, str) else request)
    return response.status, response.getheader("location"), body


def path_script(path: str) -> str:
    """For wrk: requests with a Host and no other header. `path` is Lua, in which `n` never repeats."""
    return f'function next_request(n) return "GET " .. {path} .. " HTTP/1.1\\r\\nHost: {HOST}\\r\\n\\r\\n" end'


def browser_script(requests: Sequence[Table]) -> str:
    """For wrk: the requests in turn, as `from_browser` makes them."""
    pairs = []
    for request in (from_browser(one, number="") for one in requests):
        head = f"{request.get('method', 'GET')} {request['target']}"
        tail = " HTTP/1.1\r\n" + "".join(f"{name}: {value}\r\n" for name, value in headers_of(request)) + "\r\n"
        pairs.append(f"{{{_lua(head)}, {_lua(tail)}}}")
    return (
        f"local all = {{{', '.join(pairs)}}}\n"
        "function next_request(n) local one = all[n % #all + 1] return one[1] .. n .. one[2] end"
    )


def _lua(text: str) -> str:
    return '"' + "".join(f"\\{byte:03}" for byte in text.encode()) + '"'


def wrk(port: int, script: str, seconds: float = TURN, connections: int = 16) -> tuple[int, float]:
    """Requests answered, and how many a second."""
    with tempfile.NamedTemporaryFile("w", suffix=".lua") as file:
        file.write(f"{script}\nlocal n = {time.time_ns() // 1000 % 10**12}\n")
        file.write("function request() n = n + 1 return next_request(n) end\n")
        file.flush()
        flags = f"-t1 -c{connections} -d60s --timeout 30s -s {file.name} http://127.0.0.1:{port}"
        command = ["taskset", "-c", str(CLIENT_CORE), "stdbuf", "-oL", program("wrk"), *flags.split()]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as process:
            # -d takes whole seconds only. Once wrk has said that it runs, an interrupt makes it stop and report.
            assert process.stdout
            output = process.stdout.readline()
            time.sleep(seconds)
            process.send_signal(signal.SIGINT)
            output += process.stdout.read()
    found = re.search(r"(\d+) requests in.*Requests/sec:\s+([\d.]+)", output, re.DOTALL)
    if not found or not int(found[1]):
        raise CannotMeasure(f"wrk got no answers: {output}")
    return int(found[1]), float(found[2])


class Race:
    """The servers take turns under wrk, after a round to warm up."""

    def __init__(self, servers: dict[str, Server], script: str, rounds: int) -> None:
        for server in servers.values():
            wrk(server.port, script, TURN / 2)
        self._rounds = [{name: wrk(server.port, script)[1] for name, server in servers.items()} for _ in range(rounds)]

    @property
    def rates(self) -> dict[str, float]:
        return {name: statistics.median(row[name] for row in self._rounds) for name in self._rounds[0]}

    def ratio(self, one: str, other: str) -> float:
        return statistics.median(row[one] / row[other] for row in self._rounds)
