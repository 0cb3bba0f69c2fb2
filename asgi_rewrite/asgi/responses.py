"""Responses of our own, and our additions to the application's."""

from __future__ import annotations

from collections.abc import Iterable
from http import HTTPStatus
from typing import TYPE_CHECKING

from ..decision import Decision, Headers

if TYPE_CHECKING:
    from starlette.types import Message, Scope, Send

_PAGES = {status.value: f"{status.value} {status.phrase}\n".encode() for status in HTTPStatus if status >= 400}
_STARTS = ("http.response.start", "websocket.http.response.start", "websocket.accept")


async def send_status(scope: Scope, send: Send, status: int, extra: Headers = (), location: str | None = None) -> None:
    """The body is fixed text, so nothing from the request is ever in a page."""
    body = _PAGES.get(status, b"")
    headers = [] if status in (204, 304) else [(b"content-length", b"%d" % len(body))]
    if location is not None:
        headers.append((b"location", location.encode()))
    if body:
        headers.append((b"content-type", b"text/plain; charset=utf-8"))
    if extra:
        headers += extra
    if scope["type"] == "http":
        await send({"type": "http.response.start", "status": status, "headers": headers})
        await send({"type": "http.response.body", "body": b"" if body and scope["method"] == "HEAD" else body})
    elif can_deny_with_response(scope):
        await send({"type": "websocket.http.response.start", "status": status, "headers": headers})
        await send({"type": "websocket.http.response.body", "body": body})
    else:
        await send({"type": "websocket.close", "code": 1008})


def can_deny_with_response(scope: Scope) -> bool:
    return "websocket.http.response" in (scope.get("extensions") or ())


def with_additions(send: Send, decision: Decision) -> Send:
    async def send_with_additions(message: Message) -> None:
        if message["type"] in _STARTS:
            headers = merged_headers(message.get("headers") or (), decision.response_headers)
            # As in Apache, [T] names the type of the content, not of an error page.
            if decision.content_type is not None and 200 <= message.get("status", 101) < 300:
                headers = [(name, value) for name, value in headers if name.lower() != b"content-type"]
                headers.append((b"content-type", decision.content_type.encode("latin-1")))
            message = {**message, "headers": headers}
        await send(message)

    return send_with_additions


def merged_headers(given: Iterable[tuple[bytes, bytes]], ours: Headers) -> list[tuple[bytes, bytes]]:
    headers = list(given)
    for name, value in ours:
        if name == b"vary":
            listed = [part.strip() for own, text in headers if own.lower() == name for part in text.split(b",")]
            known = {part.lower() for part in listed}
            added = [part for part in value.split(b", ") if part.lower() not in known and b"*" not in known]
            headers = [pair for pair in headers if pair[0].lower() != name]
            value = b", ".join(listed + added)
        headers.append((name, value))
    return headers
