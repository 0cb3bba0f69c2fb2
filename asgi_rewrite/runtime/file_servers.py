"""Which file Starlette's StaticFiles would send for a path, and what that file's own names are."""

from __future__ import annotations

import os
import re
import sys
from collections.abc import Iterator, Sequence
from stat import S_IFREG
from typing import Any, Literal, NamedTuple

from ..base.disk import disk_for, name_on_disk
from ..base.true_names import TrueNames, is_lenient
from ..base.urls import normalise, to_bytes
from ..request.passes import Pass
from ..request.routes import frontends_of, router_behind, routes_of, wrapped

_MOST_NESTED = 10
_PARAMETER = re.compile(r"\{\w+(?::(\w+))?\}")

# How a path differs from the file's name: by a final slash, as its folder, in spelling, by where it is
# mounted, or only before it is decoded, which THE_REQUEST and a server's SetEnvIf can tell.
Way = Literal["slash", "index", "spelling", "mount", "escapes"]


class OwnName(NamedTuple):
    path: bytes
    file: bytes
    way: Way
    mount: bytes = b""  # for the way "mount": the path of the mounted folder


class FileServer:
    """One folder, under one prefix."""

    def __init__(self, folder: bytes, prefix: str = "", *, html: bool = True, pages: Sequence[bytes] = ()) -> None:
        self.folder, self.disk = folder, disk_for(folder)
        self._real = _real(folder)
        self._prefix = _prefix_pattern(prefix).match
        self._html = html
        self._true_names = TrueNames(self.disk) if is_lenient(self.disk, folder) else None
        self.pages = [page for page in pages if self.disk.kind(folder + page) == S_IFREG]
        self._usual = to_bytes(prefix)
        self._overlaps: dict[bytes, bytes] = {}

    def meet(self, root: bytes) -> None:
        """Notes a document root under which some of its files have another URL."""
        real = _real(root)
        is_nested = (self._real + b"/").startswith(real + b"/") or real.startswith(self._real + b"/")
        if is_nested and real + self._usual != self._real:
            self._overlaps[root] = real

    @property
    def is_plain(self) -> bool:
        """Whether a tidy path with no final slash can only lead to the file of that very name."""
        return not (self._true_names or self.pages or self._overlaps)

    def adds_nothing_to(self, root: bytes) -> bool:
        return not (self._usual or self.pages) and self._real == _real(root)

    def own_names(self, request: Pass, path: bytes, is_untidy: bool, is_respelt: bool) -> list[OwnName]:
        """Those that differ from what the rules have judged."""
        root = request.settings.root
        may_differ = is_untidy or is_respelt or self._true_names or root in self._overlaps
        mounted = self._prefix(path) if may_differ else None
        found = mounted and self._find(request, path[mounted.end() :])
        if not (mounted and found):
            return []
        name, way = found
        names = [OwnName(path, self.folder + name, "escapes")] if is_respelt else []
        if (own := mounted[0] + name) != request.path:
            names.append(OwnName(own, self.folder + name, way))
        if (real := self._overlaps.get(root)) is not None and (self._real + name).startswith(real + b"/"):
            mount = self._real[len(real) :] + b"/"
            names.append(OwnName((self._real + name)[len(real) :], self.folder + name, "mount", mount))
        return names

    def pages_for(self, path: bytes) -> list[OwnName]:
        """What may be sent in place of a file that is missing."""
        mounted = self._prefix(path) if self.pages else None
        return [OwnName(mounted[0] + page, self.folder + page, "index") for page in self.pages] if mounted else []

    def has(self, request: Pass, path: bytes) -> bool:
        mounted = self._prefix(path)
        return mounted is not None and self._find(request, path[mounted.end() :]) is not None

    def _find(self, request: Pass, rest: bytes) -> tuple[bytes, Way] | None:
        if self._true_names is None:
            return self._file(request, rest)
        found = self._file(request, rest.replace(b"\\", b"/")) or self._file(request, rest)
        return found and (self._true_names.of(self.folder, found[0]), found[1])

    def _file(self, request: Pass, rest: bytes) -> tuple[bytes, Way] | None:
        tidy = rest if rest is request.plain else normalise(rest)[0]
        name = tidy.rstrip(b"/")
        if name:
            whole = self.folder + name
            kind = request.kind if whole == request.probed else self.disk.kind(whole)
            if kind == S_IFREG:
                return name, "spelling" if name == tidy else "slash"
            if not kind:
                return None
        if self._html and (name != tidy or not name) and self.disk.kind(self.folder + name + b"/index.html") == S_IFREG:
            return name + b"/index.html", "index"
        return None


def _real(folder: bytes) -> bytes:
    return name_on_disk(os.path.realpath(os.fsdecode(disk_for(folder).native(folder + b"/"))))


def _prefix_pattern(prefix: str) -> re.Pattern[bytes]:
    pieces = _PARAMETER.split(prefix)
    pieces[::2] = map(re.escape, pieces[::2])
    pieces[1::2] = [".*" if kind == "path" else "[^/]+" for kind in pieces[1::2]]
    return re.compile(to_bytes("".join(pieces) + r"(?=/|\Z)"))


def mounted_in(app: Any, prefix: str = "", depth: int = 0) -> Iterator[FileServer]:
    static_files = getattr(sys.modules.get("starlette.staticfiles"), "StaticFiles", ())
    for inner in wrapped(app):
        if isinstance(inner, static_files):
            yield from _servers_of(inner, prefix)
    router = router_behind(app) if depth < _MOST_NESTED else None
    for route in routes_of(router):
        if hasattr(route, "routes"):  # a Mount or a Host
            yield from mounted_in(route.app, prefix + (getattr(route, "path", None) or ""), depth + 1)
    for own, files in frontends_of(router):
        yield from _servers_of(files, prefix + own)


def _servers_of(files: Any, prefix: str) -> Iterator[FileServer]:
    fallback = getattr(files, "fallback", "404.html" if files.html else None)  # only FastAPI's has one of its own
    pages = [b"/404.html", b"/index.html"] if fallback == "auto" else [to_bytes(f"/{fallback}")] if fallback else []
    for folder in files.all_directories:
        yield FileServer(name_on_disk(folder), prefix, html=files.html, pages=pages)
