"""Finds which of many texts a subject holds."""

from __future__ import annotations

from bisect import bisect
from collections.abc import Callable, Sequence

from ahocorasick_rs import BytesAhoCorasick, Implementation

from ..syntax.pcre.literals import START

Hit = tuple[int, int, int]  # the text's number, start and end
Search = Callable[[bytes, bool], list[Hit]]  # the library's own signature: pass True, for hits that overlap too


def search_for(texts: list[bytes]) -> Search:
    if all(text[0] == ord(START) for text in texts):
        return _among_prefixes(texts)
    return BytesAhoCorasick(texts, implementation=Implementation.ContiguousNFA).find_matches_as_indexes


def _among_prefixes(texts: Sequence[bytes]) -> Search:
    """Quicker to call than the automaton. Any prefix of a subject also starts the last text that sorts before it."""
    numbers = sorted(range(len(texts)), key=texts.__getitem__)
    ordered = [texts[number] for number in numbers]
    shorter: list[int] = []  # for each text, where its longest prefix is, or -1
    for position, text in enumerate(ordered):
        at = position - 1
        while at >= 0 and not text.startswith(ordered[at]):
            at = shorter[at]
        shorter.append(at)

    def search(subject: bytes, _overlapping: bool) -> list[Hit]:
        hits = []
        at = bisect(ordered, subject) - 1
        while at >= 0:
            if subject.startswith(ordered[at]):
                hits.append((numbers[at], 0, len(ordered[at])))
            at = shorter[at]
        return hits

    return search
