"""Apache's walk from the document root down to a request's file."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from stat import S_IFDIR
from time import monotonic

from .. import limits
from ..base.problems import Origin
from ..base.urls import single_slashes
from ..request.passes import Aliased, Pass
from ..request.settings import Settings
from .access_files import AccessFile, AccessFiles, Edited
from .layer import EMPTY, Layer, merge
from .modules.rewrite import Rewriting
from .overrides import EVERYTHING, NOTHING, Allowed, Overrides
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
    allowed: Allowed | None  # what its .htaccess may say; None where no AllowOverride reaches
    expires: float
    is_all_there_is: bool  # it is sound, and no other kind of section can apply in it
    children: dict[bytes, Folder] = field(default_factory=dict)
    macro_file: AccessFile | None = None  # the nearest .htaccess that defines macros, here or above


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
        has_classes: bool,
    ) -> None:
        self._root = settings.root
        self._disk = settings.disk
        self._defaults = defaults
        self._sections = sections
        self._files = files
        self._names = names
        self._deep = deep  # whether files below the root's own are read
        self._alone = alone  # whether the server has no <Location> and no <DirectoryMatch>
        self._has_classes = has_classes  # whether AllowOverride says more than None or not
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
        request.folder_at = path
        return folder

    def scan(self) -> Iterator[Folder]:
        """Compiles every file, and gives the folders that have one."""
        waiting = self._starts()
        while waiting:
            folder = waiting.pop()
            if folder.file is not None:
                yield folder
            if self._deep:
                waiting += (self._visit_now(path, folder) for path in self._subfolders(folder.path))

    def _starts(self) -> list[Folder]:
        return [self._visit_now(self._root, None)]

    def _visit_now(self, path: bytes, parent: Folder | None) -> Folder:
        while True:
            try:
                return self._visit(path, parent, None)
            except Edited as edited:
                edited.recompile()
                self._top = None  # so that requests meet the new lines from now on

    def _visit(self, path: bytes, parent: Folder | None, known: Folder | None) -> Folder:
        layer = parent.layer if parent else self._above_root()
        own = [section.layer for section in self._covering(path)]
        allowed = self._allowed_at_first(path, parent)
        for overrides in filter(None, (said.get(Overrides) for said in own)):
            if self._has_classes:
                allowed = overrides.onto(allowed or NOTHING)
            else:
                allowed = EVERYTHING if overrides.reads else NOTHING
        above = parent.macro_file if parent else None
        reads = self._files is not None and (self._deep or parent is None)
        file = self._file_in(path, allowed, above) if reads else None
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
        folder = Folder(path, path + b"/", parent, file, own, layer, whole, fault or None, allowed, expires, is_all)
        folder.macro_file = file if file and file.macros else above
        return folder

    def _allowed_at_first(self, path: bytes, parent: Folder | None) -> Allowed | None:
        """`htaccess=True` stands for AllowOverride All on the document root."""
        return parent.allowed if parent else EVERYTHING

    def _file_in(self, path: bytes, allowed: Allowed | None, above: AccessFile | None) -> AccessFile | None:
        return self._read(path, self._root, allowed, above) if allowed and (allowed.classes or allowed.listed) else None

    def _read(self, path: bytes, root: bytes, allowed: Allowed, above: AccessFile | None) -> AccessFile | None:
        native, limit = self._disk.native, None if allowed == EVERYTHING else allowed
        if self._files is None:
            return None
        return self._files.find(native(path + b"/"), self._names, native(root + b"/"), limit, above)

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


class AliasedFolders(Folders):
    """The same walk to the file that an Alias names. Outside the document root, it starts at the top of the disk."""

    def __init__(self, within: Folders, tops: Iterable[bytes]) -> None:
        vars(self).update(vars(within), _root=b"", _files=within._files if within._deep else None)
        self._within = within
        self._tops = sorted(tops)

    def find(self, request: Pass, path: bytes) -> Folder:
        name, root = request.kept(Aliased).name, request.settings.root
        if root and (name + b"/").startswith(root + b"/"):
            name = name[len(root) :]
            folder = self._within.find(request, name)
        else:
            folder = super().find(request, name)
        request.folder_at = path if request.folder_at is name else None
        return folder

    def _starts(self) -> list[Folder]:
        starts, root = [], self._within._root
        for top in self._tops if self._files else ():
            if top and self._disk.kind(top) == S_IFDIR and not (root and (top + b"/").startswith(root + b"/")):
                folder, names = self._visit_now(b"", None), top.split(b"/")
                for depth in range(2, len(names) + 1):
                    folder = self._visit_now(b"/".join(names[:depth]), folder)
                starts += [folder] if folder.allowed and folder.allowed.classes else []
        return starts

    def _allowed_at_first(self, path: bytes, parent: Folder | None) -> Allowed | None:
        return parent.allowed if parent else None

    def _file_in(self, path: bytes, allowed: Allowed | None, above: AccessFile | None) -> AccessFile | None:
        top = next((top for top in self._tops if top and (path + b"/").startswith(top + b"/")), None)
        if allowed is None:  # Apache then reads the file, and lets it say nothing
            return None if top is None else self._read(path, top, NOTHING, above)
        return self._read(path, top or path, allowed, above) if allowed.classes or allowed.listed else None


def _placed(layer: Layer, path: bytes) -> Layer:
    """One file may be reached under several names, and each name is a different prefix."""
    rewriting = layer.get(Rewriting)
    if rewriting is None or rewriting.folder == path + b"/":
        return layer
    return layer.with_parts(replace(rewriting, folder=path + b"/"))
