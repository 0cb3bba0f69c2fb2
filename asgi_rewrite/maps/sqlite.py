"""SQLite, from the standard library, in worker threads."""

from __future__ import annotations

import contextlib
import os
import sqlite3
import threading
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import anyio

from ..base.loops import PerLoop

_THREADS = 4
_STEPS_BETWEEN_CHECKS = 10_000


class SQLite:
    def __init__(self, path: Path, around_key: list[str]) -> None:
        self._path = path.absolute()
        self._query = "(:key)".join(around_key)
        self._idle: list[tuple[int, sqlite3.Connection]] = []  # each with the inode that it opened
        # Its own limiter, so that a locked database cannot use up the application's threads.
        self._limiters = PerLoop(self._start, self._stop)

    async def first_column(self, key: str, most: int) -> Sequence[Any]:
        abandoned = threading.Event()
        limiter = await self._limiters.get()
        try:
            return await anyio.to_thread.run_sync(
                self._run, key, most, abandoned, abandon_on_cancel=True, limiter=limiter
            )
        finally:
            abandoned.set()

    def _run(self, key: str, most: int, abandoned: threading.Event) -> list[Any]:
        inode = os.stat(self._path).st_ino
        connection = self._connection(inode)
        try:
            connection.set_progress_handler(abandoned.is_set, _STEPS_BETWEEN_CHECKS)
            with contextlib.closing(connection.execute(self._query, {"key": key})) as cursor:
                rows = cursor.fetchmany(most)
        except BaseException:
            connection.close()
            raise
        self._idle.append((inode, connection))
        return [row[0] for row in rows]

    def _connection(self, inode: int) -> sqlite3.Connection:
        with contextlib.suppress(IndexError):
            while True:
                opened, connection = self._idle.pop()
                if opened == inode:
                    return connection
                connection.close()  # the file has been replaced
        connection = sqlite3.connect(f"{self._path.as_uri()}?mode=ro", uri=True, check_same_thread=False)
        connection.text_factory = bytes
        return connection

    async def close(self) -> None:
        await self._limiters.close()

    async def _start(self) -> anyio.CapacityLimiter:
        return anyio.CapacityLimiter(_THREADS)

    async def _stop(self, _: anyio.CapacityLimiter) -> None:
        with contextlib.suppress(IndexError):
            while True:
                self._idle.pop()[1].close()
