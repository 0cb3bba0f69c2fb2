"""prg: maps."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from time import monotonic
from typing import TYPE_CHECKING

import anyio

from ..base.loops import PerLoop
from ..base.urls import to_bytes, to_text
from ..log import logger
from .base import RewriteMap

if TYPE_CHECKING:
    from .child import Child

_FIRST_DELAY, _LONGEST_DELAY = 0.05, 2.0
_PATIENCE_SECONDS = 0.5


@dataclass
class _Pool:
    turns: anyio.Semaphore
    idle: list[Child] = field(default_factory=list)
    closed: bool = False


class ProgramMap(RewriteMap):
    """Up to `processes` long-lived copies of a program that reads a key on a line and answers with a line."""

    def __init__(
        self,
        command: Sequence[str | os.PathLike[str]],
        *,
        processes: int = 1,
        verify: bool = True,
        cwd: str | os.PathLike[str] | None = None,
        user: str | None = None,
        group: str | None = None,
    ) -> None:
        if os.name != "posix":
            raise ValueError("map programs need a POSIX system")
        if isinstance(command, str) or not command or processes < 1:
            raise ValueError("a map program needs a list of arguments, and at least one process")
        self._launch = [os.fspath(word) for word in command], Path(cwd) if cwd else None, user, group
        self._processes = processes
        self._verify = verify
        self._pools = PerLoop(self._start, self._stop)
        self._failures = 0
        self._not_before = 0.0

    async def open(self) -> None:
        await self._pools.get()

    async def close(self) -> None:
        await self._pools.close()

    async def lookup(self, key: str) -> str | None:
        from .child import Unread

        if "\n" in key or "\r" in key:  # many programs take either for the end of a line
            return None
        pool = await self._pools.get()
        async with pool.turns:
            try:
                answer = await self._ask(pool, to_bytes(key))
            except Unread as fault:
                logger.warning("%s: %s; starting it again", self._launch[0][0], fault)
                answer = await self._ask(pool, to_bytes(key))
        return None if answer.lower() == b"null" else to_text(answer)

    async def _ask(self, pool: _Pool, key: bytes) -> bytes:
        while not pool.idle and (delay := self._not_before - monotonic()) > 0:
            await anyio.sleep(delay)
        child = None
        try:
            child = pool.idle.pop() if pool.idle else self._spawn()
            answer = await child.ask(key, verify=self._verify)
            self._failures = 0
            if not pool.closed:
                pool.idle.append(child)
                child = None
            return answer
        except Exception:
            self._not_before = monotonic() + min(_LONGEST_DELAY, _FIRST_DELAY * (2**self._failures - 1))
            self._failures = min(self._failures + 1, 10)
            raise
        finally:
            if child is not None:  # after an unfinished exchange, its next line could be anyone's
                child.kill()

    def _spawn(self) -> Child:
        from .child import Child

        return Child(*self._launch)

    async def _start(self) -> _Pool:
        return _Pool(anyio.Semaphore(self._processes, fast_acquire=True), [self._spawn()])

    async def _stop(self, pool: _Pool) -> None:
        pool.closed = True
        children, pool.idle = pool.idle, []
        try:
            async with anyio.create_task_group() as tasks:
                for child in children:
                    tasks.start_soon(child.finish, _PATIENCE_SECONDS)
        finally:
            for child in children:
                child.kill()
