"""Telling whether a file has changed since it was read."""

from __future__ import annotations

import os
import stat
import time
import zlib
from pathlib import Path

_COARSEST_TIMESTAMP_NS = 2_000_000_000
_SMALL_FILE_BYTES = 1 << 20
_QUIET_NS = 50_000_000


def stat_or_none(path: bytes | str | Path) -> os.stat_result | None:
    try:
        return os.stat(path)
    except (OSError, ValueError):
        return None


def wait_for_writer(path: Path) -> None:
    """Gives an editor a moment to finish, so that half a file is not taken for the whole. Blocks."""
    for _ in range(20):
        found = stat_or_none(path)
        if found is None or not 0 <= time.time_ns() - found.st_ctime_ns < _QUIET_NS:
            return
        time.sleep(_QUIET_NS / 1e9)


class Watch:
    """Make one just before reading the file or folder."""

    __slots__ = ("_checksum", "_name", "_stamp")

    def __init__(self, path: Path) -> None:
        self._name = str(path)  # a Path is several times the size, and there may be thousands
        found = stat_or_none(self._name)
        self._stamp = _stamp(found)
        self._checksum = _checksum(self._name) if _may_change_unseen(found) else None

    @property
    def path(self) -> Path:
        return Path(self._name)

    def changed(self) -> bool:
        found = stat_or_none(self._name)
        if _stamp(found) != self._stamp:
            return True
        if self._checksum is not None:
            if _checksum(self._name) != self._checksum:
                return True
            if not _may_change_unseen(found):
                self._checksum = None
        return False


def _stamp(found: os.stat_result | None) -> tuple[int, ...]:
    return () if found is None else (found.st_mtime_ns, found.st_ctime_ns, found.st_size, found.st_ino)


def _may_change_unseen(found: os.stat_result | None) -> bool:
    """A second write within one tick of the file system's clock leaves the timestamps as they were."""
    if found is None or not stat.S_ISREG(found.st_mode) or found.st_size > _SMALL_FILE_BYTES:
        return False
    return time.time_ns() - found.st_ctime_ns < _COARSEST_TIMESTAMP_NS


def _checksum(name: str) -> int:
    try:
        with open(name, "rb", buffering=0) as file:
            return zlib.crc32(file.read())
    except OSError:
        return -1
