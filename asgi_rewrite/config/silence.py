"""Comments that silence a warning by its name. Apache takes a comment only on a line of its own."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

from ..base.problems import Origin

_MARK = "asgi-rewrite:"
# Whatever follows the names is the author's reason.
_COMMENT = re.compile(rf"#+\s*{_MARK}\s*ignore(-file)?(?![\w-])[\s:=]*([\w-]+(?:\s*,\s*[\w-]+)*)?").match


class Silence(NamedTuple):
    comment: Origin
    line: int | None  # the line after it; None for the whole file
    names: tuple[str, ...]


def silences_in(file: str, text: str) -> Iterator[Silence]:
    if _MARK not in text:
        return
    waiting: list[tuple[Origin, tuple[str, ...]]] = []
    for number, line in enumerate(text.split("\n" if "\n" in text else "\r"), 1):
        line = line.lstrip("\ufeff").strip()
        if found := _COMMENT(line):
            comment, names = Origin(file, number, line), tuple(re.findall(r"[\w-]+", found[2] or ""))
            if found[1]:
                yield Silence(comment, None, names)
            else:
                waiting.append((comment, names))
        elif line and not line.startswith("#"):
            yield from (Silence(comment, number, names) for comment, names in waiting)
            waiting = []
