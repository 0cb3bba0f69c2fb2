"""Every question that a request asks about a file."""

from __future__ import annotations

import os
import re

_MOST_REMEMBERED = 4096
_ACCESS_IS_LIKE_STAT = os.access in os.supports_effective_ids
_DRIVE = re.compile(rb"/?[A-Za-z]:[\\/]").match


def name_on_disk(path: str | os.PathLike[str]) -> bytes:
    """A whole name as the rules see it: with a slash first, also before a drive's letter, and none last."""
    name = os.fsencode(os.path.abspath(path)).replace(os.sep.encode(), b"/")
    return (name if name.startswith(b"/") else b"/" + name).rstrip(b"/")


class Disk:
    """No answer is kept, so a file that appears or goes is noticed at once."""

    def __init__(self) -> None:
        # access() says no without the cost of an exception, so it goes first, except for names that were there before.
        self._likely: set[bytes] = set()

    def native(self, name: bytes) -> bytes:
        """As the operating system spells it."""
        return name

    def kind(self, name: bytes) -> int:
        """The S_IFMT of a file, or 0 if there is none."""
        try:
            if name not in self._likely:
                if _ACCESS_IS_LIKE_STAT and not os.access(name, 0, effective_ids=True):
                    return 0
                if len(self._likely) >= _MOST_REMEMBERED:
                    self._likely.clear()
                self._likely.add(name)
            return os.stat(name).st_mode & 0o170000
        except (OSError, ValueError):
            self._likely.discard(name)
            return 0

    def stat(self, name: bytes) -> os.stat_result | None:
        try:
            return os.stat(self.native(name))
        except (OSError, ValueError):
            return None

    def link_stat(self, name: bytes) -> os.stat_result | None:
        """Of a link itself."""
        try:
            if _ACCESS_IS_LIKE_STAT and not os.access(name, os.F_OK, effective_ids=True, follow_symlinks=False):
                return None
            return os.lstat(self.native(name))
        except (OSError, ValueError, NotImplementedError):
            return None


class _Drives(Disk):
    def native(self, name: bytes) -> bytes:
        return name.removeprefix(b"/") if _DRIVE(name) else name

    def kind(self, name: bytes) -> int:
        return super().kind(self.native(name))

    def link_stat(self, name: bytes) -> os.stat_result | None:
        return super().link_stat(self.native(name))


def disk_for(root: bytes) -> Disk:
    return _Drives() if os.name == "nt" or _DRIVE(root + b"/") else Disk()
