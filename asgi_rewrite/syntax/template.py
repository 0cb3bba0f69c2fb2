"""Text with $N, %N, %{VARIABLE} and ${map:key|default} in it."""

from __future__ import annotations

import functools
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from .. import limits
from ..base.problems import Invalid
from ..base.urls import to_bytes, to_text

_SPECIAL = re.compile(rb"\\.|[$%][0-9{]", re.DOTALL)
_BRACE_OR_MARK = re.compile(rb"[{}:|]")
_GROUP_OR_ESCAPE = re.compile(rb"\$[0-9]|\\(.)", re.DOTALL)


class Part:
    """A piece of a template that depends on the request."""

    __slots__ = ()

    def inner(self) -> Sequence[Piece]:
        return ()


Piece = bytes | Part


@dataclass(frozen=True, slots=True)
class Group(Part):
    number: int
    of_condition: bool = False


_GROUPS = {b"%c%d" % (mark, number): Group(number, mark == ord("%")) for mark in b"$%" for number in range(10)}


@dataclass(frozen=True, slots=True)
class Name(Part):
    name: str


@dataclass(frozen=True, slots=True)
class Lookup(Part):
    map_name: str
    key: tuple[Piece, ...]
    default: tuple[Piece, ...]

    def inner(self) -> Sequence[Piece]:
        return self.key + self.default


def parts_of(pieces: Iterable[Piece]) -> Iterator[Part]:
    """Nested ones too."""
    for piece in pieces:
        if isinstance(piece, Part):
            yield piece
            if inner := piece.inner():
                yield from parts_of(inner)


def parse_groups(text: bytes) -> tuple[bytes | Group, ...]:
    """The simpler kind that modules other than mod_rewrite use: only $N and backslashes."""
    pieces: list[bytes | Group] = []
    at = 0
    for found in _GROUP_OR_ESCAPE.finditer(text):
        pieces += text[at : found.start()], _GROUPS.get(found[0]) or found[1]
        at = found.end()
    return tuple(filter(None, [*pieces, text[at:]]))


def parse(source: str) -> list[Piece]:
    return pieces_of(to_bytes(source))


def pieces_of(text: bytes, depth: int = 0) -> list[Piece]:
    pieces: list[Piece] = []
    at = 0
    while found := _SPECIAL.search(text, at):
        start, special = found.start(), found[0]
        if start > at:
            append(pieces, text[at:start])
        at = start + 2
        if special in _GROUPS:
            pieces.append(_GROUPS[special])
        elif special[:1] == b"\\":
            append(pieces, special[1:])
        elif braced := braced_part(text, start, depth):
            part, at = braced
            pieces.append(part)
        else:
            append(pieces, special)
    if at < len(text):
        append(pieces, text[at:])
    return pieces


def append(pieces: list[Piece], piece: Piece) -> None:
    if pieces and isinstance(piece, bytes) and isinstance(pieces[-1], bytes):
        pieces[-1] += piece
    elif piece != b"":
        pieces.append(piece)


@functools.lru_cache(maxsize=256)
def _name(text: bytes) -> Name:
    return Name(to_text(text))


def braced_part(text: bytes, start: int, depth: int = 0) -> tuple[Part, int] | None:
    """The %{...} or ${...} at `start`, and where it ends. None if Apache would take it as plain text."""
    opened, colon, bar = 0, 0, 0
    for found in _BRACE_OR_MARK.finditer(text, start):
        mark, at = found[0], found.start()
        opened += (mark == b"{") - (mark == b"}")
        if opened + depth > limits.NESTING:
            raise Invalid(f"braces are nested more than {limits.NESTING} deep")
        if opened == 1 and mark == b":" and not colon:
            colon = at
        elif opened == 1 and mark == b"|" and colon and not bar:
            bar = at
        elif not opened:
            if text[start] == ord("%"):
                return _name(text[start + 2 : at]), at + 1
            if not colon:
                return None
            key = pieces_of(text[colon + 1 : bar or at], depth + 1)
            default = pieces_of(text[bar + 1 : at], depth + 1) if bar else []
            return Lookup(to_text(text[start + 2 : colon]), tuple(key), tuple(default)), at + 1
    return None
