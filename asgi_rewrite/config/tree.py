"""Lines to a tree of directives and sections."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from .. import limits
from ..base.problems import Invalid, Origin
from . import typography, words
from .report import Report
from .text import Source, from_windows_1252, is_utf8, lines_of

_NAME_AND_REST = re.compile(r"(\S*)\s*(.*)", re.ASCII | re.DOTALL)


@dataclass(slots=True)
class Directive:
    name: str  # as written; a section's starts with "<"
    arguments: str
    origin: Origin
    folder: Path
    children: list[Directive] | None = None

    @property
    def key(self) -> str:
        return self.name.lower()

    @property
    def title(self) -> str:
        return self.name if self.children is None else self.name + ">"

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
        return self.choice("On", "Off") == "on"

    def descendants(self) -> Iterator[Directive]:
        for child in self.children or ():
            yield child
            yield from child.descendants()


def parse(source: Source, report: Report) -> list[Directive]:
    top: list[Directive] = []
    open_sections: list[Directive] = []
    bodies = [top]
    for origin in sound_lines(lines_of(source), report):
        name, arguments = split_name(origin.text)
        if not name.startswith("<"):
            bodies[-1].append(Directive(name, arguments, origin, source.folder))
        elif name.startswith("</"):
            if problem := _mismatch(name, open_sections):
                report.error(origin, problem)
            if open_sections:
                open_sections.pop()
                bodies.pop()
        elif len(open_sections) >= limits.NESTING:
            report.error(origin, Invalid(f"sections are nested more than {limits.NESTING} deep"))
            return []
        else:
            inside, bracket, _ = origin.text.rpartition(">")
            if not bracket:
                report.error(origin, Invalid(f"{name} lacks its closing >"))
            body: list[Directive] = []
            section = Directive(*split_name(inside.rstrip() or origin.text), origin, source.folder, body)
            bodies[-1].append(section)
            open_sections.append(section)
            bodies.append(body)
    for section in open_sections:
        report.error(section.origin, Invalid(f"{section.title} is never closed", f"add </{section.title[1:]}"))
    return top


def split_name(line: str) -> tuple[str, str]:
    found = _NAME_AND_REST.match(line)
    return (found[1], found[2]) if found else (line, "")


def _mismatch(closing: str, open_sections: list[Directive]) -> Invalid | None:
    if not open_sections:
        return Invalid(f"{closing} closes no section")
    section = open_sections[-1]
    if closing.lower() != f"</{section.key[1:]}>":
        return Invalid(f"expected </{section.title[1:]} for line {section.origin.line}, but found {closing}")
    return None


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
        report.warn(origin, "the line does not mean what it seems to", found)
    elif found := typography.pasted_blank(text):
        report.warn(origin, "an invisible character is part of an argument", found)
    elif not is_utf8(origin.text):
        report.warn(origin, "the line is not UTF-8, so it will not match what browsers send", "save the file as UTF-8")
