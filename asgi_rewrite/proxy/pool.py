"""Connections to upstream servers.

httpx's own pool looks at every connection for every request, so its cost grows with concurrency. Here each
connection has a transport to itself, and idle ones wait on a stack.
"""

from __future__ import annotations

import functools
import os
import ssl
from collections import OrderedDict
from collections.abc import AsyncIterator
from time import monotonic

import anyio
import httpx

_MOST_IDLE = 512
_IDLE_SECONDS = 4  # under the 5 s after which Apache, uvicorn and Node close their side
_ONE_CONNECTION = httpx.Limits(max_connections=1, keepalive_expiry=_IDLE_SECONDS)
_IDEMPOTENT = ("GET", "HEAD", "OPTIONS", "TRACE", "PUT", "DELETE")
_MOST_BYTES_KEPT = 1 << 20

_Origin = tuple[str, str, int | None, str | None]  # scheme, host, port and Unix socket
_Line = httpx.AsyncHTTPTransport


class Pool(httpx.AsyncBaseTransport):
    def __init__(self) -> None:
        self._by_origin: dict[_Origin, list[_Line]] = {}
        self._by_age: OrderedDict[_Line, tuple[_Origin, float]] = OrderedDict()
        self._closed = False

    async def handle_async_request(self, request: httpx.Request) -> httpx.Response:
        origin = request.url.scheme, request.url.host, request.url.port, request.extensions.get("unix_socket")
        if origin in self._by_origin:
            # The upstream may close an idle connection just as we use it. RFC 9110, 9.2.2 says what may go again.
            body = None
            if request.method in _IDEMPOTENT:
                assert isinstance(request.stream, httpx.AsyncByteStream)
                request.stream = body = _Repeatable(request.stream)
            try:
                return await self._send(self._take(origin, -1), origin, request)
            except (httpx.RemoteProtocolError, httpx.ReadError, httpx.WriteError):
                if body is None or not body.at_hand:
                    raise
        context = _no_trust()
        if origin[0] == "https":
            context = await anyio.to_thread.run_sync(_trust, *map(os.environ.get, ("SSL_CERT_FILE", "SSL_CERT_DIR")))
        return await self._send(_Line(verify=context, limits=_ONE_CONNECTION, uds=origin[3]), origin, request)

    async def _send(self, line: _Line, origin: _Origin, request: httpx.Request) -> httpx.Response:
        try:
            response = await line.handle_async_request(request)
        except BaseException:
            await _discard(line)
            raise
        assert isinstance(response.stream, httpx.AsyncByteStream)
        response.stream = _Returning(response.stream, self, line, origin)
        return response

    def _take(self, origin: _Origin, position: int) -> _Line:
        line = self._by_origin[origin].pop(position)
        if not self._by_origin[origin]:
            del self._by_origin[origin]
        del self._by_age[line]
        return line

    async def put_back(self, line: _Line, origin: _Origin) -> None:
        self._by_origin.setdefault(origin, []).append(line)
        self._by_age[line] = origin, monotonic() + _IDLE_SECONDS
        await self._trim()

    async def _trim(self) -> None:
        while self._by_age:
            origin, expires = next(iter(self._by_age.values()))
            if len(self._by_age) <= _MOST_IDLE and expires > monotonic() and not self._closed:
                return
            await _discard(self._take(origin, 0))

    async def aclose(self) -> None:
        self._closed = True
        await self._trim()


class _Repeatable(httpx.AsyncByteStream):
    """Keeps the start of a request's body, since servers hand even a small one over in pieces."""

    def __init__(self, stream: httpx.AsyncByteStream) -> None:
        self._rest = aiter(stream)
        self._kept: list[bytes] = []
        self._size = 0
        self.at_hand = True

    async def __aiter__(self) -> AsyncIterator[bytes]:
        for chunk in self._kept:
            yield chunk
        async for chunk in self._rest:
            self._size += len(chunk)
            self._kept.append(chunk)
            if self._size > _MOST_BYTES_KEPT and (len(self._kept) > 1 or not self.at_hand):
                self._kept, self.at_hand = [], False
            yield chunk


class _Returning(httpx.AsyncByteStream):
    """Gives the connection back once its response is closed, if that was read to the end."""

    def __init__(self, stream: httpx.AsyncByteStream, pool: Pool, line: _Line, origin: _Origin) -> None:
        self._stream, self._pool, self._line, self._origin = stream, pool, line, origin
        self._complete = False

    async def __aiter__(self) -> AsyncIterator[bytes]:
        async for chunk in self._stream:
            yield chunk
        self._complete = True

    async def aclose(self) -> None:
        await self._stream.aclose()
        await (self._pool.put_back(self._line, self._origin) if self._complete else _discard(self._line))


async def _discard(line: _Line) -> None:
    with anyio.CancelScope(shield=True):
        await line.aclose()


@functools.cache
def _no_trust() -> ssl.SSLContext:
    """For plain HTTP, where loading certificates would only take time."""
    return ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)


@functools.lru_cache(maxsize=4)
def _trust(*certificate_variables: str | None) -> ssl.SSLContext:
    return httpx.create_ssl_context()
