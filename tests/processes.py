"""Real servers on loopback, each started and ended by the test that uses it."""

import contextlib
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from http.client import HTTPResponse
from pathlib import Path

import sqlalchemy
from cases import free_port
from needs import find

TESTS = Path(__file__).parent
IMPORT_PATH = os.pathsep.join(map(str, (TESTS.parent, TESTS, TESTS / "conformance", TESTS / "cli")))  # as under pytest
COMMANDS = {
    "uvicorn": "uvicorn {app} --port {port} --no-access-log",
    "uvicorn-h11": "uvicorn {app} --port {port} --no-access-log --http h11",
    "hypercorn": "hypercorn {app} --bind 127.0.0.1:{port}",
    "granian": "granian --interface asgi --port {port} {app}",
    "daphne": "daphne -b 127.0.0.1 -p {port} {app}",
}


class Process:
    def __init__(self, command, port, env=None, **options):
        self.port = port
        self._log = tempfile.TemporaryFile()  # noqa: SIM115
        env = os.environ | {"PYTHONPATH": IMPORT_PATH, "PYTHONUNBUFFERED": "1"} | (env or {})
        self.process = subprocess.Popen(
            command, env=env, stdout=self._log, stderr=self._log, start_new_session=True, **options
        )

    @property
    def output(self):
        return os.pread(self._log.fileno(), 1 << 24, 0).decode(errors="replace")

    def wait_until(self, ready):
        deadline = time.monotonic() + 90
        while not ready():
            assert self.process.poll() is None and time.monotonic() < deadline, self.output
            time.sleep(0.03)

    def listens(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        try:
            self.process.wait(20)
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(self.process.pid, signal.SIGKILL)
            self.process.wait()
            self._log.close()


def start_server(server, app, env=None, flags=""):
    port = free_port()
    return Process([sys.executable, "-m", *f"{COMMANDS[server]} {flags}".format(app=app, port=port).split()], port, env)


@contextlib.contextmanager
def serving(process):
    try:
        process.wait_until(process.listens)
        yield process
    finally:
        process.stop()


def raw_request(port, target, headers=""):
    """Byte for byte."""
    with socket.create_connection(("127.0.0.1", port), timeout=30) as connection:
        connection.sendall(f"GET {target} HTTP/1.1\r\nHost: example.com\r\n{headers}\r\n".encode())
        with contextlib.closing(HTTPResponse(connection)) as response:
            response.begin()
            response.text = response.read().decode()
            return response


class Database:
    """Neither server runs as root."""

    def __init__(self, kind):
        self.kind, self.port = kind, free_port()
        self._home = Path(tempfile.mkdtemp(prefix="database"))
        self._as = {"user": "nobody", "cwd": self._home} if os.geteuid() == 0 else {"cwd": self._home}
        if "user" in self._as:
            shutil.chown(self._home, "nobody")
        data = self._home / "data"
        if kind == "postgresql":
            setup = [find("initdb"), "-D", data, "-U", "maps", "-A", "trust", "-E", "UTF8", "--no-sync", "--no-locale"]
            self._command = [
                find("postgres"),
                "-D",
                data,
                "-p",
                str(self.port),
                "-h",
                "127.0.0.1",
                "-k",
                self._home,
                "-F",
            ]
            self.url = f"postgresql://maps@127.0.0.1:{self.port}/postgres"
            self.directives = f'DBDriver pgsql\nDBDParams "host=127.0.0.1 port={self.port} dbname=postgres user=maps"\n'
        else:
            common = ["--no-defaults", f"--datadir={data}", "--innodb-log-file-size=8M"]
            setup = [find("mariadb-install-db"), *common, "--auth-root-authentication-method=normal"]
            self._command = [find("mariadbd"), *common, f"--port={self.port}", "--bind-address=127.0.0.1"]
            self._command += [f"--socket={self._home}/socket", "--character-set-server=utf8mb4"]
            self.url = f"mysql://root@127.0.0.1:{self.port}/test"
            self.directives = f"DBDriver mysql\nDBDParams host=127.0.0.1,port={self.port},user=root,dbname=test\n"
        subprocess.run(setup, check=True, capture_output=True, **self._as)
        self.start()

    def start(self):
        self.server = Process(self._command, self.port, **self._as)
        self.server.wait_until(self._answers)

    def _answers(self):
        with contextlib.suppress(sqlalchemy.exc.DBAPIError):
            self.run("SELECT 1")
            return True
        return False

    def stop(self):
        self.server.stop(signal.SIGINT if self.kind == "postgresql" else signal.SIGTERM)

    def remove(self):
        self.stop()
        shutil.rmtree(self._home)

    def run(self, *statements):
        url = self.url.replace("postgresql:", "postgresql+psycopg:").replace("mysql:", "mysql+pymysql:")
        with sqlalchemy.create_engine(url, poolclass=sqlalchemy.NullPool).begin() as connection:
            for statement in statements:
                connection.exec_driver_sql(statement)
