"""Resources that belong to one event loop."""

from __future__ import annotations

import asyncio
import contextlib
import threading
from collections.abc import AsyncGenerator, Awaitable, Callable
from concurrent.futures import CancelledError
from dataclasses import dataclass, field
from typing import Generic, TypeVar

import anyio
from anyio.lowlevel import EventLoopToken, current_token

T = TypeVar("T")

_CLOSING_SECONDS = 10


def current_loop() -> object:
    return current_token().native_token


@dataclass
class _Slot(Generic[T]):
    token: EventLoopToken = field(default_factory=current_token)
    lock: anyio.Lock = field(default_factory=anyio.Lock)
    life: AsyncGenerator[T, None] | None = None
    value: list[T] = field(default_factory=list)


class PerLoop(Generic[T]):
    """Starts a resource on its first use in each loop. Stops it when asked to, or else when that loop ends."""

    def __init__(self, start: Callable[[], Awaitable[T]], stop: Callable[[T], Awaitable[None]]) -> None:
        self._start = start
        self._stop = stop
        self._slots: dict[object, _Slot[T]] = {}

    async def get(self) -> T:
        loop = current_loop()
        slot = self._slots.get(loop) or self._slots.setdefault(loop, _Slot())
        if not slot.value:
            async with slot.lock:
                if not slot.value:
                    slot.life = self._life(loop, slot)
                    slot.value.append(await anext(slot.life))
        return slot.value[0]

    async def close(self) -> None:
        slot = self._slots.get(current_loop())
        if slot is not None and slot.value and slot.life is not None:
            life, slot.life = slot.life, None
            await life.aclose()

    async def close_everywhere(self) -> None:
        """Does not wait for the other loops, which may be paused, or waiting for this one."""
        for loop, slot in self._slots.copy().items():
            if loop is not current_loop() and slot.value:
                threading.Thread(
                    target=self._close_in, args=[slot.token], name="asgi-rewrite closer", daemon=True
                ).start()
        await self.close()

    def _close_in(self, token: EventLoopToken) -> None:
        with contextlib.suppress(RuntimeError, CancelledError, asyncio.CancelledError):  # the loop ended, and closed it
            anyio.from_thread.run(self.close, token=token)

    async def _life(self, loop: object, slot: _Slot[T]) -> AsyncGenerator[T, None]:
        """A generator, because asyncio and trio close every suspended one as they shut down: no lifespan needed."""
        value = await self._start()
        try:
            yield value
        finally:
            if self._slots.get(loop) is slot:
                del self._slots[loop]
            with anyio.move_on_after(_CLOSING_SECONDS, shield=True):
                await self._stop(value)
