"""Our share of the lifespan protocol, whether or not the application speaks it."""

from __future__ import annotations

import logging
from collections.abc import Awaitable, Callable
from typing import TYPE_CHECKING

from ..log import logger

if TYPE_CHECKING:
    from starlette.types import ASGIApp, Message, Receive, Scope, Send


async def refuse_to_start(error: Exception, receive: Receive, send: Send) -> None:
    """Raising alone is not enough: servers take that for "no lifespan here", and serve."""
    await receive()
    await send({"type": "lifespan.startup.failed", "message": f"{type(error).__name__}: {error}"})
    raise error


class Lifespan:
    """Starts after the application and stops before it, so that maps can use what the application sets up."""

    def __init__(
        self, receive: Receive, send: Send, start: Callable[[], Awaitable[None]], stop: Callable[[], Awaitable[None]]
    ) -> None:
        self._outer_receive, self._outer_send = receive, send
        self._start, self._stop = start, stop
        self._received: set[str] = set()
        self._answered: dict[str, str] = {}

    async def run(self, app: ASGIApp, scope: Scope) -> None:
        try:
            try:
                await app(scope, self._receive, self._send)
            except Exception:
                if self._answered:
                    raise
                level = logging.ERROR if self._received else logging.DEBUG
                logger.log(level, "the application raised instead of answering the lifespan", exc_info=True)
            for phase in ("startup", "shutdown"):
                if phase not in self._answered and "failed" not in self._answered.values():
                    if f"lifespan.{phase}" not in self._received:
                        await self._receive()
                    await self._send({"type": f"lifespan.{phase}.complete"})
        finally:
            await self._stop()

    async def _receive(self) -> Message:
        message = await self._outer_receive()
        self._received.add(message["type"])
        if message["type"] == "lifespan.shutdown":
            await self._stop()
        return message

    async def _send(self, message: Message) -> None:
        protocol, phase, outcome = [*message["type"].split("."), "", ""][:3]
        if protocol != "lifespan" or phase in self._answered or "failed" in self._answered.values():
            return
        self._answered[phase] = outcome
        if (phase, outcome) == ("startup", "complete"):
            try:
                await self._start()
            except Exception as error:
                self._answered[phase] = "failed"
                await self._outer_send({"type": "lifespan.startup.failed", "message": f"a map did not open: {error!r}"})
                raise
        await self._outer_send(message)
