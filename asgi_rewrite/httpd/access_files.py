"""The compiled .htaccess files of a site, kept in step with the disk."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import anyio

from ..base.interrupts import Pending
from ..base.problems import Invalid, Origin
from ..base.watch import Watch, wait_for_writer
from ..config.macros import Macros
from ..config.report import Report
from .layer import EMPTY, Layer, forget_merges
from .overrides import Allowed

_Key = tuple[str, Allowed | None, object]  # the last is the key of the file whose macros it has, if any
Compiled = tuple[Layer, Sequence[Origin], Macros | None]


@dataclass(slots=True)
class AccessFile:
    layer: Layer
    fault: Origin | None  # where it is broken
    watches: list[Watch]
    lines: Sequence[Origin]  # those that are counted when they apply
    key: _Key
    macros: Macros | None  # for the files below, if it defines or undefines any
    above: AccessFile | None  # the nearest file that does, as it was when this one was read


class Edited(Pending):
    """Whoever may block calls `recompile`, instead of awaiting it in a thread."""

    def __init__(self, recompile: Callable[[], None]) -> None:
        super().__init__(partial(anyio.to_thread.run_sync, recompile))
        self.recompile = recompile


class AccessFiles:
    """By real path and by what each may say, so that a link to a folder costs no second copy."""

    def __init__(
        self, compile_file: Callable[[Path, bytes, Allowed | None, Macros | None, Report], Compiled], report: Report
    ) -> None:
        self._compile_file = compile_file
        self._new_report = partial(Report, report.suggest_dialect)
        self._files: dict[_Key, AccessFile] = {}
        self._compiling = threading.Lock()
        self.starting: Report | None = report  # gathers the findings until start-up is over
        self.keep_last_good: Path | None = None
        self.on_edit: Callable[[Sequence[Origin], Sequence[Origin]], None] = lambda before, after: None

    def find(
        self, folder: bytes, names: tuple[str, ...], root: bytes, allowed: Allowed | None, above: AccessFile | None
    ) -> AccessFile | None:
        above_key = above and above.key
        for name in names:
            path = str(Path(os.fsdecode(folder), name))
            if not _may_exist(path):
                self._forget((path, allowed, above_key))
                continue
            real = os.path.realpath(path)
            outside = not _lies_in(real, os.path.realpath(os.fsdecode(root)))
            if not outside and os.path.islink(path):
                real = os.path.join(os.path.realpath(os.path.dirname(path)), name)
            key = real, allowed, above_key
            known = self._files.get(key)
            if known is not None and known.above is above and not any(watch.changed() for watch in known.watches):
                return known
            if self.starting is not None:
                return self._compile(key, Path(path), root, outside, above, self.starting)
            raise Edited(partial(self._recompile, key, Path(path), root, outside, above, known))
        return None

    def lines(self) -> list[Origin]:
        return [line for file in self._files.copy().values() for line in file.lines]

    def forget_deleted(self) -> None:
        for key in self._files.copy():
            if not _may_exist(key[0]):
                self._forget(key)

    def _forget(self, key: _Key) -> None:
        if gone := self._files.pop(key, None):
            self.on_edit(gone.lines, ())

    def _recompile(
        self, key: _Key, path: Path, root: bytes, outside: bool, above: AccessFile | None, stale: AccessFile | None
    ) -> None:
        with self._compiling:
            if self._files.get(key) is stale:  # else another request got here first
                wait_for_writer(path)
                report = self._new_report()
                self._compile(key, path, root, outside, above, report)
                forget_merges()
                report.log()

    def _compile(
        self, key: _Key, path: Path, root: bytes, outside: bool, above: AccessFile | None, gathered: Report
    ) -> AccessFile:
        report = self._new_report()
        found: Compiled = EMPTY, (), None
        try:
            if outside:
                raise Invalid("a link leads this file out of the document root, so it is not read", "copy it in")
            report.watch(path)
            found = self._compile_file(path, root, key[1], above.macros if above else None, report)
        except Invalid as problem:
            report.error(Origin(str(path)), problem)
        gathered.absorb(report)
        faults, previous = report.failures(), self._files.get(key)
        if faults and previous is not None and path == self.keep_last_good:
            compiled = replace(previous, watches=report.watches, above=above)
        else:
            layer, lines, macros = found
            compiled = AccessFile(
                layer, faults[0].origin if faults else None, report.watches, lines, key, macros, above
            )
        if previous is not None:
            self.on_edit(previous.lines, compiled.lines)
        self._files[key] = compiled
        return compiled


def _lies_in(path: str, folder: str) -> bool:
    return os.path.normcase(os.path.join(path, "")).startswith(os.path.normcase(os.path.join(folder, "")))


def _may_exist(path: str) -> bool:
    """A file that we may not even look for could hold a guard."""
    try:
        os.stat(path)
    except PermissionError:
        return True
    except (OSError, ValueError):
        return False
    return True
