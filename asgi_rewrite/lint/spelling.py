"""A pattern as it is written. Its tree forgets the spelling, which a mended line must keep."""

from __future__ import annotations

import re
from collections.abc import Iterator

_TOKEN = re.compile(
    r"\\Q.*?(?:\\E|$)|\\.|\[\^?\]?(?:\[:\w+:\]|\\.|[^\]])*\]|\((?:\?(?:P?<(?![=!])|.)|\*)?|.", re.DOTALL
)
_OPENS_GROUP = re.compile(r"\((\?(P?<|'))?").fullmatch
_SPECIAL = re.compile(r"[.^$*+?{}\[\]|()\\]")
_UNWRITABLE = re.compile("[\0-\x1f\x7f\"'%\udc80-\udcff]")


def tokens(source: str) -> Iterator[tuple[int, str, int]]:
    """Each with its position, and how many parentheses are open round it."""
    depth = 0
    for found in _TOKEN.finditer(source):
        depth -= found[0] == ")"
        yield found.start(), found[0], depth
        depth += found[0].startswith("(")


def group_count(source: str) -> int:
    return sum(bool(_OPENS_GROUP(token)) for _, token, _ in tokens(source))


def has_choice(source: str) -> bool:
    """Whether a | divides the whole of it."""
    return "|" in source and any(token == "|" and not depth for _, token, depth in tokens(source))


def literal(text: str) -> str:
    """A pattern for just this text."""
    return _UNWRITABLE.sub(lambda found: f"\\x{ord(found[0]) & 0xFF:02X}", _SPECIAL.sub(r"\\\g<0>", text))


def after(source: str, text: str) -> str | None:
    """The rest of a pattern that starts by spelling the text."""
    spelt = "".join(rf"\\?{re.escape(char)}" if not char.isalnum() else char for char in text)
    found = re.match(spelt, source)
    return source[found.end() :] if found else None
