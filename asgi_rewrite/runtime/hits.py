"""Keeping each line's count when an edit moves the line, and dropping it when the line is gone."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterable

from ..base.problems import Origin

Counts = dict[Origin, int]
Moves = dict[Origin, Origin | None]  # a line that stays where it is has no entry


def moves_between(before: Iterable[Origin], after: Iterable[Origin]) -> Moves:
    """A line is known by its file and text. Lines that read the same are told apart by their order or neighbours."""
    old, new = dict.fromkeys(before), dict.fromkeys(after)
    touched = {line.file for line in old.keys() ^ new.keys()}
    was, now = (sorted([line for line in lines if line.file in touched]) for lines in (old, new))
    moves: Moves = dict.fromkeys(was)
    free = set(now)
    for neighbour in (0, -1, 1, None):
        waiting = {line for line, place in moves.items() if place is None}
        if not waiting or not free:
            break
        places = _alike(now, free, neighbour)
        for key, lines in _alike(was, waiting, neighbour).items():
            if len(found := places.get(key, ())) == len(lines):
                moves.update(zip(lines, found, strict=True))
                free.difference_update(found)
    return {line: place for line, place in moves.items() if place != line}


def _alike(lines: list[Origin], among: set[Origin], neighbour: int | None) -> dict[Hashable, list[Origin]]:
    """Grouped by their text and that of a neighbour, or else their number."""
    groups: dict[Hashable, list[Origin]] = defaultdict(list)
    for at, line in enumerate(lines):
        if line in among:
            mark = line.line if neighbour is None else lines[(at + neighbour) % len(lines)].text
            groups[line.file, line.text, mark].append(line)
    return groups


def move(counts: Counts, moves: Moves) -> None:
    """In place. Other threads may be counting."""
    fewer = list(counts) if len(counts) < len(moves) else moves
    taken = [(moves[line], counts.pop(line, 0)) for line in fewer if line in moves]
    for place, count in taken:
        if place is not None and count:
            counts[place] += count
