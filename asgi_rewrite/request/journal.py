"""The answers that maps gave one request, so that running it again asks nothing twice."""

from __future__ import annotations

from collections.abc import Callable
from enum import Enum
from functools import partial
from typing import TYPE_CHECKING, Literal, Protocol, TypeVar

from anyio.lowlevel import checkpoint

from .. import limits
from ..base.interrupts import Failure, Pending, Refusal

if TYPE_CHECKING:
    from starlette.types import Scope

T = TypeVar("T")

_MOST_RUNS = 2 * limits.AWAITED_LOOKUPS


class Unready(Enum):
    MUST_AWAIT = 0


MUST_AWAIT: Literal[Unready.MUST_AWAIT] = Unready.MUST_AWAIT


class Trust(Enum):
    """Whose text a map answers with, which matters where it goes into a proxy's host."""

    TABLE = "the site's own"
    KEY = "made from the key"
    UNKNOWN = "either"


class MapSource(Protocol):
    """A map as the rules see it. Both methods raise Failure if it fails."""

    trust: Trust

    def peek(self, key: bytes, scope: Scope) -> bytes | Unready | None: ...

    async def fetch(self, key: bytes, scope: Scope) -> bytes | None: ...


class Journal:
    __slots__ = ("_entries", "_fetches", "_next")

    def __init__(self) -> None:
        self._entries: list[tuple[MapSource, bytes, bytes | Failure | None]] = []
        self._next = 0
        self._fetches = 0

    async def settle(self, attempt: Callable[[], T]) -> T:
        """Runs it again after each thing that it has to await, until it gets through."""
        for _ in range(_MOST_RUNS):
            self._next = 0
            try:
                return attempt()
            except Pending as pending:
                work, origin = pending.work, pending.origin
            await work()
            await checkpoint()  # a map may answer without ever letting the loop run
        raise Refusal(503, "the files keep changing", origin)

    def answer(self, source: MapSource, key: bytes, scope: Scope) -> bytes | None:
        entries = self._entries
        if self._next == len(entries) or entries[self._next][:2] != (source, key):
            del entries[self._next :]  # a file or the clock sent this run another way
            value = source.peek(key, scope)
            if value is MUST_AWAIT:
                if self._fetches >= limits.AWAITED_LOOKUPS:
                    raise Failure(500, f"the request needs more than {limits.AWAITED_LOOKUPS:,} map look-ups")
                raise Pending(partial(self._fetch, source, key, scope))
            entries.append((source, key, value))
        self._next += 1
        outcome = entries[self._next - 1][2]
        if isinstance(outcome, Failure):
            raise Failure(outcome.status, outcome.reason) from outcome.__cause__
        return outcome

    def keys_for(self, source: MapSource) -> list[bytes]:
        return [key for own, key, _ in self._entries[: self._next] if own is source]

    async def _fetch(self, source: MapSource, key: bytes, scope: Scope) -> None:
        self._fetches += 1
        try:
            self._entries.append((source, key, await source.fetch(key, scope)))
        except Failure as failure:  # the next run meets it at the rule that asked
            self._entries.append((source, key, failure.with_traceback(None)))
