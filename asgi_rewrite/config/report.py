"""What loading a configuration found out, beside the rules themselves."""

from __future__ import annotations

from collections.abc import Callable, Container, Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from ..base.problems import Invalid, Origin
from ..base.watch import Watch
from ..log import logger
from . import modules
from .diagnostics import Diagnostic, Severity, tame
from .silence import Silence, silences_in
from .text import from_windows_1252
from .typography import pasted_character


class Omission(NamedTuple):
    """A skipped line. With neither `modules` nor `missed`, nobody would miss it."""

    name: str
    origin: Origin
    modules: frozenset[str] = frozenset()  # those that would run it
    missed: str = ""  # what a visitor will miss, where no module would
    instead: str = ""


class Groups(NamedTuple):
    switchable: list[Omission]
    missed: list[Omission]
    harmless: list[Omission]

    @property
    def modules(self) -> frozenset[str]:
        """The names that would turn `switchable` on."""
        return frozenset(name for omission in self.switchable for name in omission.modules)


@dataclass
class Report:
    suggest_dialect: Callable[[str], str] = lambda line: ""
    diagnostics: list[Diagnostic] = field(default_factory=list)
    skipped: list[tuple[str, Origin]] = field(default_factory=list)  # a section counts as one
    watches: list[Watch] = field(default_factory=list)
    omissions: list[Omission] = field(default_factory=list)  # the same line by line, with what each costs
    modules: frozenset[str] = frozenset()  # those that are on
    optional_files: set[str] = field(default_factory=set)  # a line of these that cannot run does not stop a start-up
    silences: list[Silence] = field(default_factory=list)

    def error(self, origin: Origin, problem: Invalid, severity: Severity = "error") -> None:
        # An invisible character or the wrong dialect explains an error better than the parser can.
        hints = pasted_character(from_windows_1252(origin.text)) or "; ".join(
            filter(None, (problem.fix, self.suggest_dialect(origin.text)))
        )
        # Without one of its conditions a rule would catch more than it should.
        if origin.file in self.optional_files and not origin.text.lower().startswith("rewritecond"):
            severity = "warning"
        name = "invalid" if severity == "error" else "cannot-run"
        self.diagnostics.append(Diagnostic(origin, _placed(problem.message, origin), hints, severity, name))

    def warn(self, origin: Origin, message: str, fix: str = "", *, name: str = "warning", mended: str = "") -> None:
        """`name` is one of those in docs/check.md."""
        self.diagnostics.append(Diagnostic(origin, _placed(message, origin), fix, "warning", name, mended))

    def read_comments(self, file: str, text: str) -> None:
        self.silences += silences_in(file, text)

    def watch(self, path: Path) -> None:
        self.watches.append(Watch(path))

    def absorb(self, other: Report) -> None:
        self.diagnostics += other.diagnostics
        self.skipped += other.skipped
        self.omissions += other.omissions
        self.modules |= other.modules
        self.silences += other.silences

    def keep_only(self, files: Container[str]) -> None:
        self.diagnostics = [found for found in self.diagnostics if found.origin.file in files]
        self.skipped = [pair for pair in self.skipped if pair[1].file in files]
        self.omissions = [found for found in self.omissions if found.origin.file in files]

    def failures(self, *, strict: bool = False) -> list[Diagnostic]:
        return [replace(found, severity="error") for found in self.ordered() if strict or found.severity == "error"]

    def ordered(self) -> list[Diagnostic]:
        """Each once, without the warnings that a comment silences."""
        silenced = {(one.comment.file, one.line, name) for one in self.silences for name in one.names}
        kept = (
            found
            for found in dict.fromkeys(self.diagnostics)
            if found.severity == "error"
            or silenced.isdisjoint((found.origin.file, line, found.name) for line in (found.origin.line, None))
        )
        return sorted(kept, key=lambda found: found.origin[:2])

    def groups(self) -> Groups:
        """The skipped lines, each once and in order."""
        groups = Groups([], [], [])
        once = {(found.origin[:2], found.missed, found.modules): found for found in self.omissions}
        for found in sorted(once.values(), key=lambda found: found.origin[:2]):
            (groups.switchable if found.modules else groups.missed if found.missed else groups.harmless).append(found)
        return groups

    def log(self) -> None:
        for found in self.ordered():
            (logger.error if found.severity == "error" else logger.warning)("%s", found)
        if summary := self._summary():
            logger.warning(
                "skipped, as the work of other Apache modules:%s", "".join(f"\n    {line}" for line in summary)
            )

    def _summary(self) -> list[str]:
        groups, lines = self.groups(), []
        if groups.switchable:
            lines.append(f"{modules.option(groups.modules | self.modules)} would run: {_by_name(groups.switchable)}")
        named = {found.origin[:2] for found in self.diagnostics}
        by_loss: dict[tuple[str, str], list[Omission]] = {}
        for found in groups.missed:
            if found.origin[:2] not in named:
                by_loss.setdefault((found.missed, found.instead), []).append(found)
        lines += (f"a visitor will miss {loss[0]} ({loss[1]}): {_by_name(found)}" for loss, found in by_loss.items())
        if groups.harmless:
            lines.append(f"nobody will miss: {_by_name(groups.harmless)}")
        return [*map(tame, lines)]


def _placed(message: str, origin: Origin) -> str:
    return f"{message}, {origin.via}" if origin.via else message


def _by_name(omissions: Iterable[Omission]) -> str:
    by_name: dict[str, list[Omission]] = {}
    for found in omissions:
        by_name.setdefault(found.name.lower(), []).append(found)
    return ", ".join(
        f"{first.name} ({first.origin}{f' and {len(others)} more' if others else ''})"
        for first, *others in by_name.values()
    )
