"""Finds the entries of a long list that can match a request, without trying the rest.

An entry comes with keys. A key says: unless this subject holds one of these texts, the entry is sure to do nothing.
Each entry is filed under its rarest key, and one search a subject finds the texts that are there.
Entries that are still crowded under one text get an index of their own, by the keys they have left.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import Protocol

from ..base.interrupts import Refusal
from ..request.passes import Pass, Reader
from ..syntax.pcre.literals import SEARCHABLE, Need
from .search import Search, search_for

Key = tuple[Reader, Need]

_CROWDED = 16
_DEEPEST = 3
_STRETCH = 256

_Entry = tuple[int, Sequence[Key]]
Shelves = list["tuple[int, ...] | Index"]  # by the text's number


class Finder(Protocol):
    def candidates(self, request: Pass) -> Sequence[int]:
        """Positions, in order."""


def build(keys: Sequence[Sequence[Key]]) -> Finder:
    return Index(list(enumerate(keys))) if any(keys) else Everything(len(keys))


class Everything:
    __slots__ = ("_positions",)

    def __init__(self, count: int) -> None:
        self._positions = range(count)

    def candidates(self, request: Pass) -> Sequence[int]:
        return self._positions


class Joined:
    """Two lists as one, so that inheriting rules builds no index."""

    def __init__(self, first: Finder, first_length: int, second: Finder) -> None:
        self._first, self._offset, self._second = first, first_length, second

    def candidates(self, request: Pass) -> Sequence[int]:
        return [*self._first.candidates(request), *(self._offset + at for at in self._second.candidates(request))]


class Index:
    __slots__ = ("_always", "_longest", "_searches")

    def __init__(self, entries: list[_Entry], depth: int = 1) -> None:
        self._always = [position for position, keys in entries if not keys]
        filed: dict[Reader, dict[bytes, list[_Entry]]] = defaultdict(lambda: defaultdict(list))
        for position, (subject, need), others in _by_rarest_key(entries):
            for text in need:
                filed[subject][text].append((position, others))
        self._longest = max((len(text) for texts in filed.values() for text in texts), default=0)
        self._searches: list[tuple[Reader, Search, Shelves]] = [
            (subject, search_for(list(texts)), [_shelf(shelved, depth) for shelved in texts.values()])
            for subject, texts in filed.items()
        ]

    def candidates(self, request: Pass) -> Sequence[int]:
        found: Sequence[int] = self._always
        for subject, search, shelves in self._searches:
            try:
                text = SEARCHABLE % subject(request).lower()
                numbers = search(text) if len(text) <= _STRETCH else self._in_stretches(search, text, request)
            except Refusal:  # that is for a rule to meet, if one gets so far
                numbers = list(range(len(shelves)))
            if len(numbers) == 1 and not found:
                shelf = shelves[numbers[0]]
                found = shelf if isinstance(shelf, tuple) else shelf.candidates(request)
            elif numbers:
                positions = set(found)
                for number in set(numbers):
                    shelf = shelves[number]
                    positions.update(shelf if isinstance(shelf, tuple) else shelf.candidates(request))
                found = sorted(positions)
        return found

    def _in_stretches(self, search: Search, text: bytes, request: Pass) -> list[int]:
        """Every text may be found at every position, so a long subject is searched with an eye on the clock."""
        found: set[int] = set()
        for start in range(0, len(text), _STRETCH):
            request.time_left()
            found.update(search(text[start : start + _STRETCH + self._longest]))
        return list(found)


def _by_rarest_key(entries: list[_Entry]) -> Iterable[tuple[int, Key, list[Key]]]:
    has_choice = any(len(keys) > 1 for _, keys in entries)
    counts = Counter((subject, text) for _, keys in entries if has_choice for subject, need in keys for text in need)

    def commonness(key: Key) -> tuple[int, int]:
        subject, need = key
        return max(counts[subject, text] for text in need), -min(map(len, need))

    for position, keys in entries:
        if keys:
            rarest, *others = sorted(keys, key=commonness) if len(keys) > 1 else keys
            yield position, rarest, others


def _shelf(entries: list[_Entry], depth: int) -> tuple[int, ...] | Index:
    if len(entries) >= _CROWDED and depth < _DEEPEST and any(keys for _, keys in entries):
        return Index(entries, depth + 1)
    return tuple([position for position, _ in entries])
