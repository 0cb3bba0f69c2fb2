"""For disks that take several spellings for one name: another case or accent, and Windows' dots and short names."""

from __future__ import annotations

import os
import sys
import unicodedata
from contextlib import suppress
from itertools import islice

from .disk import Disk
from .recent import Recent

_MOST_FOLDERS = 1024
_MOST_TRIED = 50


def is_lenient(disk: Disk, folder: bytes) -> bool:
    if sys.platform in ("win32", "cygwin", "darwin"):
        return True
    above, _, own = folder.rpartition(b"/")
    names = [(above, own)]  # which tells of the disk above, so it is the last resort
    with suppress(OSError, ValueError), os.scandir(disk.native(folder + b"/")) as entries:
        names[:0] = [(folder, entry.name) for entry in islice(entries, _MOST_TRIED)]
    for above, own in names:
        if own.swapcase() != own:
            return disk.link_stat(above + b"/" + own.swapcase()) is not None
    return False


def _folded(name: bytes) -> str:
    return unicodedata.normalize("NFD", os.fsdecode(name).partition("::")[0].rstrip(". ").casefold())


class TrueNames:
    """A folder's listing is kept until the folder changes."""

    def __init__(self, disk: Disk) -> None:
        self._disk = disk
        self._listings: Recent[bytes, tuple[int, dict[str, list[bytes]]]] = Recent(_MOST_FOLDERS)

    def of(self, folder: bytes, path: bytes) -> bytes:
        """A path that exists below the folder, as the listings spell it."""
        found = b""
        for segment in path.split(b"/")[1:]:
            found += b"/" + self._entry(folder + found + b"/", segment)
        return found

    def _entry(self, folder: bytes, name: bytes) -> bytes:
        state = self._disk.stat(folder)
        changed = 0 if state is None else state.st_mtime_ns
        known = self._listings.get(folder)
        if known is None or known[0] != changed or _folded(name) not in known[1]:
            known = self._listings.keep(folder, (changed, self._listing(folder)))
        alike = known[1].get(_folded(name), [])
        if name in alike:
            return name
        if len(alike) == 1:
            return alike[0]
        wanted = self._disk.link_stat(folder + name)  # a short name is like no other
        for entry in alike or (entry for entries in known[1].values() for entry in entries):
            own = self._disk.link_stat(folder + entry)
            if wanted and own and os.path.samestat(wanted, own):
                return entry
        return name

    def _listing(self, folder: bytes) -> dict[str, list[bytes]]:
        listing: dict[str, list[bytes]] = {}
        with suppress(OSError, ValueError), os.scandir(self._disk.native(folder)) as entries:
            for entry in entries:
                listing.setdefault(_folded(entry.name), []).append(entry.name)
        return listing
