"""Sends an ErrorDocument in place of a response.

It takes the place of every response whose author is "own". So whoever has an error to give, as the proxy has, sets
`request.outcome.author = "own"` and calls `send_status`.
"""

from __future__ import annotations

from collections.abc import Awaitable
from typing import TYPE_CHECKING, Protocol

from ..decision import info_of
from ..httpd.modules.errors import ErrorDocuments
from ..log import logger
from ..request.passes import Pass
from ..request.takers import taker_of
from ..runtime.runner import Runtime
from .calls import Call
from .responses import author_of, send_status, through_filters

if TYPE_CHECKING:
    from starlette.types import ASGIApp, Message, Receive, Scope, Send

_OF_THE_ERROR = (b"www-authenticate", b"proxy-authenticate", b"allow", b"content-range", b"location")


class _Middleware(Protocol):
    app: ASGIApp

    async def _forward(self, request: Pass, scope: Scope, receive: Receive, send: Send) -> None: ...


def watched(
    middleware: _Middleware, runtime: Runtime, request: Pass, scope: Scope, receive: Receive, send: Send
) -> Send:
    """Passes a response through the filters, unless an error document from the same rules takes its place."""
    filtered = through_filters(send, request) if request.layer.filters else send
    documents: ErrorDocuments | None = request.layer.parts.get(ErrorDocuments)
    if documents is None or (request.outcome.action == "respond" and request.outcome.status not in documents.by_status):
        return filtered
    by_status, is_replaced = documents.by_status, False

    def watching_send(message: Message) -> Awaitable[None]:
        nonlocal is_replaced
        if is_replaced:
            return _drop()
        if by_status.get(message.get("status", 0)) and scope["type"] == "http" and _is_ours(request, message):
            is_replaced = True
            return _replace(middleware, runtime, request, message, scope, receive, send)
        return filtered(message)

    return watching_send


async def _replace(
    middleware: _Middleware, runtime: Runtime, failed: Pass, start: Message, scope: Scope, receive: Receive, send: Send
) -> None:
    kept = [(name, value) for name, value in start.get("headers") or () if name.lower() in _OF_THE_ERROR]
    page = await runtime.after_error(failed, start["status"])
    outcome = page.outcome
    info = scope["rewrite"] = info_of(page)

    async def send_plain(request: Pass, status: int) -> None:
        request.outcome.author, given = "own", request.outcome.response_headers()
        extra = (
            *given,
            *(pair for pair in kept if pair not in given and (pair[0] != b"location" or not outcome.location)),
        )
        plain = through_filters(send, request) if request.layer.filters else send
        await send_status(scope, plain, status, extra, outcome.location, outcome.body)

    if outcome.action == "respond":
        await send_plain(page, outcome.status)
        return
    filtered = through_filters(send, page) if page.layer.filters else send
    has_failed = False

    async def page_send(message: Message) -> None:
        nonlocal has_failed
        if message["type"] == "http.response.start":
            has_failed = not _is_the_page(page, message["status"])
            if has_failed:
                logger.warning("the error document for %d answers %d itself", outcome.status, message["status"])
                await send_plain(failed, outcome.status)
            elif outcome.action != "proxy":  # as in Apache, an upstream keeps its own status
                message = _as_error(message, outcome.status, kept)
        elif scope["method"] == "HEAD":  # the page was asked for with GET
            message = {"type": "http.response.body", "body": b"", "more_body": message.get("more_body", False)}
        if not has_failed:
            await filtered(message)

    # The application has written its route into `scope` by now. The client's copy is as the server made it.
    own = {**page.client.scope, "rewrite": info}
    if outcome.action == "proxy":
        await middleware._forward(page, own, _without_body(receive), page_send)
    else:
        call = Call(page, own, page_send)
        await middleware.app(call.scope, _without_body(receive), call.screened() if outcome.screen else call.send)


async def _drop() -> None:
    pass


def _is_ours(request: Pass, start: Message) -> bool:
    """A route's errors are its own. So are those of an application whose routes we cannot see."""
    author = author_of(request)
    if author != "application" or start["status"] != 404:
        return author == "own"
    taker = taker_of(request)
    return taker.is_known and not taker.route


def _is_the_page(page: Pass, status: int) -> bool:
    author = author_of(page)
    if author != "application" or 200 <= status < 300:
        return author != "own"
    taker = taker_of(page)
    return status >= 400 if taker.route else status == page.outcome.status and not taker.is_known


def _as_error(start: Message, status: int, kept: list[tuple[bytes, bytes]]) -> Message:
    headers = list(start.get("headers") or ())
    has = {name.lower() for name, _ in headers}
    headers += [pair for pair in kept if pair[0] not in has]
    return {**start, "status": status, "headers": headers}


def _without_body(receive: Receive) -> Receive:
    has_begun = False

    async def bodiless_receive() -> Message:
        nonlocal has_begun
        if not has_begun:
            has_begun = True
            return {"type": "http.request", "body": b"", "more_body": False}
        while (message := await receive())["type"] != "http.disconnect":
            pass
        return message

    return bodiless_receive
