"""Errors and warnings, each with its file and line."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from ..base.problems import Origin

Severity = Literal["error", "warning"]

_LONGEST_SHOWN = 300


@dataclass(frozen=True, slots=True)
class Diagnostic:
    origin: Origin
    message: str
    fix: str = ""
    severity: Severity = "error"
    name: str = "invalid"  # of its kind; stable, since users silence warnings by it
    mended: str = ""  # what to paste in place of the line

    @property
    def place(self) -> str:
        """Without the Use of a macro, which the message names."""
        return str(Origin(*self.origin))

    @property
    def headline(self) -> str:
        return tame(f"{self.place}: {self.message}" + (f" ({self.fix})" if self.fix else ""))

    @property
    def source(self) -> str:
        text = self.origin.text.replace("\t", " ")
        return tame(text[:_LONGEST_SHOWN] + "..." * (len(text) > _LONGEST_SHOWN))

    def __str__(self) -> str:
        return f"{self.headline}\n    {self.source}" if self.origin.text else self.headline


class ConfigError(Exception):
    """The rules cannot be loaded. The message lists every error; `file` and `line` are those of the first."""

    def __init__(self, diagnostics: Sequence[Diagnostic]) -> None:
        super().__init__(diagnostics)
        self._diagnostics = diagnostics
        self.file = diagnostics[0].origin.file
        self.line = diagnostics[0].origin.line

    def __str__(self) -> str:
        return "\n".join(map(str, self._diagnostics))


def tame(text: str) -> str:
    return "".join(char if char.isprintable() else char.encode("unicode_escape").decode() for char in text)
