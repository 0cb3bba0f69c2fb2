import os
import signal
import socket
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor

import httpx
import psutil
import pytest
from cases import free_port
from click.testing import CliRunner
from helpers import write
from processes import IMPORT_PATH, Process, raw_request, serving

from asgi_rewrite.cli import main

COMMAND = [sys.executable, "-m", "asgi_rewrite", "serve"]
WHO = "RewriteRule ^/who %{REQUEST_SCHEME}://who.test/%{REMOTE_ADDR} [R,L]\nRewriteRule ^/old /new [R,L]\n"
FORWARDED = "X-Forwarded-For: 198.51.100.9, 192.0.2.7\r\nX-Forwarded-Proto: https\r\n"
OWN = """
import asyncio, os, pathlib

async def pid(key):
    return str(os.getpid())

async def app(scope, receive, send):
    if scope["type"] == "http":
        if scope["path"].startswith("/wait/"):
            print("waiting", scope["path"])
            while not pathlib.Path(scope["path"][6:]).exists():
                await asyncio.sleep(0.02)
        await send({"type": "http.response.start", "status": 200})
        await send({"type": "http.response.body", "body": scope["path"].encode()})

class Shut:
    async def open(self):
        raise OSError("no database")

    async def lookup(self, key): ...
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write(tmp_path, {"r.conf": WHO, "own.py": OWN})


def serve(*flags):
    port = free_port()
    return serving(Process([*COMMAND, "r.conf", f"--port={port}", *flags], port))


def ends(*flags):
    command, env = [*COMMAND, "r.conf", f"--port={free_port()}", *flags], os.environ | {"PYTHONPATH": IMPORT_PATH}
    done = subprocess.run(command, env=env, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, timeout=90)
    return done.returncode, done.stdout


def location(server, target, headers=""):
    return raw_request(server.port, target, headers).getheader("location")


def test_workers_get_every_option_and_follow_edits(folder):
    write(folder, {"r.conf": "RewriteRule ^/a /one/${pid:x}\nRewriteRule ^never$ /x", "t.csv": "/b,,410\n"})
    flags = ["--workers=2", "--reload", "--app=own:app", "--map=pid=own:pid", "--redirects=t.csv", "--modules=macro"]
    with serve(*flags) as server:
        server.wait_until(lambda: server.output.count("startup complete") == 2)
        family = psutil.Process(server.process.pid).children()

        def answers_of_both():
            """One is paused, so that the other must answer."""
            first = raw_request(server.port, "/a").text
            worker = psutil.Process(int(first.rpartition("/")[2]))
            assert worker in family
            worker.suspend()
            try:
                return {first, raw_request(server.port, "/a").text}
            finally:
                worker.resume()

        assert len(answers_of_both()) == 2
        assert raw_request(server.port, "/b").status == 410
        assert server.output.count("r.conf:2") == 1
        write(folder, {"r.conf": "RewriteRule ^/a /two/${pid:x}"})
        server.wait_until(lambda: all(answer.startswith("/two/") for answer in answers_of_both()))
        server.process.terminate()
        assert server.process.wait(30) == 0
        _, alive = psutil.wait_procs(family, 2)
        assert [process for process in alive if process.status() != psutil.STATUS_ZOMBIE] == []


def test_bad_rules_are_reported_once_and_no_worker_starts(folder):
    write(folder, {"r.conf": "RewriteRule ^/a /b [X]"})
    code, said = ends("--workers=3")
    assert (code, said.count("unknown flag X"), "Started" in said) == (1, 1, False)


@pytest.mark.parametrize("workers", [1, 2])
def test_a_map_that_does_not_open_is_a_failure(workers):
    code, said = ends(f"--workers={workers}", "--map=m=own:Shut")
    assert code == 1
    assert "no database" in said


@pytest.mark.parametrize(
    ("flags", "seen"),
    [
        ([], "https://who.test/192.0.2.7"),
        (["--forwarded-allow-ips=127.0.0.1,192.0.2.0/24"], "https://who.test/198.51.100.9"),
        (["--forwarded-allow-ips=10.0.0.0/8"], "http://who.test/127.0.0.1"),
        (["--no-proxy-headers"], "http://who.test/127.0.0.1"),
        (["--modules=all"], "http://who.test/127.0.0.1"),
        (["--modules=all", "--proxy-headers"], "https://who.test/192.0.2.7"),
    ],
)
def test_whose_forwarded_headers_count(flags, seen):
    with serve(*flags) as server:
        assert location(server, "/who", FORWARDED) == seen
        server.wait_until(lambda: "GET /who" in server.output)


@pytest.mark.parametrize("workers", [1, 2])
def test_remoteip_starts_from_the_real_peer_and_the_scheme_still_counts(folder, workers):
    write(folder, {"r.conf": f"RemoteIPHeader X-Real-IP\nRemoteIPInternalProxy 127.0.0.1\n{WHO}"})
    with serve("--modules=remoteip", "--forwarded-allow-ips=127.0.0.1", f"--workers={workers}") as server:
        assert location(server, "/who", FORWARDED + "X-Real-IP: 203.0.113.5\r\n") == "https://who.test/203.0.113.5"
        assert location(server, "/who", FORWARDED) == "https://who.test/127.0.0.1"


def test_root_path_keep_alive_and_no_access_log():
    with serve("--root-path=/shop/", "--timeout-keep-alive=0", "--no-access-log") as server:
        assert location(server, "/old") == "http://example.com/shop/new"
        with socket.create_connection(("127.0.0.1", server.port), timeout=4) as connection:  # under the default of 5
            connection.sendall(b"GET /old HTTP/1.1\r\nHost: example.com\r\n\r\n")
            assert b"".join(iter(lambda: connection.recv(4096), b"")).startswith(b"HTTP/1.1 302")
        assert "GET /" not in server.output


def test_a_unix_socket():
    with tempfile.TemporaryDirectory() as short:
        server = Process([*COMMAND, "r.conf", f"--uds={short}/s", "--forwarded-allow-ips=*"], None)
        try:
            server.wait_until(lambda: "running on unix socket" in server.output)
            with httpx.Client(transport=httpx.HTTPTransport(uds=f"{short}/s")) as client:
                answer = client.get("http://example.com/who", headers={"X-Forwarded-For": "192.0.2.7"})
            assert answer.headers["location"] == "http://who.test/192.0.2.7"
        finally:
            server.stop()


def test_requests_get_so_long_to_finish_at_shut_down(folder):
    with serve("--app=own:app", "--timeout-graceful-shutdown=2") as server, ThreadPoolExecutor() as pool:
        soon, never = (pool.submit(raw_request, server.port, f"/wait/{name}") for name in ("soon", "never"))
        server.wait_until(lambda: server.output.count("waiting") == 2)
        server.process.send_signal(signal.SIGTERM)
        server.wait_until(lambda: not server.listens())
        write(folder, {"soon": ""})
        assert (soon.result().status, never.result().status) == (200, 500)
        server.process.wait(30)


@pytest.mark.parametrize(
    "flag", ["--workers=0", "--forwarded-allow-ips=balancer", "--forwarded-allow-ips=10.0.0.1/8", "--root-path=shop"]
)
def test_wrong_usage(flag):
    result = CliRunner().invoke(main, ["serve", "r.conf", flag])
    assert result.exit_code == 2
    assert flag.partition("=")[0] in result.output
