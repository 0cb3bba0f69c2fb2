"""Text with $N, %N, %{VARIABLE} and ${map:key|default} in it."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from .. import limits
from ..base.interrupts import Refusal
from ..base.problems import Invalid
from ..base.urls import Escape, to_bytes, to_text
from ..request import variables
from ..request.passes import Reader, Request
from ..request.variables import Resolver, Variable, constant

_SPECIAL = re.compile(rb"\\.|[$%][0-9{]", re.DOTALL)
_BRACE_OR_MARK = re.compile(rb"[{}:|]")


@dataclass(frozen=True, slots=True)
class Context:
    """How the parts of a template are read."""

    resolve: Resolver = variables.resolve
    escape_group: Escape | None = None  # [B]
    escape_condition_group: Escape | None = None


class Part:
    """A piece of a template that depends on the request."""

    __slots__ = ()

    def reader(self, context: Context) -> Reader:
        raise NotImplementedError

    def inner(self) -> Sequence[Piece]:
        return ()


Piece = bytes | Part


@dataclass(frozen=True, slots=True)
class Group(Part):
    number: int
    of_condition: bool = False

    def reader(self, context: Context) -> Reader:
        number = self.number

        def rule_group(request: Request) -> bytes:
            groups = request.groups
            return groups[number] or b"" if number < len(groups) else b""

        def condition_group(request: Request) -> bytes:
            groups = request.condition_groups
            return groups[number] or b"" if number < len(groups) else b""

        read = condition_group if self.of_condition else rule_group
        escape = context.escape_condition_group if self.of_condition else context.escape_group
        return read if escape is None else lambda request: escape(read(request))


@dataclass(frozen=True, slots=True)
class Name(Part):
    name: str

    def reader(self, context: Context) -> Reader:
        return context.resolve(self.name).read


@dataclass(frozen=True, slots=True)
class Lookup(Part):
    map_name: str
    key: tuple[Piece, ...]
    default: tuple[Piece, ...]

    def inner(self) -> Sequence[Piece]:
        return self.key + self.default

    def reader(self, context: Context) -> Reader:
        name, key, default = self.map_name, joined(self.key, context), joined(self.default, context)

        def read(request: Request) -> bytes:
            value = request.look_up(name, key(request))
            return default(request) if value is None else value

        return read


class Template:
    __slots__ = ("context", "expand", "pieces")

    def __init__(self, pieces: Sequence[Piece], context: Context) -> None:
        self.pieces = tuple(pieces)
        self.context = context
        self.expand = joined(self.pieces, context)

    def parts(self) -> Iterator[Part]:
        """Nested ones too."""
        waiting = list(reversed(self.pieces))
        while waiting:
            if isinstance(piece := waiting.pop(), Part):
                yield piece
                waiting += reversed(piece.inner())

    def variables(self) -> list[Variable]:
        return [self.context.resolve(part.name) for part in self.parts() if isinstance(part, Name)]

    @property
    def is_pure(self) -> bool:
        """Whether expanding it, or not doing so, goes unnoticed."""
        return not any(isinstance(part, Lookup) for part in self.parts()) and all(v.pure for v in self.variables())

    @property
    def uses_groups(self) -> bool:
        return any(isinstance(part, Group) for part in self.parts())


def joined(pieces: Sequence[Piece], context: Context) -> Reader:
    readers = [piece.reader(context) for piece in pieces if isinstance(piece, Part)]
    if not readers:
        return constant(b"".join(piece for piece in pieces if isinstance(piece, bytes)))
    if len(pieces) == 1:
        return readers[0]
    layout = b"".join([piece.replace(b"%", b"%%") if isinstance(piece, bytes) else b"%b" for piece in pieces])
    if len(readers) == 1:
        only = readers[0]
        return lambda request: layout % only(request)

    def expand(request: Request) -> bytes:
        values = tuple([read(request) for read in readers])
        if sum(map(len, values)) > limits.EXPANSION_BYTES:
            raise Refusal(500, f"an expansion is longer than the limit of {limits.EXPANSION_BYTES:,} bytes")
        return layout % values

    return expand


def parse(source: str) -> list[Piece]:
    return pieces_of(to_bytes(source))


def pieces_of(text: bytes, depth: int = 0) -> list[Piece]:
    pieces: list[Piece] = []
    at = 0
    while found := _SPECIAL.search(text, at):
        append(pieces, text[at : found.start()])
        mark, following = found[0][:1], found[0][1:]
        at = found.end()
        if mark == b"\\":
            append(pieces, following)
        elif following != b"{":
            pieces.append(Group(int(following), of_condition=mark == b"%"))
        elif braced := braced_part(text, found.start(), depth):
            part, at = braced
            pieces.append(part)
        else:
            append(pieces, found[0])
    append(pieces, text[at:])
    return pieces


def append(pieces: list[Piece], piece: Piece) -> None:
    if isinstance(piece, bytes) and pieces and isinstance(pieces[-1], bytes):
        pieces[-1] += piece
    elif piece != b"":
        pieces.append(piece)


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
                return Name(to_text(text[start + 2 : at])), at + 1
            if not colon:
                return None
            key = pieces_of(text[colon + 1 : bar or at], depth + 1)
            default = pieces_of(text[bar + 1 : at], depth + 1) if bar else []
            return Lookup(to_text(text[start + 2 : colon]), tuple(key), tuple(default)), at + 1
    return None
