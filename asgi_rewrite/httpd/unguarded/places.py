"""What a configuration's text says about folders on disk."""

from __future__ import annotations

import os
import re
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from fnmatch import fnmatchcase
from pathlib import Path
from typing import NamedTuple

from ...base.disk import disk_for, name_on_disk
from ...base.problems import Invalid
from ...base.urls import to_bytes, to_text
from ...config import guards, words
from ...config.text import lines_of, read_source
from ...config.tree import Directive, split_name
from ...syntax.pcre import Pattern

_MOST_ENTRIES = 50_000
_LITERAL_START = re.compile(r"(?:[^\\^$|()\[*+?{]|\\\W)*(?![*?{])").match


class Scope(NamedTuple):
    """The folders of a <Directory>, or the files of a <Files>."""

    block: Directive
    name: str  # a folder's has no final slash
    is_regex: bool

    @classmethod
    def of(cls, block: Directive) -> Scope:
        given = words.split(block.arguments) or [""]
        is_regex = block.key.endswith("match") or given[0] == "~"
        is_path = block.key == "<directory" and not is_regex
        return cls(block, on_disk(block, given[-1]) if is_path else given[-1], is_regex)

    def matches(self, text: str) -> bool:
        if not self.is_regex:
            return fnmatchcase(text, self.name)
        try:
            return bool(Pattern(self.name).search_alone(to_bytes(text)))
        except Invalid:  # the reader reports that
            return False

    def covers(self, folder: str) -> bool:
        if self.is_regex:
            return self.matches(folder + "/")
        return self.name.count("/") <= folder.count("/") and self._agrees_with(folder)

    def lies_in(self, folder: str) -> bool:
        if self.is_regex:
            return self.literal_start().startswith(folder + "/")
        return self.name.count("/") > folder.count("/") and self._agrees_with(folder)

    def literal_start(self) -> str:
        found = _LITERAL_START(self.name.removeprefix("^"))
        return re.sub(r"\\(.)", r"\1", found[0]) if found else ""

    def _agrees_with(self, folder: str) -> bool:
        return all(map(fnmatchcase, folder.split("/"), self.name.split("/")))


def on_disk(line: Directive, name: str) -> str:
    return to_text(name_on_disk(line.path(name))) if "\0" not in name else name


def directories(lines: Sequence[Directive]) -> list[Scope]:
    return [Scope.of(line) for line in lines if line.key in ("<directory", "<directorymatch")]


def last_word(lines: Sequence[Directive], key: str) -> tuple[Directive, str] | None:
    return next(((line, words.split_first(line.arguments)[0]) for line in reversed(lines) if line.key == key), None)


def guards_in(body: Sequence[Directive] | None) -> Iterator[Directive]:
    for line in body or ():
        if line.children is not None:
            yield from guards_in(line.children)
        elif guards.keeps_out(line, body or ()):
            yield line


def override_for(folder: str, sections: Sequence[Scope]) -> Directive | None:
    """The line by which Apache reads a .htaccess there."""
    found = None
    for section in sorted(sections, key=lambda section: section.name.count("/")):
        if not section.is_regex and section.covers(folder):
            said = [line for line in section.block.children or () if line.key.startswith("allowoverride")]
            allowing = [line for line in said if line.arguments.strip("\"'").lower() != "none"]
            if allowing or any(line.key == "allowoverride" for line in said):
                found = allowing[0] if allowing else None
    return found


def entries_below(top: str) -> Iterator[tuple[str, str, bool]]:
    """Each entry's folder and name, and whether it is a folder. The shallowest first, and not all of a huge tree."""
    waiting, left = deque([top]), _MOST_ENTRIES
    while waiting and left > 0:
        folder = waiting.popleft()
        with suppress(OSError, ValueError), os.scandir(native(folder + "/")) as entries:
            for entry in entries:
                left -= 1
                if is_folder := entry.is_dir(follow_symlinks=False):
                    waiting.append(f"{folder}/{entry.name}")
                yield folder, entry.name, is_folder


def native(name: str) -> str:
    return os.fsdecode(disk_for(to_bytes(name)).native(to_bytes(name)))


def first_guard_of(access_file: str) -> Directive | None:
    path = Path(native(access_file))
    try:
        lines = [Directive(*split_name(origin.text), origin, path.parent) for origin in lines_of(read_source(path))]
    except Invalid:
        return None
    return next(guards_in(lines), None)
