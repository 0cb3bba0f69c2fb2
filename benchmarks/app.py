"""What uvicorn serves in the benchmarks. BENCH_OPTIONS holds the middleware's options as JSON, or null."""

from __future__ import annotations

import asyncio
import json
import os

from starlette.types import ASGIApp, Receive, Scope, Send

from asgi_rewrite import RewriteMiddleware

PAGE = b"<p>front page</p>\n"


async def bare(scope: Scope, receive: Receive, send: Send) -> None:
    if scope["type"] != "http":
        return
    if scope["path"].startswith("/slow/"):
        await asyncio.sleep(0.02)
    status, body = (200, PAGE) if scope["path"].startswith(("/index.html", "/slow/")) else (404, b"not found\n")
    headers = [(b"content-type", b"text/html"), (b"content-length", b"%d" % len(body))]
    await send({"type": "http.response.start", "status": status, "headers": headers})
    await send({"type": "http.response.body", "body": body})


def make() -> ASGIApp:
    options = json.loads(os.environ["BENCH_OPTIONS"])
    return bare if options is None else RewriteMiddleware(bare, **options)
