"""What uvicorn serves in the benchmarks. BENCH_OPTIONS names a file with the middleware's options as JSON."""

from __future__ import annotations

import asyncio
import json
import os
from pathlib import Path
from typing import Any

import httpx
from starlette.staticfiles import StaticFiles
from starlette.types import ASGIApp, Receive, Scope, Send

from asgi_rewrite import RewriteMiddleware, SiteFiles

PAGE = b"<p>front page</p>\n"
_NOT_FOUND = b"not found\n"


async def bare(scope: Scope, receive: Receive, send: Send) -> None:
    if scope["type"] != "http":
        return
    status, body = 404, _NOT_FOUND
    if scope["path"].startswith("/slow/"):
        await asyncio.sleep(0.02)
        status, body = 200, PAGE
    headers = [(b"content-type", b"text/html"), (b"content-length", b"%d" % len(body))]
    await send({"type": "http.response.start", "status": status, "headers": headers})
    await send({"type": "http.response.body", "body": body})


def _reading_from(root: str) -> ASGIApp:
    """Does what Apache's default handler does with a small file: opens it, reads it and sends it."""

    async def app(scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return
        try:
            file = os.open(root + scope["path"], os.O_RDONLY)
            try:
                status, body = 200, os.read(file, 65536)
            finally:
                os.close(file)
        except (OSError, ValueError):
            status, body = 404, _NOT_FOUND
        await send(
            {"type": "http.response.start", "status": status, "headers": [(b"content-length", b"%d" % len(body))]}
        )
        await send({"type": "http.response.body", "body": body})

    return app


def _options() -> Any:
    return json.loads(Path(os.environ["BENCH_OPTIONS"]).read_text())


def make() -> ASGIApp:
    options = _options()
    return bare if options is None else RewriteMiddleware(bare, **options)


def site() -> ASGIApp:
    options = _options()
    nowhere = httpx.MockTransport(lambda request: httpx.Response(502))  # these are other people's rules
    return RewriteMiddleware(_reading_from(options["document_root"]), **options, proxy_transport=nowhere)


def site_without_rules() -> ASGIApp:
    return _reading_from(_options()["document_root"])


def site_files() -> ASGIApp:
    return RewriteMiddleware(SiteFiles(), **_options())


def static_files() -> ASGIApp:
    return StaticFiles(directory=_options()["document_root"])
