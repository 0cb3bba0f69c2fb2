"""Apache's walk from the document root down to a request's file."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from stat import S_IFDIR
from time import monotonic

from .. import limits
from ..base.problems import Origin
from ..base.urls import single_slashes
from ..request.passes import Pass
from ..request.settings import Settings
from .access_files import AccessFile, AccessFiles, Edited
from .layer import EMPTY, Layer, merge
from .modules.core import Overrides
from .modules.rewrite import Rewriting
from .sections import Section

_MOST_FOLDERS = 20_000  # links can make a small tree endless


@dataclass(slots=True)
class Folder:
    """One that exists. Nothing is kept about those that do not."""

    path: bytes  # with no final slash
    prefix: bytes  # with one
    parent: Folder | None
    file: AccessFile | None
    own: list[Layer]  # its <Directory> sections, then its .htaccess
    layer: Layer  # every <Directory> and .htaccess from the top down to here
    on_defaults: Layer  # the same, merged onto the server's
    fault: Origin | None
    reads_files: bool
    expires: float
    is_all_there_is: bool  # it is sound, and no other kind of section can apply in it
    children: dict[bytes, Folder] = field(default_factory=dict)


class Folders:
    def __init__(
        self,
        settings: Settings,
        defaults: Layer,
        sections: Sequence[Section],
        files: AccessFiles | None,
        names: tuple[str, ...],
        deep: bool,
        alone: bool,
    ) -> None:
        self._root = settings.root
        self._disk = settings.disk
        self._defaults = defaults
        self._sections = sections
        self._files = files
        self._names = names
        self._deep = deep  # whether files below the root's own are read
        self._alone = alone  # whether the server has no <Location> and no <DirectoryMatch>
        self._top: Folder | None = None
        self._count = 0

    def find(self, request: Pass, path: bytes) -> Folder:
        """The deepest folder on the way. The file name then ends at the first segment that is no folder."""
        now, folder = monotonic(), self._top
        if folder is None or folder.expires < now:
            folder = self._top = self._visit(self._root, None, folder)
        rest = path[1:]
        while rest:
            name, slash, rest = rest.partition(b"/")
            child = folder.children.get(name)
            if child is None or child.expires < now:
                if not name:
                    continue
                filename = request.probed = folder.prefix + name
                kind = request.kind = self._disk.kind(filename)
                if kind != S_IFDIR:
                    if child is not None:
                        del folder.children[name]
                    request.filename = filename
                    request.path_info = (
                        slash + rest if path is request.plain or not rest else single_slashes(slash + rest)
                    )
                    return folder
                child = folder.children[name] = self._visit(filename, folder, child)
            folder = child
        request.filename, request.path_info = folder.prefix if path[-1:] == b"/" else folder.path, b""
        return folder

    def scan(self) -> Iterator[Folder]:
        """Compiles every file, and gives the folders that have one."""
        waiting = [self._visit_now(self._root, None)]
        while waiting:
            folder = waiting.pop()
            if folder.file is not None:
                yield folder
            if self._deep:
                waiting += (self._visit_now(path, folder) for path in self._subfolders(folder.path))

    def _visit_now(self, path: bytes, parent: Folder | None) -> Folder:
        while True:
            try:
                return self._visit(path, parent, None)
            except Edited as edited:
                edited.recompile()
                self._top = None  # so that requests meet the new lines from now on

    def _visit(self, path: bytes, parent: Folder | None, known: Folder | None) -> Folder:
        layer, reads = (parent.layer, parent.reads_files and self._deep) if parent else (self._above_root(), True)
        own = [section.layer for section in self._covering(path)]
        for overrides in filter(None, (said.get(Overrides) for said in own)):
            reads = overrides.allowed
        file = None
        if self._files is not None and reads and (self._deep or parent is None):
            file = self._files.find(self._disk.native(path + b"/"), self._names, self._disk.native(self._root + b"/"))
        expires = monotonic() + limits.RECHECK_SECONDS
        if known is not None and known.file is file:
            known.expires = expires
            return known
        self._count += 1
        if self._count > _MOST_FOLDERS:
            self._top, self._count = None, 0
        fault = (parent and parent.fault) or (file and file.fault)
        own += [_placed(file.layer, path)] if file else []
        layer = reduce(merge, own, layer)
        whole = merge(self._defaults, layer)
        is_all = self._alone and not (fault or whole.files or whole.branches)
        return Folder(path, path + b"/", parent, file, own, layer, whole, fault or None, reads, expires, is_all)

    def _above_root(self) -> Layer:
        layer, names = EMPTY, self._root.split(b"/")
        for depth in range(1, len(names)):
            for section in self._covering(b"/".join(names[:depth])):
                layer = merge(layer, section.layer)
        return layer

    def _covering(self, path: bytes) -> Iterator[Section]:
        for section in self._sections:
            pattern = section.pattern
            if section.name == path + b"/" or (pattern is not None and pattern.search_alone(path + b"/")):
                yield section

    def _subfolders(self, path: bytes) -> list[bytes]:
        try:
            with os.scandir(self._disk.native(path + b"/")) as entries:
                names = [entry.name for entry in entries if entry.is_dir(follow_symlinks=False)]
        except OSError:
            return []
        return [path + b"/" + name for name in sorted(names, reverse=True)]


def _placed(layer: Layer, path: bytes) -> Layer:
    """One file may be reached under several names, and each name is a different prefix."""
    rewriting = layer.get(Rewriting)
    if rewriting is None or rewriting.folder == path + b"/":
        return layer
    return layer.with_parts(replace(rewriting, folder=path + b"/"))
