"""uvicorn, Apache and nginx on loopback, each on one core, and wrk on another."""

from __future__ import annotations

import http.client
import json
import os
import re
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

SERVER_CORE, CLIENT_CORE = min(os.sched_getaffinity(0)), max(os.sched_getaffinity(0))


@dataclass
class Server:
    port: int
    pid: int


def program(name: str) -> str:
    found = shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin")
    return found or sys.exit(f"{name} is missing: apt-get install apache2-bin nginx-light wrk")


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


@contextmanager
def running(command: list[str], port: int, core: int, env: dict[str, str] | None = None) -> Iterator[Server]:
    pinned = ["taskset", "-c", str(core), *command]
    with tempfile.TemporaryFile() as log:
        process = subprocess.Popen(pinned, env=os.environ | (env or {}), stdout=log, stderr=log, start_new_session=True)
        try:
            while not _listening(port):
                if process.poll() is not None:
                    log.seek(0)
                    raise RuntimeError(f"{command[0]} did not start: {log.read().decode()}")
                time.sleep(0.01)
            yield Server(port, process.pid)
        finally:
            process.terminate()
            process.wait(60)


def _listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def uvicorn(options: dict[str, Any] | None, core: int = SERVER_CORE) -> AbstractContextManager[Server]:
    port = free_port()
    flags = (
        f"--factory benchmarks.app:make --port {port} --loop uvloop --http httptools --no-access-log --no-proxy-headers"
    )
    return running(
        [sys.executable, "-m", "uvicorn", *flags.split()], port, core, {"BENCH_OPTIONS": json.dumps(options)}
    )


def apache(home: Path, root: Path, rules: str, *, htaccess: bool = False) -> AbstractContextManager[Server]:
    port = free_port()
    modules = "".join(
        f"LoadModule {name}_module /usr/lib/apache2/modules/mod_{name}.so\n"
        for name in ("mpm_event", "authz_core", "rewrite")
    )
    (home / "httpd.conf").write_text(
        f"{modules}Listen 127.0.0.1:{port}\nServerName example.com\nPidFile httpd.pid\nDefaultRuntimeDir .\n"
        f"ErrorLog /dev/null\nUser www-data\nGroup www-data\nMaxKeepAliveRequests 0\nDocumentRoot {root}\n"
        f"<Directory />\nAllowOverride None\n</Directory>\n"
        f"<Directory {root}>\nAllowOverride {'All' if htaccess else 'None'}\n</Directory>\n{rules}"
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


def fetch(port: int, path: str) -> tuple[int, str | None, bytes]:
    with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=30)) as connection:
        connection.request("GET", path, headers={"Host": "example.com"})
        response = connection.getresponse()
        return response.status, response.getheader("location"), response.read()


def wrk(port: int, path: str, seconds: int, connections: int = 16) -> tuple[int, float]:
    """Requests answered, and how many a second. `path` is Lua, in which `n` is a number that never repeats."""
    with tempfile.NamedTemporaryFile("w", suffix=".lua") as script:
        script.write(f"n = {time.time_ns() // 1000 % 10**12}\nrequest = function()\n  n = n + 1\n")
        script.write(f'  return "GET " .. {path} .. " HTTP/1.1\\r\\nHost: example.com\\r\\n\\r\\n"\nend\n')
        script.flush()
        flags = f"-t1 -c{connections} -d{seconds}s --timeout 30s -s {script.name} http://127.0.0.1:{port}"
        command = ["taskset", "-c", str(CLIENT_CORE), program("wrk"), *flags.split()]
        output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    found = re.search(r"(\d+) requests in.*Requests/sec:\s+([\d.]+)", output, re.DOTALL)
    assert found, output
    return int(found[1]), float(found[2])
