"""The page's server. It is the standard library's, so that play needs no extra."""

from __future__ import annotations

import contextlib
import hmac
import json
import secrets
import socketserver
from collections.abc import Callable
from http.server import BaseHTTPRequestHandler
from pathlib import Path
from typing import Any

from ..base.problems import Invalid
from .job import JOB_BYTES, SECONDS, read_job
from .sandbox import Sandbox

_PAGE = Path(__file__).parent / "page"
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_JSON = "application/json"
_ALWAYS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
    "require-trusted-types-for 'script'; trusted-types 'none'",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}

Reply = tuple[int, str, bytes]


class PlayServer(socketserver.ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True
    request_queue_size = 64

    def __init__(self, port: int, opening: Callable[[], dict[str, Any]], seconds: float = SECONDS) -> None:
        self.sandbox = Sandbox(seconds)
        super().__init__(("127.0.0.1", port), _Handler)
        self.opening = opening
        self.token = secrets.token_urlsafe(24)
        self.port = self.server_address[1]
        self.url = f"http://127.0.0.1:{self.port}/{self.token}/"
        self.files = {path.name: path for path in _PAGE.iterdir() if path.suffix in _TYPES}

    def server_close(self) -> None:
        self.sandbox.close()
        super().server_close()


class _Handler(BaseHTTPRequestHandler):
    server: PlayServer
    timeout = SECONDS

    def handle(self) -> None:
        with contextlib.suppress(ConnectionError):
            super().handle()

    def do_GET(self) -> None:
        try:
            status, kind, body = self._reply()
        except Invalid as problem:
            status, kind, body = _problem(422, problem.message + f" ({problem.fix})" * bool(problem.fix))
        self.send_response(status)
        self.send_header("Content-Type", f"{kind}; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    do_POST = do_GET

    def end_headers(self) -> None:
        for name, value in _ALWAYS.items():
            self.send_header(name, value)
        super().end_headers()

    def log_message(self, format: str, *args: Any) -> None:
        """A log would hold the token."""

    def _reply(self) -> Reply:
        hosts = self.headers.get_all("Host", [])
        port = "" if self.server.port == 80 else f":{self.server.port}"
        # Another site's name can be made to lead to this address.
        if hosts not in ([f"127.0.0.1{port}"], [f"localhost{port}"]):
            return _problem(403, "play answers only to 127.0.0.1 and localhost")
        if self.headers.get_all("Origin") not in (None, [f"http://{hosts[0]}"]):
            return _problem(403, "play answers only its own page")
        token, slash, name = self.path.partition("?")[0].removeprefix("/").partition("/")
        if not (slash and hmac.compare_digest(token.encode(), self.server.token.encode())):
            return _problem(403, "open the whole URL that asgi-rewrite play printed")
        if self.command == "POST":
            return self._run() if name == "run" else _problem(404, "there is no such page")
        if name == "opening":
            return 200, _JSON, json.dumps(self.server.opening()).encode()
        file = self.server.files.get(name or "index.html")
        return (200, _TYPES[file.suffix], file.read_bytes()) if file else _problem(404, "there is no such page")

    def _run(self) -> Reply:
        if self.headers.get_content_type() != _JSON:
            return _problem(415, f"send {_JSON}")
        length = self.headers.get("Content-Length", "")
        if not (length.isascii() and length.isdigit() and len(length) < 20):
            return _problem(411, "send a Content-Length")
        if int(length) > JOB_BYTES:
            return _problem(413, f"the text is larger than the limit of {JOB_BYTES >> 20} MB")
        return 200, _JSON, self.server.sandbox.run(read_job(self.rfile.read(int(length))))


def _problem(status: int, text: str) -> Reply:
    return status, _JSON, json.dumps({"problem": text}).encode()
