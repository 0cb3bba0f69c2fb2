"""The lines of one file, read once from the top. A macro's lines join them where it is used."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from pathlib import Path

from ..base.problems import Invalid, Origin
from .report import Report
from .tree import Directive, split_name, split_opening


class Stream:
    def __init__(self, lines: Iterable[Origin], folder: Path) -> None:
        self.folder = folder
        self._pending = [iter(lines)]

    def __iter__(self) -> Iterator[Origin]:
        """Any number of these may take turns."""
        pending = self._pending
        while pending:
            if line := next(pending[-1], None):
                yield line
            else:
                pending.pop()

    def insert(self, lines: Iterable[Origin]) -> None:
        self._pending.append(iter(lines))

    def pass_over(self, section: Directive, report: Report) -> tuple[list[Origin], bool]:
        """The body of a section that does not apply, and whether it was closed. Only its nesting must be sound."""
        body: list[Origin] = []
        open_sections = [section]
        for line in self:
            name = split_name(line.text)[0] if line.text.startswith("<") else ""
            if name.startswith("</"):
                if problem := mismatch(name, open_sections.pop()):
                    report.error(line, problem)
                if not open_sections:
                    return body, True
            body.append(line)
            if name and not name.startswith("</"):
                inner = Directive(*split_opening(line.text), line, self.folder, [])
                if not holds_code(inner):
                    open_sections.append(inner)
                elif not self.pass_over_code(inner):
                    break
                else:
                    body.append(line._replace(text=closing(inner)))
        return body, False

    def pass_over_code(self, section: Directive) -> bool:
        return any(line.text.lower().startswith(closing(section).lower()) for line in self)

    def macro_body(self, section: Directive) -> list[Origin]:
        """Other sections need not balance in here."""
        body: list[Origin] = []
        depth = 1
        for line in self:
            text = line.text.lower()
            depth += (split_opening(text)[0] == "<macro") - (split_name(text)[0] == "</macro>")
            if not depth:
                return body
            body.append(line)
        raise never_closed(section)


def holds_code(section: Directive) -> bool:
    """Its body is a program, not directives."""
    return section.key in ("<perl", "<luaquickhandler") or section.key.startswith("<luahook")


def closing(section: Directive) -> str:
    return f"</{section.name[1:]}>"


def never_closed(section: Directive) -> Invalid:
    return Invalid(f"{section.title} is never closed", f"add {closing(section)}")


def mismatch(name: str, section: Directive | None) -> Invalid | None:
    if section is None:
        return Invalid(f"{name} closes no section")
    if name.lower() != closing(section).lower():
        return Invalid(f"expected {closing(section)} for line {section.origin.line}, but found {name}")
    return None
