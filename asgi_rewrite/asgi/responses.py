"""Responses of our own, and our additions to the application's."""

from __future__ import annotations

from collections.abc import Awaitable
from http import HTTPStatus
from typing import TYPE_CHECKING

from anyio.lowlevel import checkpoint

from ..base.interrupts import Interrupt
from ..request.outcome import Headers
from ..request.passes import Pass
from ..request.response import Author, Response
from ..request.takers import taker_of
from ..runtime.filters import failure_response

if TYPE_CHECKING:
    from starlette.types import Message, Scope, Send

_PHRASES = {status.value: f"{status.value} {status.phrase}\n".encode() for status in HTTPStatus if status >= 400}
_AUTHORS: dict[str, Author] = {"pass": "application", "rewrite": "application", "respond": "own", "proxy": "upstream"}
STARTS = ("http.response.start", "websocket.http.response.start", "websocket.accept")


def _page(status: int, text: bytes = b"") -> tuple[bytes, Headers]:
    if status in (204, 304):
        return b"", ()
    body = text or _PHRASES.get(status, b"")
    length = b"content-length", b"%d" % len(body)
    kind = b"content-type", b"text/html; charset=iso-8859-1" if text else b"text/plain; charset=utf-8"
    return body, (length, kind) if body else (length,)


_STOCK_PAGES = {status.value: _page(status) for status in HTTPStatus}


async def send_status(
    scope: Scope, send: Send, status: int, extra: Headers = (), location: bytes | None = None, text: bytes = b""
) -> None:
    """`text` is that of an ErrorDocument. Any other body is fixed, so nothing from the request is in it."""
    body, own = _page(status, text) if text or status not in _STOCK_PAGES else _STOCK_PAGES[status]
    headers = [*own, (b"location", location), *extra] if location else [*own, *extra]
    if scope["type"] == "http":
        await send({"type": "http.response.start", "status": status, "headers": headers})
        await send({"type": "http.response.body", "body": b"" if body and scope["method"] == "HEAD" else body})
    elif can_deny_with_response(scope):
        await send({"type": "websocket.http.response.start", "status": status, "headers": headers})
        await send({"type": "websocket.http.response.body", "body": body})
    else:
        await send({"type": "websocket.close", "code": 1008})


def author_of(request: Pass) -> Author:
    return request.outcome.author or _AUTHORS[request.outcome.action]


def can_deny_with_response(scope: Scope) -> bool:
    return "websocket.http.response" in (scope.get("extensions") or ())


def through_filters(send: Send, request: Pass) -> Send:
    """Lets the modules change the headers. The body is never held back."""
    failed = False

    def filtering_send(message: Message) -> Awaitable[None]:
        nonlocal failed
        if failed:
            return checkpoint()  # the client has had its answer
        if message["type"] not in STARTS:
            return send(message)
        status, headers = message.get("status", 101), []
        for name, value in message.get("headers") or ():
            headers.append((name.lower(), value))
        author = author_of(request)
        if author == "application" and (status == 404 or (headers and b"etag" in dict(headers))):
            author = _author_behind(request, status)
        filters = request.layer.route_filters if author == "application" else request.layer.filters
        if not filters:
            return send({**message, "headers": headers})
        response = Response(status, headers, author)
        try:
            for apply in filters:
                apply(request, response)
        except Interrupt as interrupt:
            failed, response = True, failure_response(request, interrupt)
            return send_status(request.client.scope, send, response.status, tuple(response.headers))
        return send({**message, "headers": response.headers})

    return filtering_send


def _author_behind(request: Pass, status: int) -> Author:
    """What StaticFiles sends is a file, and a 404 that no route gave is the server's."""
    taker, outcome = taker_of(request), request.outcome
    if taker.route or not taker.is_known:
        return "application"
    if status == 404 and not outcome.status:  # an error document has been given the error's status
        return "own"
    if (status < 400 or outcome.status) and taker.has_file():
        outcome.author = "file"
    return outcome.author or "application"
