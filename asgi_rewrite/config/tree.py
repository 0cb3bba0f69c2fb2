"""Directives and sections, and the arguments that they take."""

from __future__ import annotations

import os
import re
import sys
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from .. import limits
from ..base.problems import Invalid, Origin
from . import typography, words
from .report import Report
from .text import from_windows_1252, is_utf8

_NAME_AND_REST = re.compile(r"(\S*)\s*(.*)", re.ASCII | re.DOTALL)


@dataclass(slots=True)
class Directive:
    name: str  # as written; a section's starts with "<"
    arguments: str
    origin: Origin
    folder: Path  # of its own file
    children: list[Directive] | None = None
    roots: tuple[Path, ...] = ()  # the ServerRoot, if there is one, and the top file's folder

    @property
    def key(self) -> str:
        return self.name.lower()

    @property
    def title(self) -> str:
        return self.name if self.children is None else self.name + ">"

    @property
    def starts(self) -> list[Path]:
        return [*dict.fromkeys([*self.roots, self.folder])]

    def path(self, name: str) -> Path:
        """The file or folder that an argument names.

        A relative name starts at the server's root, as in Apache, unless more of it exists beside the line's own file.
        """
        for part in (Path(name), *Path(name).parents):
            for start in self.starts:
                if os.path.exists(start / part):
                    return start / name
        return self.starts[0] / name

    def words(self, least: int, most: int | None, usage: str) -> list[str]:
        found = words.split(self.arguments)
        if len(found) < least or (most is not None and len(found) > most):
            commented = any(word.startswith("#") for word in found)
            raise Invalid(f"{self.title} takes {usage}", "a comment needs a line of its own" * commented)
        return found

    def word(self, usage: str) -> str:
        return self.words(1, 1, usage)[0]

    def choice(self, *choices: str) -> str:
        usage = f"{', '.join(choices[:-1])} or {choices[-1]}"
        word = self.word(usage)
        if word.lower() not in map(str.lower, choices):
            raise Invalid(f"{self.title} takes {usage}, not {word}")
        return word.lower()

    def switch(self) -> bool:
        """Apache reads one word of an On/Off directive, and ignores the rest."""
        word = self.words(1, None, "On or Off")[0]
        if word.lower() not in ("on", "off"):
            raise Invalid(f"{self.title} takes On or Off, not {word}")
        return word.lower() == "on"

    def descendants(self) -> Iterator[Directive]:
        for child in self.children or ():
            yield child
            yield from child.descendants()


def split_name(line: str) -> tuple[str, str]:
    found = _NAME_AND_REST.match(line)
    return (sys.intern(found[1]), found[2]) if found else (line, "")


def split_opening(line: str) -> tuple[str, str]:
    """A section's name and arguments. Apache ignores what follows the last >."""
    return split_name(line.rpartition(">")[0].rstrip() or line)


def sound_lines(lines: Iterable[Origin], report: Report) -> Iterator[Origin]:
    for origin in lines:
        if "\0" in origin.text:
            report.error(origin, Invalid("the line holds a NUL byte", "is this a text file?"))
            return
        if len(origin.text) > limits.LINE_BYTES:
            report.error(origin, Invalid(f"the line is longer than the limit of {limits.LINE_BYTES:,} bytes"))
        else:
            yield origin


def check_characters(origin: Origin, report: Report, *, lenient: bool) -> None:
    """For a line that loaded: characters that keep it from doing what it seems to."""
    if origin.text.isascii():
        return
    text = from_windows_1252(origin.text)
    if found := typography.pasted_syntax(text):
        if not lenient:
            raise Invalid("the line does not mean what it seems to", found)
        report.warn(origin, "the line does not mean what it seems to", found, name="pasted-character")
    elif found := typography.pasted_blank(text):
        report.warn(origin, "an invisible character is part of an argument", found, name="pasted-character")
    elif not is_utf8(origin.text):
        report.warn(
            origin,
            "the line is not UTF-8, so it will not match what browsers send",
            "save the file as UTF-8",
            name="encoding",
        )
