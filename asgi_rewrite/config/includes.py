"""Which files an Include names."""

from __future__ import annotations

import glob
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .. import limits
from ..base.problems import Invalid
from ..base.watch import stat_or_none
from .report import Report
from .tree import Directive


class Includes:
    def __init__(self) -> None:
        self.top = ""  # the name of the file that starts it all
        self._open: list[str] = []  # the real paths of the files that are being read
        self._files_read = 0

    def find(self, directive: Directive, report: Report) -> list[Path]:
        """The files and folders that match, from the first starting point that has any."""
        pattern = directive.word("one file, folder or wildcard")
        circular: list[Path] = []
        being_read = os.path.realpath(self.top), *self._open
        for start in directive.starts:
            found = matches(start, pattern, report)
            if found and not any(os.path.realpath(path) in being_read for path in found):
                return found
            if start == directive.folder or directive.key == "include":
                circular = circular or found
        if not circular and directive.key == "include":
            raise Invalid(f"cannot include {directive.path(pattern)}: no such file", "IncludeOptional allows that")
        return circular

    @contextmanager
    def reading(self, path: Path) -> Iterator[None]:
        real = os.path.realpath(path)
        if real in self._open:
            raise Invalid(f"{path} includes itself")
        self._open.append(real)
        try:
            yield
        finally:
            self._open.pop()

    def files_in(self, path: Path, report: Report, depth: int = 0) -> Iterator[Path]:
        self._files_read += 1
        if self._files_read > limits.INCLUDED_FILES or depth > limits.NESTING:
            raise Invalid(f"includes reach more than {limits.INCLUDED_FILES:,} files, or {limits.NESTING} folders deep")
        if not os.path.isdir(path):
            yield path
            return
        report.watch(path)
        try:
            entries = sorted(path.iterdir())
        except OSError as error:
            raise Invalid(f"cannot list {path}: {error.strerror}") from None
        for entry in entries:
            yield from self.files_in(entry, report, depth + 1)


def matches(folder: Path, pattern: str, report: Report) -> list[Path]:
    whole = folder / pattern
    if not glob.has_magic(pattern):
        report.watch(whole)
        return [whole] if stat_or_none(whole) else []
    # A new match shows as a change to one of the folders on the way.
    for parent in Path(pattern).parents:
        for name in glob.glob(str(parent), root_dir=folder):
            report.watch(folder / name)
        if not glob.has_magic(str(parent)) and os.path.isdir(folder / parent):
            break
    return [folder / name for name in sorted(glob.glob(pattern, root_dir=folder))]
