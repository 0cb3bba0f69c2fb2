"""One part's measurements, as Markdown."""

from __future__ import annotations

import statistics
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field

_LONGEST_OPEN_TABLE = 12


class CannotMeasure(Exception):
    """A part has no figure to give. The message says why."""


@dataclass
class Results:
    targets: list[list[str]] = field(default_factory=list)  # what, target, measured, verdict
    tables: list[str] = field(default_factory=list)
    pictures: dict[str, bytes] = field(default_factory=dict)  # by file name
    missed: bool = False

    def target(self, what: str, wanted: str, measured: str, met: bool) -> None:
        print(f"{'met   ' if met else 'MISSED'} {what}: {measured} (target: {wanted})", flush=True)
        self.targets.append([what, wanted, measured, "met" if met else "**missed**"])
        self.missed |= not met

    def figure(self, what: str, measured: str) -> None:
        """A line among the targets that has none of its own."""
        print(f"       {what}: {measured}", flush=True)
        self.targets.append([what, "none", measured, ""])

    def table(self, title: str, head: Iterable[object], rows: Iterable[Iterable[object]]) -> None:
        listed = list(rows)
        text = table(head, listed)
        print(f"\n{title}\n{text}", flush=True)
        if len(listed) > _LONGEST_OPEN_TABLE:
            text = f"<details><summary>{len(listed)} rows</summary>\n\n{text}\n</details>\n"
        self.tables.append(f"### {title}\n\n{text}")


@dataclass(frozen=True)
class Spread:
    """A figure that has a value for each file or shape."""

    median: float
    worst: float
    where: str

    @classmethod
    def of(cls, values: Mapping[str, float], worst: Callable[..., str] = max) -> Spread:
        where = worst(values, key=values.get)
        return cls(statistics.median(values.values()), values[where], where)

    def text(self, form: str = "{:.2f}") -> str:
        return f"median {form.format(self.median)}, worst {form.format(self.worst)} ({self.where})"


def table(head: Iterable[object], rows: Iterable[Iterable[object]]) -> str:
    titles = list(head)
    return "".join(f"| {' | '.join(map(str, row))} |\n" for row in [titles, ["---"] * len(titles), *rows])
