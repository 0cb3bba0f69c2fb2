"""Calling the application with a request that the rules changed, or with something to add to its response."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ..decision import Decision
from .responses import STARTS, merged_headers

if TYPE_CHECKING:
    from starlette.types import Message, Scope, Send


class Call:
    """On a copy of the scope, so that the server logs what the client asked for. Outer readers still get the route."""

    __slots__ = ("_changed", "_decision", "_outer", "_send", "scope")

    def __init__(self, decision: Decision, outer: Scope, send: Send) -> None:
        self._decision, self._outer, self._send = decision, outer, send
        client = decision._info._request.client
        self._changed = client.changes or ()
        scope = self.scope = {**outer} if decision.action == "rewrite" or client.changes else outer
        if decision.action == "rewrite":
            scope["path"], scope["raw_path"] = decision.path, decision.raw_path
            scope["query_string"] = decision.query_string
        for key in self._changed:
            scope[key] = client.scope[key]

    async def send(self, message: Message) -> None:
        if message["type"] in STARTS:
            decision = self._decision
            if len(self.scope) != len(self._outer):  # a middleware further out may go on as soon as it has this
                self.write_back()
            if decision.response_headers or decision.content_type is not None:
                headers = merged_headers(message.get("headers") or (), decision.response_headers)
                # As in Apache, [T] names the type of the content, not of an error page.
                if decision.content_type is not None and 200 <= message.get("status", 101) < 300:
                    headers = [(name, value) for name, value in headers if name.lower() != b"content-type"]
                    headers.append((b"content-type", decision.content_type.encode("latin-1")))
                message = {**message, "headers": headers}
        await self._send(message)

    def write_back(self) -> None:
        if self.scope is not self._outer:
            added = {**self.scope}
            for key in ("path", "raw_path", "query_string", "headers", *self._changed):
                added.pop(key, None)
            self._outer.update(added)
