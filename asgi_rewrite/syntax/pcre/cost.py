"""An upper bound on the steps that a backtracking matcher takes, to know where `re` needs no time limit."""

from __future__ import annotations

from math import inf

from . import charsets
from .tree import (
    Anchor,
    Backreference,
    Capture,
    CharSet,
    Choice,
    Literal,
    Look,
    Node,
    Repeat,
    Sequence,
    is_anchored,
    width,
)

_AFFORDABLE_STEPS = 400_000  # a few milliseconds
_LENGTHS = (16_384, 2_048, 400, 128, 48, 16)
_CHEAP = {16_384: 400, 2_048: 256, 400: 128, 128: 48, 48: 24}
_MOST_VISITS = 20_000

# What the rest of a pattern costs, from some point on:
# the characters that it can start with, its steps on any other character, and its steps at worst.
_Rest = tuple[int, float, float]
_ACCEPT: _Rest = (0, 1, 1)
_END = 1  # no subject holds a NUL, so that bit stands for the end of the subject
_END_ANCHOR = Anchor.END
_PROBE = 1e12


def safe_length(node: Node) -> int:
    """The longest subject on which the pattern is sure to be quick; -1 if there is none."""
    for length in _LENGTHS:
        if steps(node, length) <= _AFFORDABLE_STEPS:
            return length
    return -1


def cheap_length(safe: int) -> int:
    """A length at which the same pattern takes a small part of those steps."""
    return _CHEAP.get(safe, -1)


def steps(node: Node, length: int) -> float:
    _, _, work = _Estimate(length).before(node, _ACCEPT)
    return work if is_anchored(node) else work * length


def first_characters(node: Node) -> int:
    """A set that holds whatever a subject can start with where the node matches."""
    return _Estimate(1).before(node, (charsets.ANY, 1, 1))[0]


class _Estimate:
    def __init__(self, length: int) -> None:
        self._length = length
        self._visits = 0

    def before(self, node: Node, rest: _Rest) -> _Rest:
        first, miss, work = rest
        self._visits += 1
        if self._visits > _MOST_VISITS:
            return charsets.ANY, inf, inf
        if isinstance(node, Sequence):
            for item in node.items[::-1]:
                rest = self.before(item, rest)
            return rest
        if isinstance(node, Anchor):
            return (_END, 1, work + 1) if node is _END_ANCHOR else (first, miss + 1, work + 1)
        if isinstance(node, Literal):
            mask = 1 << ord(node.text[0])
            return charsets.fold_ascii(mask) if node.caseless else mask, 1, work + len(node.text)
        if isinstance(node, CharSet):
            return node.mask & ~_END, 1, work + 1
        if isinstance(node, Capture):
            return self.before(node.body, (first, miss + 1, work + 1))
        if isinstance(node, Repeat):
            return self._repeat(node, rest)
        if isinstance(node, Choice):
            return _either([self.before(branch, rest) for branch in node.branches])
        if isinstance(node, Look):
            _, _, own = self.before(node.body, _ACCEPT)
            return first, miss + own, work + own
        if isinstance(node, Backreference) and len(node.group.numbers) == 1:
            return charsets.ANY, work + self._length, work + self._length
        # Atomic groups are here too: `re` mishandles their captures in early releases of Python 3.11.
        return charsets.ANY, inf, inf

    def _repeat(self, node: Repeat, rest: _Rest) -> _Rest:
        first, miss, work = rest
        body = node.body
        if node.most <= 1:
            once = self.before(body, rest)
            return once if node.least else _either([once, rest])
        turns = min(node.most, self._length)
        if isinstance(body, (CharSet, Literal)):
            starts, own_miss, _ = self.before(body, _ACCEPT)
            # Giving a character back is cheap if the rest cannot start with it.
            total = turns + (turns - min(node.least, turns) + 1) * (work if starts & first else miss) + work
        elif width(body)[0] == 0:
            return charsets.ANY, inf, inf
        else:
            starts, own_miss, _ = self.before(body, _ACCEPT)
            each_turn = self.before(body, (starts | first, own_miss + miss, 0))[2]
            forks = (self.before(body, (starts | first, own_miss + miss, _PROBE))[2] - each_turn) / _PROBE
            if not forks < 1.5:
                return charsets.ANY, inf, inf
            total = (turns + 1) * (each_turn + (work if starts & first else miss)) + work
        return (starts, own_miss, total) if node.least else (starts | first, own_miss + miss, total)


def _either(ways: list[_Rest]) -> _Rest:
    seen, overlap = 0, False
    for first, _, _ in ways:
        overlap |= bool(seen & first)
        seen |= first
    misses = sum(miss for _, miss, _ in ways)
    works = [work for _, _, work in ways]
    return seen, misses, (sum(works) if overlap else max(works)) + misses
