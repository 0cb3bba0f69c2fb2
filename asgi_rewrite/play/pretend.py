"""The only disk that typed rules can see: the files that are listed on the page."""

from __future__ import annotations

import errno
import io
import os
import posixpath
import stat
import textwrap
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO, Any, Self

from ..base.urls import to_bytes

Name = str | bytes | os.PathLike[Any]

_MODIFIED = 1_700_000_000
_SIZE_IF_UNSAID = 1  # so that -s is true
_LONGEST_PATH = 4096


def listed(text: str) -> dict[str, bytes | None]:
    """A name on each line, with a final slash for a folder. Lines indented below a name are what the file holds."""
    bodies: dict[str, list[str]] = {}
    body: list[str] = []
    for line in text.split("\n"):
        if line[:1].strip():
            body = bodies[line.strip()] = []
        else:
            body.append(line)
    contents = {name: textwrap.dedent("\n".join(lines)).rstrip() for name, lines in bodies.items()}
    return {name: to_bytes(text + "\n") if text else None for name, text in contents.items()}


class PretendDisk:
    """Its public methods below `clear` stand in for the functions of `os` and `io` that have their names."""

    def __init__(self) -> None:
        self.shipped: dict[str, bytes] = {}  # the package's own tables: it can open them, but nothing finds them
        self.clear("/")

    def add(self, name: str, content: bytes | None = None) -> None:
        """Adds a folder if the name ends in a slash. What is there already stays."""
        if len(name) > _LONGEST_PATH:
            return
        path = self._whole(name)
        if path in self._files or path in self._folders:
            return
        if name.endswith("/"):
            self._folders[path] = set()
        else:
            self._files[path] = content
        while path != "/":
            path, child = posixpath.split(path)
            self._files.pop(path, None)
            self._folders.setdefault(path, set()).add(child)

    def holds(self, name: str) -> bool:
        return bool(self._files.get(self._whole(name)))

    def clear(self, working_folder: str) -> None:
        self._files: dict[str, bytes | None] = {}
        self._folders: dict[str, set[str]] = {"/": set()}
        self._working_folder = working_folder
        self.missed: set[str] = set()  # names that were asked for in vain, as they were written
        self.add(working_folder + "/")

    def getcwd(self) -> str:
        return self._working_folder

    def getcwdb(self) -> bytes:
        return os.fsencode(self._working_folder)

    def stat(self, path: Name, **how: object) -> os.stat_result:
        whole = self._find(path)
        content = self._files.get(whole)
        mode = stat.S_IFDIR | 0o755 if whole in self._folders else stat.S_IFREG | 0o644
        inode = zlib.crc32(os.fsencode(whole) + b"\0" + (content or b""))
        size = _SIZE_IF_UNSAID if content is None else len(content)
        times = {f"st_{kind}time_ns": _MODIFIED * 10**9 for kind in "amc"}
        return os.stat_result((mode, inode, 1, 1, 0, 0, size, _MODIFIED, _MODIFIED, _MODIFIED), times)

    lstat = stat

    def access(self, path: Name, mode: int, **how: object) -> bool:
        try:
            return self._find(path) in self._folders or not mode & os.X_OK
        except OSError:
            return False

    def readlink(self, path: Name, **how: object) -> str:
        self._find(path)
        raise _error(errno.EINVAL, path)

    def listdir(self, path: Name = ".") -> list[Any]:
        names = self._folders.get(self._find(path))
        if names is None:
            raise _error(errno.ENOTDIR, path)
        return sorted(map(os.fsencode, names)) if isinstance(path, bytes) else sorted(names)

    def scandir(self, path: Name = ".") -> _Entries:
        entries = [_Entry(self, name, os.path.join(path, name)) for name in self.listdir(path)]
        return _Entries(iter(entries))

    def open(
        self, file: Name, mode: str = "r", buffering: int = -1, encoding: Any = None, *more: Any, **how: Any
    ) -> IO[Any]:
        if set(mode) - set("rbt"):
            raise PermissionError(errno.EACCES, "play writes no file")
        content = self.shipped.get(os.fsdecode(file))
        if content is None:
            if (whole := self._find(file)) in self._folders:
                raise _error(errno.EISDIR, file)
            content = self._files[whole] or b""
        if "b" in mode:
            return io.BytesIO(content)
        options = {name: how[name] for name in ("errors", "newline") if name in how}
        return io.TextIOWrapper(io.BytesIO(content), encoding, *more[:2], **options)

    def _whole(self, name: str) -> str:
        return "/" + posixpath.normpath(posixpath.join(self._working_folder, name)).lstrip("/")

    def _find(self, path: Name) -> str:
        name = os.fsdecode(path)
        whole = self._whole(name)
        if whole in self._files and name.endswith(("/", "/.")):
            raise _error(errno.ENOTDIR, path)
        if not name or (whole not in self._files and whole not in self._folders):
            self.missed.add(name)
            raise _error(errno.ENOENT, path)
        return whole


@dataclass(frozen=True)
class _Entry:
    disk: PretendDisk
    name: Any
    path: Any

    def __fspath__(self) -> Any:
        return self.path

    def stat(self, **how: object) -> os.stat_result:
        return self.disk.stat(self.path)

    def is_dir(self, **how: object) -> bool:
        return stat.S_ISDIR(self.stat().st_mode)

    def is_file(self, **how: object) -> bool:
        return not self.is_dir()

    def is_symlink(self) -> bool:
        return False


@dataclass(frozen=True)
class _Entries(Iterator[_Entry]):
    left: Iterator[_Entry]

    def __next__(self) -> _Entry:
        return next(self.left)

    def __enter__(self) -> Self:
        return self

    def close(self, *failure: object) -> None:
        """There is nothing to give back."""

    __exit__ = close


def _error(number: int, path: Name) -> OSError:
    return OSError(number, os.strerror(number), os.fspath(path))
