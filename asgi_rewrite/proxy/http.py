"""Relays one HTTP exchange, a chunk at a time in both directions."""

from __future__ import annotations

import contextlib
from typing import TYPE_CHECKING

import anyio
import httpx

from ..decision import Decision
from .messages import downstream_headers, final_status, upstream_request
from .race import until_first_ends

if TYPE_CHECKING:
    from starlette.types import Message, Receive, Scope, Send


async def relay(
    transport: httpx.AsyncBaseTransport, decision: Decision, scope: Scope, receive: Receive, send: Send
) -> None:
    first = await receive()
    if first["type"] != "http.request":
        return
    streamed = first.get("more_body", False)
    writer, reader = anyio.create_memory_object_stream[bytes]()

    async def listen() -> None:
        """send() does not tell that the client has left, so something must always be waiting in receive()."""
        message: Message = first
        more = streamed
        while message["type"] == "http.request":
            if more:
                if chunk := message.get("body"):
                    await writer.send(chunk)
                more = message.get("more_body", False)
                if not more:
                    writer.close()
            else:
                await anyio.lowlevel.checkpoint()
            message = await receive()

    async def exchange() -> None:
        request = upstream_request(decision, scope, reader if streamed else first.get("body", b""))
        response = await transport.handle_async_request(request)
        try:
            await _send_back(response, decision, scope, send)
        finally:
            with anyio.CancelScope(shield=True):
                await response.aclose()

    with writer, reader:
        await until_first_ends(exchange, listen)


async def _send_back(response: httpx.Response, decision: Decision, scope: Scope, send: Send) -> None:
    status, headers = final_status(response, decision), downstream_headers(response, decision)
    await send({"type": "http.response.start", "status": status, "headers": headers})
    assert isinstance(response.stream, httpx.AsyncByteStream)
    try:
        async for chunk in response.stream:  # raw, so a compressed body stays compressed
            await send({"type": "http.response.body", "body": chunk, "more_body": True})
    except (httpx.HTTPError, OSError):
        # ASGI cannot reset a stream, and hypercorn leaves it open. One that ends short of its length is an error too.
        if scope.get("http_version") in ("2", "3") and any(name == b"content-length" for name, _ in headers):
            with contextlib.suppress(Exception):
                await send({"type": "http.response.body", "body": b""})
        raise
    await send({"type": "http.response.body", "body": b""})
