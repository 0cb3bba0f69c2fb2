"""A table that is read from a file, and read again in the background when the file changes."""

from __future__ import annotations

import threading
from collections.abc import Callable
from pathlib import Path
from time import monotonic

import anyio

from .. import limits
from ..base.problems import Invalid
from ..base.urls import printable, to_bytes, to_text
from ..base.watch import Watch, wait_for_writer
from ..config.text import check_readable, unreadable
from ..log import logger
from ..request.journal import MUST_AWAIT, Trust, Unready
from .base import QuickMap

Table = dict[bytes, bytes]

_PATIENCE_SECONDS = 0.25  # how long look-ups wait for new contents before they make do with the old
_POLL_SECONDS = 0.005


class FollowedFile(QuickMap):
    _trust = Trust.TABLE

    def __init__(
        self, path: Path, read: Callable[[Path], Table], find: Callable[[Table, bytes], bytes | None] = dict.get
    ) -> None:
        self._read = read
        self._find = find
        self._watch = Watch(path)
        self._table = self._load()
        self._next_check = monotonic() + limits.RECHECK_SECONDS
        self._wait_until = 0.0
        self._reloading = threading.Lock()

    @property
    def path(self) -> Path:
        return self._watch.path

    def _peek(self, key: bytes) -> bytes | Unready | None:
        return MUST_AWAIT if self._expects_news() else self._find(self._table, key)

    async def lookup(self, key: str) -> str | None:
        while self._expects_news():
            await anyio.sleep(_POLL_SECONDS)
        value = self._find(self._table, to_bytes(key))
        return None if value is None else to_text(value)

    def _expects_news(self) -> bool:
        now = monotonic()
        if now >= self._next_check:
            self._next_check = now + limits.RECHECK_SECONDS
            if not self._reloading.locked() and self._watch.changed() and self._reloading.acquire(blocking=False):
                self._wait_until = now + _PATIENCE_SECONDS
                threading.Thread(target=self._reload, name="asgi-rewrite map reader", daemon=True).start()
        return now < self._wait_until

    def _load(self) -> Table:
        path = self._watch.path
        check_readable(path, limits.MAP_FILE_BYTES)
        try:
            return self._read(path)
        except (OSError, UnicodeError) as error:
            raise unreadable(path, error) from None

    def _reload(self) -> None:
        try:
            wait_for_writer(self._watch.path)
            self._watch = Watch(self._watch.path)
            table = self._load()
            if not self._watch.changed():  # else it is being written, and the next check starts over
                self._table = table
        except Invalid as problem:
            logger.error("%s; the map keeps its last good contents", printable(problem.message))
        finally:
            self._wait_until = 0
            self._reloading.release()
