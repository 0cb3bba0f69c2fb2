"""Calling the application with a request that the rules changed, or with something to add to its response."""

from __future__ import annotations

from collections.abc import Awaitable
from typing import TYPE_CHECKING

from ..request.passes import Pass
from ..request.response import has_parts
from .responses import STARTS, merged_headers, send_status

if TYPE_CHECKING:
    from starlette.types import Message, Scope, Send

_OURS = ("path", "raw_path", "query_string", "headers")


def inner_scope(request: Pass, outer: Scope) -> Scope:
    """A copy, so that the server logs what the client asked for."""
    outcome, client, inner = request.outcome, request.client, {**outer}
    if outcome.path is not None:
        inner["path"], inner["raw_path"] = outcome.path, outcome.raw_path
    if outcome.query is not None:
        inner["query_string"] = outcome.query
    if client.changes:
        inner.update({key: client.scope[key] for key in client.changes})
    return inner


def write_back(request: Pass, inner: Scope, outer: Scope) -> None:
    """What the application added, such as its route, is for readers further out too."""
    if inner is not outer:
        added = {**inner}
        for key in (*_OURS, *request.client.changes) if request.client.changes else _OURS:
            added.pop(key, None)
        outer.update(added)


def with_additions(request: Pass, inner: Scope, outer: Scope, send: Send) -> Send:
    def adding_send(message: Message) -> Awaitable[None]:
        if message["type"] in STARTS:
            # A middleware further out may go on as soon as it has this message. Under a mount, keys are only replaced.
            if len(inner) != len(outer) or "endpoint" in outer:
                write_back(request, inner, outer)
            outcome = request.outcome
            if outcome.adds:
                headers = merged_headers(message.get("headers") or (), outcome.response_headers())
                # As in Apache, [T] names the type of the content, not of an error page.
                if (
                    outcome.content_type
                    and 200 <= (status := message.get("status", 101)) < 300
                    and not has_parts(status, headers)
                ):
                    headers = [(name, value) for name, value in headers if name.lower() != b"content-type"]
                    headers.append((b"content-type", outcome.content_type))
                message = {**message, "headers": headers}
        return send(message)

    return adding_send if request.outcome.screen is None else _screened(request, outer, adding_send)


def _screened(request: Pass, scope: Scope, send: Send) -> Send:
    status = 0

    async def screening_send(message: Message) -> None:
        nonlocal status
        if message["type"] == "http.response.start" and request.outcome.screen is not None:
            message = {**message, "headers": list(message.get("headers") or ())}
            if status := await request.outcome.screen(request, message):
                request.outcome.author = "own"
                await send_status(scope, send, status)
        if not status:
            await send(message)

    return screening_send
