"""Finds which of many texts a subject holds."""

from __future__ import annotations

from bisect import bisect
from collections import defaultdict
from collections.abc import Callable, Sequence

from ..syntax.pcre.literals import END, START

try:
    from ahocorasick import STORE_INTS, Automaton
except ImportError:  # it is installed only where it comes as a wheel
    Automaton = None

Search = Callable[[bytes], list[int]]  # the numbers of the texts that are there, perhaps more than once

_GRAM = 4


def search_for(texts: Sequence[bytes]) -> Search:
    if all(text[0] == ord(START) for text in texts):
        return _among_wholes(texts) if all(text[-1] == ord(END) for text in texts) else _among_prefixes(texts)
    return _by_grams(texts) if Automaton is None else _by_automaton(texts)


def _among_wholes(texts: Sequence[bytes]) -> Search:
    numbers = {text: number for number, text in enumerate(texts)}
    return lambda subject: [numbers[subject]] if subject in numbers else []


def _among_prefixes(texts: Sequence[bytes]) -> Search:
    """Any prefix of a subject also starts the last text that sorts before it."""
    numbers = sorted(range(len(texts)), key=texts.__getitem__)
    ordered = [texts[number] for number in numbers]
    shorter: list[int] = []  # for each text, where its longest prefix is, or -1
    for position, text in enumerate(ordered):
        at = position - 1
        while at >= 0 and not text.startswith(ordered[at]):
            at = shorter[at]
        shorter.append(at)

    def search(subject: bytes) -> list[int]:
        found = []
        at = bisect(ordered, subject) - 1
        while at >= 0:
            if subject.startswith(ordered[at]):
                found.append(numbers[at])
            at = shorter[at]
        return found

    return search


def _by_automaton(texts: Sequence[bytes]) -> Search:
    automaton = Automaton(STORE_INTS)
    for number, text in enumerate(texts):
        automaton.add_word(text.decode("latin-1"), number)
    automaton.make_automaton()
    hits = automaton.iter

    def search(subject: bytes) -> list[int]:
        found = []
        for _, number in hits(subject.decode("latin-1")):
            found.append(number)
        return found

    return search


def _by_grams(texts: Sequence[bytes]) -> Search:
    """A few times as slow as the automaton, and as indifferent to the number of texts."""
    numbers = {text: number for number, text in enumerate(texts)}
    lengths: dict[bytes, set[int]] = defaultdict(set)  # of the texts that start so
    for text in texts:
        lengths[text[:_GRAM]].add(len(text))
    widths = {len(gram) for gram in lengths}

    def search(subject: bytes) -> list[int]:
        return [
            numbers[subject[at : at + length]]
            for width in widths
            for at in range(len(subject) - width + 1)
            if (gram := subject[at : at + width]) in lengths
            for length in lengths[gram]
            if subject[at : at + length] in numbers
        ]

    return search
