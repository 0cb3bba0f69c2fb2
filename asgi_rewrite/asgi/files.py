"""SiteFiles: sends the file that the engine resolved and guarded."""

from __future__ import annotations

import os
from email.utils import formatdate
from typing import TYPE_CHECKING

import anyio.to_thread

from ..base.interrupts import Refusal
from ..base.media_types import stock_type
from ..base.urls import escape_path, printable, with_query
from ..httpd.files import File, open_file
from ..log import logger
from ..request.outcome import Headers
from ..request.passes import Pass
from . import conditional
from .responses import send_status

if TYPE_CHECKING:
    from starlette.types import Receive, Scope, Send

_ALLOW = ((b"allow", b"GET, HEAD"),)


class SiteFiles:
    """An ASGI application for the files of a site. It goes behind RewriteMiddleware, alone or mounted at /."""

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return
        request = _request_of(scope)
        request.outcome.author = "own"
        if scope["type"] != "http":
            await send_status(scope, send, 404)
            return
        try:
            file = await anyio.to_thread.run_sync(open_file, request)
        except Refusal as refusal:
            if refusal.reason:
                target = printable(request.client.sent_target[:200])
                logger.warning("%d for %s: %s", refusal.status, target, printable(refusal.reason))
            await send_status(scope, send, refusal.status)
            return
        if file is None:
            path = request.client.prefix + escape_path(request.path) + b"/"
            await send_status(scope, send, 307, (), request.base_url() + with_query(path, request.query).encode())
        elif scope["method"] in ("GET", "HEAD"):
            await _send_file(request, file, scope, receive, send)
        else:
            await send_status(scope, send, 405, _ALLOW)


def _request_of(scope: Scope) -> Pass:
    request: Pass | None = getattr(scope.get("rewrite"), "_request", None)
    if request is None:
        raise RuntimeError("SiteFiles needs RewriteMiddleware in front of it, which finds and guards each file")
    seen = request.client.scope
    if scope.get("root_path", "") != seen.get("root_path", ""):
        raise RuntimeError('SiteFiles must be mounted at "/"; to give a folder a prefix, write an Alias line')
    if scope["path"] != (request.outcome.path or seen["path"]):
        raise RuntimeError("the path changed between RewriteMiddleware and SiteFiles, so its file was not guarded")
    return request


async def _send_file(request: Pass, file: File, scope: Scope, receive: Receive, send: Send) -> None:
    size, modified = file.stat.st_size, int(file.stat.st_mtime)
    etag = b'"%x-%x"' % (size, file.stat.st_mtime_ns // 1000)
    headers = [(b"last-modified", formatdate(modified, usegmt=True).encode()), (b"etag", etag)]
    asked = {name: value for name, value in scope["headers"] if name in conditional.NAMES}
    status, ranges = 200, None
    if asked:
        status = conditional.precondition(asked, etag, modified)
        ranges = conditional.ranges(asked, etag, modified, size) if status == 200 else None
    if status == 412 or ranges == []:
        beyond: Headers = ((b"content-range", b"bytes */%d" % size),)
        await (send_status(scope, send, 412) if status == 412 else send_status(scope, send, 416, beyond))
        return
    request.outcome.author, request.filename = "file", file.name
    if status == 304:
        await send_status(scope, send, 304, tuple(headers))
        return
    headers += (b"accept-ranges", b"bytes"), (b"content-length", b"%d" % size)
    if media_type := stock_type(file.name):
        headers.append((b"content-type", media_type))
    if ranges is None and file.content is not None:
        await send({"type": "http.response.start", "status": 200, "headers": headers})
        await send({"type": "http.response.body", "body": b"" if scope["method"] == "HEAD" else file.content})
        return
    from starlette.responses import FileResponse

    if ranges and len(ranges) > 1 and not media_type:
        headers.append((b"content-type", b"application/octet-stream"))  # each part must have one
    response = FileResponse(os.fsdecode(file.real), stat_result=file.stat, media_type="")
    response.raw_headers[:] = headers
    wanted = [(b"range", b"bytes=" + b",".join(b"%d-%d" % pair for pair in ranges))] if ranges else []
    await response({**scope, "headers": wanted}, receive, send)
