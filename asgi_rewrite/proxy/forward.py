"""Chooses the transport and the protocol, and answers for an upstream that fails."""

from __future__ import annotations

from typing import TYPE_CHECKING

import httpx

from ..asgi.responses import send_status
from ..base.loops import PerLoop
from ..base.urls import printable
from ..decision import Decision
from ..log import logger
from . import http, websocket
from .messages import hops
from .pool import Pool

if TYPE_CHECKING:
    from starlette.types import Message, Receive, Scope, Send

_MOST_HOPS = 10


class UpstreamBroke(Exception):
    """Raised to the server, which then drops the connection: half a response must not pass for a whole one."""


class Proxy:
    def __init__(self, transport: httpx.AsyncBaseTransport | None) -> None:
        self._transport = transport  # the user's own, and theirs to close
        self._pools = PerLoop(_new_pool, Pool.aclose)

    async def close(self) -> None:
        await self._pools.close()

    async def forward(self, decision: Decision, scope: Scope, receive: Receive, send: Send) -> None:
        if hops(scope) >= _MOST_HOPS:
            _log(decision, f"the request has been through {_MOST_HOPS} proxies: does [P] point back at this server?")
            await send_status(scope, send, 508)
            return
        begun = False

        async def noting_send(message: Message) -> None:
            nonlocal begun
            begun = True
            await send(message)

        relay = http.relay if scope["type"] == "http" else websocket.relay
        try:
            await relay(self._transport or await self._pools.get(), decision, scope, receive, noting_send)
        except (httpx.HTTPError, httpx.InvalidURL, OSError) as error:
            if begun and isinstance(error, OSError):
                return  # how some servers say that the client has left
            reason = f"{type(error).__name__}: {error}".removesuffix(": ")
            _log(decision, reason)
            if begun:
                raise UpstreamBroke(printable(reason)) from None
            slow = isinstance(error, httpx.TimeoutException | TimeoutError)
            await send_status(scope, send, 504 if slow else 502, decision.response_headers)


async def _new_pool() -> Pool:
    return Pool()


def _log(decision: Decision, reason: str) -> None:
    host = (decision.url or "").split("/")[2].rpartition("@")[2]
    logger.error("%s", printable(f"{decision._info._request.last_line}: proxying to {host} failed: {reason}"))
