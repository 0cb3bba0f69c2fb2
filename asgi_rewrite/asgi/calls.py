"""Calling the application with a request that the rules changed, or with something to add to its response."""

from __future__ import annotations

from collections.abc import Awaitable
from typing import TYPE_CHECKING

from ..request.outcome import Outcome
from ..request.passes import Pass
from ..request.response import has_parts
from .responses import STARTS, send_status

if TYPE_CHECKING:
    from starlette.types import Message, Scope, Send

_OURS = ("path", "raw_path", "query_string", "headers", "rewrite")


class Call:
    """The `scope` and the `send` that the application gets."""

    __slots__ = ("_outer", "_request", "_send", "_written_back", "scope")

    def __init__(self, request: Pass, outer: Scope, send: Send) -> None:
        self._request = request
        self._outer = outer
        self._send = send
        outcome, client = request.outcome, request.client
        if outcome.action == "pass" and not client.changes:
            self.scope = self._written_back = outer
            return
        inner = self.scope = {**outer}  # so that the server logs what the client asked for
        if outcome.path is not None:
            inner["path"] = outcome.path
            inner["raw_path"] = outcome.raw_path
        if outcome.query is not None:
            inner["query_string"] = outcome.query
        if client.changes:
            for key in client.changes:
                inner[key] = client.scope[key]
        self._written_back = {**inner}

    def send(self, message: Message) -> Awaitable[None]:
        if message["type"] in STARTS:
            self.write_back()  # a middleware further out may go on as soon as it has this message
            outcome = self._request.outcome
            if outcome.adds:
                message = {**message}
                headers = message["headers"] = outcome.added_to(message.get("headers") or ())
                if outcome.content_type:
                    _force_type(outcome, message.get("status", 101), headers)
        send = self._send
        return send(message)

    def write_back(self) -> None:
        """What the application added, such as its route, is for readers further out too."""
        if self.scope != self._written_back:
            self._written_back, added = {**self.scope}, {**self.scope}
            for key in (*_OURS, *self._request.client.changes):
                added.pop(key, None)
            self._outer.update(added)

    def screened(self) -> Send:
        """In place of `send`, where the outcome has a screen."""
        request, status = self._request, 0

        async def screening_send(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start" and request.outcome.screen is not None:
                message = {**message, "headers": list(message.get("headers") or ())}
                if status := await request.outcome.screen(request, message):
                    request.outcome.author = "own"
                    await send_status(self._outer, self.send, status)
            if not status:
                await self.send(message)

        return screening_send


def _force_type(outcome: Outcome, status: int, headers: list[tuple[bytes, bytes]]) -> None:
    """As in Apache, [T] names the type of the content, not of an error page."""
    if 200 <= status < 300 and not has_parts(status, headers):
        headers[:] = [(name, value) for name, value in headers if name.lower() != b"content-type"]
        headers.append((b"content-type", outcome.content_type))
