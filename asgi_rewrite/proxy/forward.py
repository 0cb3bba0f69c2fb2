"""Chooses the transport and the protocol, and answers for an upstream that fails."""

from __future__ import annotations

from typing import TYPE_CHECKING

import h11
import httpx

from ..base.loops import PerLoop
from ..base.urls import printable
from ..decision import Decision
from ..log import logger
from . import http, websocket
from .messages import Overridden, Unsendable, hops, settings_of, tidied
from .pool import Pool

if TYPE_CHECKING:
    from starlette.types import Message, Receive, Scope, Send

_MOST_HOPS = 10
# httpx lets h11's own error through when a body does not have the length that was declared.
_BAD_REQUEST = (Unsendable, httpx.LocalProtocolError, h11.LocalProtocolError)


class UpstreamBroke(Exception):
    """Raised to the server, which then drops the connection: half a response must not pass for a whole one."""


class Proxy:
    def __init__(self, transport: httpx.AsyncBaseTransport | None) -> None:
        self._transport = transport  # the user's own, and theirs to close
        self._pools = PerLoop(_new_pool, Pool.aclose)

    async def close(self) -> None:
        await self._pools.close()

    async def forward(self, decision: Decision, scope: Scope, receive: Receive, send: Send) -> int | None:
        """Gives a status if nothing has been sent, and the answer is for the caller to word."""
        if hops(tidied(scope["headers"])) >= _MOST_HOPS:
            _log(decision, f"the request has been through {_MOST_HOPS} proxies: does [P] point back at this server?")
            return 508
        begun = client_left = False

        async def noting_send(message: Message) -> None:
            nonlocal begun, client_left
            begun = True
            try:
                await send(message)
            except OSError:  # how ASGI says so
                client_left = True
                raise

        relay = http.relay if scope["type"] == "http" else websocket.relay
        try:
            await relay(self._transport or await self._pools.get(), decision, scope, receive, noting_send)
        except Overridden as error:
            for challenge in error.challenges if error.status == 401 else ():
                decision._request.outcome.challenge(challenge)
            return error.status
        except (httpx.HTTPError, httpx.InvalidURL, OSError, *_BAD_REQUEST) as error:  # OSError: ssl's get past httpx
            if client_left:
                return None
            reason = f"{type(error).__name__}: {error}".removesuffix(": ")
            _log(decision, reason)
            if begun:
                raise UpstreamBroke(printable(reason)) from None
            return _status_for(error, settings_of(decision).by_module)
        return None


def _status_for(error: Exception, as_apache: bool) -> int:
    if isinstance(error, _BAD_REQUEST):
        return 400
    if as_apache:
        return 503 if isinstance(error, httpx.ConnectError | httpx.ConnectTimeout) else 502
    return 504 if isinstance(error, httpx.TimeoutException | TimeoutError) else 502


async def _new_pool() -> Pool:
    return Pool()


def _log(decision: Decision, reason: str) -> None:
    host = settings_of(decision).socket or (decision.url or "").split("/")[2].rpartition("@")[2]
    logger.error("%s", printable(f"{decision._request.last_line}: proxying to {host} failed: {reason}"))
