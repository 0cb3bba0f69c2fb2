"""Relays one HTTP exchange, a chunk at a time in both directions."""

from __future__ import annotations

from typing import TYPE_CHECKING

import anyio
import httpx

from ..decision import Decision
from .messages import downstream_headers, upstream_request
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
            await send_back(response, decision, send, "http")
        finally:
            with anyio.CancelScope(shield=True):
                await response.aclose()

    with writer, reader:
        await until_first_ends(exchange, listen)


async def send_back(response: httpx.Response, decision: Decision, send: Send, protocol: str) -> None:
    if not 200 <= response.status_code <= 599:
        raise httpx.RemoteProtocolError(f"the upstream answered with status {response.status_code}")
    headers = downstream_headers(response, decision)
    await send({"type": f"{protocol}.response.start", "status": response.status_code, "headers": headers})
    assert isinstance(response.stream, httpx.AsyncByteStream)
    async for chunk in response.stream:  # raw, so a compressed body stays compressed
        await send({"type": f"{protocol}.response.body", "body": chunk, "more_body": True})
    await send({"type": f"{protocol}.response.body", "body": b""})
