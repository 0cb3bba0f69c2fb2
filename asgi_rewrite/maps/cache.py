"""A cache for any map."""

from __future__ import annotations

import threading
from collections import OrderedDict
from dataclasses import dataclass, field
from time import monotonic

import anyio

from ..base.loops import current_loop
from ..base.urls import to_bytes, to_text
from ..request.journal import MUST_AWAIT, Unready
from .base import MapLike, QuickMap, as_map, as_value

_LONGEST_KEY = 2048


@dataclass
class _Flight:
    landed: anyio.Event = field(default_factory=anyio.Event)
    outcome: bytes | Exception | Unready | None = MUST_AWAIT


class CachedMap(QuickMap):
    """Remembers up to `size` answers, misses too, for `ttl` seconds. Failures are not remembered."""

    def __init__(self, source: MapLike, *, ttl: float = 60, size: int = 10_000) -> None:
        if ttl <= 0 or size < 1:
            raise ValueError("ttl and size must be above zero")
        self._source = as_map(source)
        self._ttl = ttl
        self._size = size
        self._entries: OrderedDict[bytes, tuple[float, bytes | None]] = OrderedDict()
        self._flights: dict[tuple[object, str], _Flight] = {}
        self._guard = threading.Lock()

    async def open(self) -> None:
        await self._source.open()

    async def close(self) -> None:
        await self._source.close()

    def _runs_users_code(self) -> bool:
        return super()._runs_users_code() or self._source._runs_users_code()

    def clear(self) -> None:
        """Forgets every answer, also those that are on their way."""
        with self._guard:
            self._entries.clear()
            self._flights = {}

    def _peek(self, key: bytes) -> bytes | Unready | None:
        with self._guard:
            expires, value = self._entries.get(key, (0, None))
            if expires <= monotonic():
                return MUST_AWAIT
            self._entries.move_to_end(key)
            return value

    async def lookup(self, key: str) -> str | None:
        outcome: bytes | Exception | Unready | None = self._peek(to_bytes(key))
        while outcome is MUST_AWAIT:  # again, if the request that was asking got cancelled
            flight = self._flights.get((current_loop(), key))
            if flight is None:
                outcome = await self._fly(key)
            else:
                await flight.landed.wait()
                outcome = flight.outcome
        if isinstance(outcome, Exception):
            raise outcome
        return None if outcome is None else to_text(outcome)

    async def _fly(self, key: str) -> bytes | None:
        flights, name = self._flights, (current_loop(), key)
        flight = flights[name] = _Flight()
        try:
            value = flight.outcome = as_value(await self._source.lookup(key))
        except Exception as error:
            flight.outcome = error
            raise
        finally:
            del flights[name]
            flight.landed.set()
        if flights is self._flights and len(key) <= _LONGEST_KEY:
            self._remember(to_bytes(key), value)
        return value

    def _remember(self, key: bytes, value: bytes | None) -> None:
        with self._guard:
            self._entries[key] = monotonic() + self._ttl, value
            self._entries.move_to_end(key)
            if len(self._entries) > self._size:
                self._entries.popitem(last=False)
