"""Where a line came from, and what a parser raises about it."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple


class Origin(NamedTuple):
    file: str
    line: int = 0  # 0: the file as a whole
    text: str = ""

    @property
    def via(self) -> str:
        """For a line of a macro, which Use brought it in."""
        return ""

    def __str__(self) -> str:
        return f"{self.file}:{self.line}" if self.line else self.file


class Invalid(Exception):
    """Raised by parsers that do not know which line they are reading; the loader adds that."""

    def __init__(self, message: str, fix: str = "") -> None:
        super().__init__(message)
        self.message = message
        self.fix = fix


def nearest(word: str, known: Iterable[str], cutoff: float = 0.7) -> str | None:
    import difflib  # few configurations need it

    spellings = {name.lower(): name for name in known}
    close = difflib.get_close_matches(word[:100].lower(), spellings, n=1, cutoff=cutoff)
    return spellings[close[0]] if close else None


def did_you_mean(word: str, known: Iterable[str]) -> str:
    name = nearest(word, known)
    return f"did you mean {name}?" if name else ""
