"""Format strings, which is what Helicon's substitutions are."""

from __future__ import annotations

import re
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from ... import limits
from ...base.problems import Invalid
from ...base.urls import QUESTION_MARK, to_bytes
from ...request.passes import Pass, Reader
from ...rules.flags import Flags
from ...rules.provenance import from_request
from ...rules.target import Target, refuse_question_mark
from ...rules.template import Template
from ...rules.upstream import check_host
from ...syntax.template import Group, Part, Piece, append, braced_part
from .state import state_of

_TOKEN = re.compile(
    rb"\\(?:x\{[0-9A-Fa-f]{1,8}\}|x[0-9A-Fa-f]{1,2}|c.|[0-7]{1,3}|.)|\$[0-9]{1,2}|%[0-9]|\$[&`'$]|[$%]\{|\?%?[0-9]|.",
    re.DOTALL,
)
_CONTROLS = {b"a": b"\a", b"e": b"\x1b", b"f": b"\f", b"n": b"\n", b"r": b"\r", b"t": b"\t", b"v": b"\v"}
_CASES: dict[bytes, Callable[[bytes], bytes]] = {b"l": bytes.lower, b"u": bytes.upper, b"e": bytes}


@dataclass(frozen=True, slots=True)
class Beside(Part):
    """$` and $'."""

    after: bool

    def read(self, request: Pass) -> bytes:
        return state_of(request).beside_match(request)[self.after]


@dataclass(frozen=True, slots=True)
class Case(Part):
    letter: bytes


@dataclass(frozen=True, slots=True)
class Conditional(Part):
    group: Group
    yes: tuple[Piece, ...]
    no: tuple[Piece, ...]

    def inner(self) -> Sequence[Piece]:
        return self.yes + self.no

    def took_part(self, request: Pass) -> bool:
        groups = request.condition_groups if self.group.of_condition else request.groups
        return self.group.number < len(groups) and groups[self.group.number] is not None


@dataclass(frozen=True, slots=True)
class _Mark:
    """A character that may turn out to be syntax."""

    text: bytes


def parse(source: str, group_count: int) -> list[Piece]:
    tokens = _paired(list(_tokens(to_bytes(source), group_count)))
    return _Parser(tokens).sequence(depth=0)


def _tokens(text: bytes, group_count: int) -> Iterator[Piece | _Mark]:
    at = 0
    while found := _TOKEN.match(text, at):
        token, at = found[0], found.end()
        mark, rest = token[:1], token[1:]
        if token in (b"(", b")", b":") or (mark == b"?" and rest):
            yield _Mark(token)
        elif not rest or token == b"$$":
            yield mark
        elif mark == b"\\":
            yield _escaped(rest)
        elif rest == b"{":
            braced = braced_part(text, found.start())
            at = braced[1] if braced else at
            yield braced[0] if braced else token
        elif rest.isdigit():
            digits = rest if len(rest) == 2 and int(rest) <= group_count else rest[:1]
            at -= len(rest) - len(digits)
            yield Group(int(digits), of_condition=mark == b"%")
        else:
            yield Group(0) if rest == b"&" else Beside(after=rest == b"'")


def _escaped(text: bytes) -> Piece:
    if text in (b"l", b"u", b"L", b"U", b"E"):
        return Case(text)
    if text[:1] == b"c" and len(text) == 2:
        code = text[1] % 32
    elif text[:1] == b"x" and len(text) > 1:
        code = int(text[1:].strip(b"{}"), 16)
    elif text[:1] in b"01234567":
        code = int(text, 8)
    else:
        return _CONTROLS.get(text, text)
    if code > sys.maxunicode or 0xD800 <= code <= 0xDFFF:
        raise Invalid(f"\\{text.decode('latin-1')} is not a character")
    return chr(code).encode()


