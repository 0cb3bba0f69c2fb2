"""What loading a configuration found out, beside the rules themselves."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

from ..base.problems import Invalid, Origin
from ..base.watch import Watch
from ..log import logger
from .diagnostics import Diagnostic, Severity
from .text import from_windows_1252
from .typography import pasted_character


@dataclass
class Report:
    suggest_dialect: Callable[[str], str] = lambda line: ""
    diagnostics: list[Diagnostic] = field(default_factory=list)
    skipped: list[tuple[str, Origin]] = field(default_factory=list)
    watches: list[Watch] = field(default_factory=list)

    def error(self, origin: Origin, problem: Invalid, severity: Severity = "error") -> None:
        # An invisible character or the wrong dialect explains an error better than the parser can.
        hints = pasted_character(from_windows_1252(origin.text)) or "; ".join(
            filter(None, (problem.fix, self.suggest_dialect(origin.text)))
        )
        self.diagnostics.append(Diagnostic(origin, problem.message, hints, severity))

    def warn(self, origin: Origin, message: str, fix: str = "") -> None:
        self.diagnostics.append(Diagnostic(origin, message, fix, "warning"))

    def watch(self, path: Path) -> None:
        self.watches.append(Watch(path))

    def absorb(self, other: Report) -> None:
        self.diagnostics += other.diagnostics
        self.skipped += other.skipped

    def failures(self, *, strict: bool = False) -> list[Diagnostic]:
        return [replace(found, severity="error") for found in self.ordered() if strict or found.severity == "error"]

    def ordered(self) -> list[Diagnostic]:
        return sorted(dict.fromkeys(self.diagnostics), key=lambda found: found.origin[:2])

    def log(self) -> None:
        for found in self.ordered():
            (logger.error if found.severity == "error" else logger.warning)("%s", found)
        if self.skipped:
            logger.warning("skipped, as the work of other Apache modules: %s", self._skipped_by_name())

    def _skipped_by_name(self) -> str:
        places: dict[str, list[tuple[str, Origin]]] = {}
        for name, origin in self.skipped:
            places.setdefault(name.lower(), []).append((name, origin))
        return ", ".join(
            f"{name} ({origin}{f' and {len(others)} more' if others else ''})"
            for (name, origin), *others in places.values()
        )
