"""Relays a WebSocket. httpx makes the handshake, so the transport and its TLS settings are those of [P]."""

from __future__ import annotations

import base64
import contextlib
import os
from typing import TYPE_CHECKING, Any

import anyio
import httpx
from wsproto.connection import Connection, ConnectionState, ConnectionType
from wsproto.events import BytesMessage, CloseConnection, Event, Ping, TextMessage
from wsproto.utilities import generate_accept_token

from ..asgi.responses import can_deny_with_response, send_status
from ..decision import Decision
from .messages import downstream_headers, final_status, settings_of, upstream_request
from .race import until_first_ends

if TYPE_CHECKING:
    from starlette.types import Receive, Scope, Send

_LARGEST_MESSAGE = 16 << 20
_LARGEST_REFUSAL = 1 << 20
_NORMAL, _GOING_AWAY, _NO_CODE, _TOO_BIG, _FAILED = 1000, 1001, 1005, 1009, 1011
_NEVER_SENT = (1004, 1006, 1015)


async def relay(
    transport: httpx.AsyncBaseTransport, decision: Decision, scope: Scope, receive: Receive, send: Send
) -> None:
    if (await receive())["type"] != "websocket.connect":
        return
    key, offered = base64.b64encode(os.urandom(16)), list(scope.get("subprotocols") or ())
    handshake = [
        (b"connection", b"Upgrade"),
        (b"upgrade", b"websocket"),
        (b"sec-websocket-version", b"13"),
        (b"sec-websocket-key", key),
    ]
    if offered:
        handshake.append((b"sec-websocket-protocol", ", ".join(offered).encode()))
    response = await transport.handle_async_request(upstream_request(decision, scope, b"", handshake))
    try:
        if response.status_code != 101:
            if can_deny_with_response(scope):
                await _refuse(response, decision, send)
            else:
                await send_status(scope, send, response.status_code)
            return
        chosen = response.headers.get("sec-websocket-protocol")
        proven = response.headers.get("sec-websocket-accept") == generate_accept_token(key).decode()
        if not proven or chosen not in (None, *offered) or "network_stream" not in response.extensions:
            raise httpx.RemoteProtocolError("the upstream's WebSocket handshake is not valid")
        headers = [pair for pair in downstream_headers(response, decision) if not pair[0].startswith(b"sec-websocket-")]
        await send({"type": "websocket.accept", "subprotocol": chosen, "headers": headers})
        bridge = _Bridge(response.extensions["network_stream"], settings_of(decision).timeout, receive, send)
        await until_first_ends(bridge.downwards, bridge.upwards)
    finally:
        with anyio.CancelScope(shield=True):
            await response.aclose()


async def _refuse(response: httpx.Response, decision: Decision, send: Send) -> None:
    """In one piece, which is all that granian takes. A page that is too long or too slow is left out."""
    status, headers = final_status(response, decision), downstream_headers(response, decision)
    body = await _whole_body(response, settings_of(decision).timeout)
    outdated = (b"content-length",) if body else (b"content-length", b"content-encoding")
    headers = [pair for pair in headers if pair[0] not in outdated]
    if status not in (204, 304):
        headers.append((b"content-length", b"%d" % len(body)))
    await send({"type": "websocket.http.response.start", "status": status, "headers": headers})
    await send({"type": "websocket.http.response.body", "body": body})


async def _whole_body(response: httpx.Response, timeout: float) -> bytes:
    assert isinstance(response.stream, httpx.AsyncByteStream)
    body = bytearray()
    with anyio.move_on_after(timeout), contextlib.suppress(httpx.TimeoutException):
        async for chunk in response.stream:
            body += chunk
            if len(body) > _LARGEST_REFUSAL:
                return b""
        return bytes(body)
    return b""


class _Bridge:
    def __init__(self, stream: Any, timeout: float, receive: Receive, send: Send) -> None:
        self._stream, self._timeout = stream, timeout
        self._receive, self._send = receive, send
        self._frames = Connection(ConnectionType.CLIENT)
        self._writing = anyio.Lock(fast_acquire=True)
        self._client_open = True

    async def upwards(self) -> None:
        while (message := await self._receive())["type"] == "websocket.receive":
            text = message.get("text")
            if not await self._write(BytesMessage(message["bytes"]) if text is None else TextMessage(text)):
                await self._close_client(_FAILED)
                return
        self._client_open = False
        code = message.get("code") or _NO_CODE
        await self._write(CloseConnection(_GOING_AWAY if code in _NEVER_SENT else code, _reason(code, message)))

    async def downwards(self) -> None:
        parts: list[Any] = []
        size = 0
        while True:
            self._frames.receive_data(await self._read() or None)
            for event in self._frames.events():
                if isinstance(event, Ping):
                    await self._write(event.response())
                elif isinstance(event, CloseConnection):
                    if event.code not in _NEVER_SENT:
                        await self._write(event.response())
                    code = _FAILED if event.code in _NEVER_SENT else _NORMAL if event.code == _NO_CODE else event.code
                    await self._close_client(int(code), event.reason or "")
                    return
                elif isinstance(event, TextMessage | BytesMessage):
                    parts.append(event.data)
                    size += len(event.data) + 1
                    if size > _LARGEST_MESSAGE:
                        await self._write(CloseConnection(_TOO_BIG))
                        await self._close_client(_TOO_BIG)
                        return
                    if event.message_finished and self._client_open:
                        whole = (
                            {"text": "".join(parts)} if isinstance(event, TextMessage) else {"bytes": b"".join(parts)}
                        )
                        parts, size = [], 0
                        await self._send({"type": "websocket.send", **whole})

    async def _read(self) -> bytes:
        """A WebSocket may be quiet for any length of time."""
        with contextlib.suppress(Exception):  # the stream raises httpcore's errors, or a transport's own
            data: bytes = await self._stream.read(1 << 16)
            return data
        return b""

    async def _write(self, event: Event) -> bool:
        async with self._writing:
            closing = self._frames.state is ConnectionState.REMOTE_CLOSING and isinstance(event, CloseConnection)
            if self._frames.state is ConnectionState.OPEN or closing:
                try:
                    await self._stream.write(self._frames.send(event), self._timeout)
                except Exception:
                    return False
        return True

    async def _close_client(self, code: int, reason: str = "") -> None:
        if self._client_open:
            self._client_open = False
            try:
                await self._send({"type": "websocket.close", "code": code, "reason": reason})
            except Exception:  # daphne sends only 1000 and 3000 to 4999
                with contextlib.suppress(Exception):
                    await self._send({"type": "websocket.close", "code": _NORMAL})


def _reason(code: int, message: Any) -> str | None:
    return None if code == _NO_CODE else message.get("reason")