def _paired(tokens: list[Piece | _Mark]) -> list[Piece | _Mark]:
    """A parenthesis without a partner is plain text, and so is ?N with no parentheses round it and no colon after."""
    opened: list[int] = []
    for at, token in enumerate(tokens):
        if token == _Mark(b"("):
            opened.append(at)
        elif token == _Mark(b")") and opened:
            opened.pop()
        elif token == _Mark(b")"):
            tokens[at] = b")"
    for at in opened:
        tokens[at] = b"("
    kept: list[Piece | _Mark] = []
    depth, colon_follows = 0, False
    for token in reversed(tokens):
        if isinstance(token, _Mark):
            depth += (token.text == b")") - (token.text == b"(")
            colon_follows |= token.text == b":" and not depth
            if token.text[:1] == b"?" and not (depth or colon_follows):
                kept.append(Group(int(token.text[2:]), True) if b"%" in token.text else token.text[1:])
                token = b"?"
        kept.append(token)
    return kept


class _Parser:
    def __init__(self, reversed_tokens: list[Piece | _Mark]) -> None:
        self._tokens = reversed_tokens

    def sequence(self, depth: int, until_colon: bool = False) -> list[Piece]:
        if depth > limits.NESTING:
            raise Invalid(f"the substitution is nested more than {limits.NESTING} deep")
        tokens = self._tokens
        pieces: list[Piece] = []
        while tokens and tokens[-1] != _Mark(b")") and not (until_colon and tokens[-1] == _Mark(b":")):
            token = tokens.pop()
            if not isinstance(token, _Mark):
                found = [token]
            elif token.text == b"(":
                found = self.sequence(depth + 1)
                tokens.pop()
            else:
                found = [b":" if token.text == b":" else self._conditional(token.text, depth + 1)]
            for piece in found:
                append(pieces, piece)
        return pieces

    def _conditional(self, opening: bytes, depth: int) -> Conditional:
        yes = self.sequence(depth, until_colon=True)
        has_no = self._tokens[-1:] == [_Mark(b":")] and self._tokens.pop()
        no = self.sequence(depth) if has_no else []
        return Conditional(Group(int(opening[-1:]), b"%" in opening), tuple(yes), tuple(no))


class FormatTarget(Target):
    __slots__ = ("_readers",)

    def __init__(self, template: Template, flags: Flags, *, ended_in_question_mark: bool = False) -> None:
        super().__init__(template, flags, ended_in_question_mark=ended_in_question_mark)
        self._readers: dict[Piece, Reader] = {
            part: part.read if isinstance(part, Beside) else Template([part], template.context).expand
            for part in template.parts()
            if not isinstance(part, (Case, Conditional))
        }

    def may_start_query(self, piece: Piece) -> bool:
        """A map's value may: this dialect has no flag to allow it, and its maps often hold page.asp?id=1."""
        return not from_request(piece)

    def expand(self, request: Pass) -> bytes:
        pieces, values = [], []
        stretch: Callable[[bytes], bytes] = bytes
        once: Callable[[bytes], bytes] | None = None
        for piece in _chosen(self.template.pieces, request):
            if not isinstance(piece, Case):
                value = stretch(piece if isinstance(piece, bytes) else self._readers[piece](request))
                if once and value:
                    value, once = once(value[:1]) + value[1:], None
                pieces.append(piece)
                values.append(value)
            elif piece.letter.islower():
                once = _CASES[piece.letter]
            else:
                stretch = _CASES[piece.letter.lower()]
        marked = [piece for piece, value in zip(pieces, values, strict=True) if QUESTION_MARK in value]
        if self.unsafe_pieces(marked[-1:] if self._from_last else marked[:1]):
            refuse_question_mark()
        if self._flags.proxy:
            check_host(request, pieces, values)
        return b"".join(values)


def _chosen(pieces: Sequence[Piece], request: Pass) -> Iterator[Piece]:
    for piece in pieces:
        if isinstance(piece, Conditional):
            yield from _chosen(piece.yes if piece.took_part(request) else piece.no, request)
        else:
            yield piece
