"""Errors and warnings, each with its file and line."""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

Severity = Literal["error", "warning"]

_LONGEST_SHOWN = 300


class Origin(NamedTuple):
    file: str
    line: int = 0  # 0: the file as a whole
    text: str = ""

    def __str__(self) -> str:
        return f"{self.file}:{self.line}" if self.line else self.file


@dataclass(frozen=True, slots=True)
class Diagnostic:
    origin: Origin
    message: str
    fix: str = ""
    severity: Severity = "error"

    @property
    def headline(self) -> str:
        return _tame(f"{self.origin}: {self.message}" + (f" ({self.fix})" if self.fix else ""))

    @property
    def source(self) -> str:
        text = self.origin.text.replace("\t", " ")
        return _tame(text[:_LONGEST_SHOWN] + "..." * (len(text) > _LONGEST_SHOWN))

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


class Invalid(Exception):
    """Raised by parsers that do not know which line they are reading; the loader adds that."""

    def __init__(self, message: str, fix: str = "") -> None:
        super().__init__(message)
        self.message = message
        self.fix = fix


def nearest(word: str, known: Iterable[str], cutoff: float = 0.7) -> str | None:
    spellings = {name.lower(): name for name in known}
    close = difflib.get_close_matches(word[:100].lower(), spellings, n=1, cutoff=cutoff)
    return spellings[close[0]] if close else None


def did_you_mean(word: str, known: Iterable[str]) -> str:
    name = nearest(word, known)
    return f"did you mean {name}?" if name else ""


def _tame(text: str) -> str:
    return "".join(char if char.isprintable() else char.encode("unicode_escape").decode() for char in text)
