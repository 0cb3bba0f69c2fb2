"""The response for a file that may be sent."""

from __future__ import annotations

import os
from email.utils import formatdate
from typing import TYPE_CHECKING

from ..httpd.files import File
from ..request.outcome import Headers
from ..request.passes import Pass
from . import conditional
from .responses import send_status

if TYPE_CHECKING:
    from starlette.types import Receive, Scope, Send


async def send_file(
    request: Pass, file: File, media_type: bytes | None, scope: Scope, receive: Receive, send: Send, status: int = 200
) -> None:
    size, modified = file.stat.st_size, int(file.stat.st_mtime)
    etag = b'"%x-%x"' % (size, file.stat.st_mtime_ns // 1000)
    headers = [(b"last-modified", formatdate(modified, usegmt=True).encode()), (b"etag", etag)]
    asked = {name: value for name, value in scope["headers"] if name in conditional.NAMES}
    ranges = None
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
    if media_type:
        headers.append((b"content-type", media_type))
    if ranges is None and file.content is not None:
        await send({"type": "http.response.start", "status": status, "headers": headers})
        await send({"type": "http.response.body", "body": b"" if scope["method"] == "HEAD" else file.content})
        return
    from starlette.responses import FileResponse

    if ranges and len(ranges) > 1 and not media_type:
        headers.append((b"content-type", b"application/octet-stream"))  # each part must have one
    response = FileResponse(os.fsdecode(file.real), status, stat_result=file.stat, media_type="")
    response.raw_headers[:] = headers
    wanted = [(b"range", b"bytes=" + b",".join(b"%d-%d" % pair for pair in ranges))] if ranges else []
    await response({**scope, "headers": wanted}, receive, send)
