"""Measurements, as Markdown."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field


@dataclass
class Results:
    targets: list[tuple[str, str, str, bool]] = field(default_factory=list)
    tables: list[str] = field(default_factory=list)

    def target(self, what: str, wanted: str, measured: str, met: bool) -> None:
        print(f"{'ok  ' if met else 'MISS'} {what}: {measured} (target: {wanted})", flush=True)
        self.targets.append((what, wanted, measured, met))

    def table(self, title: str, head: Iterable[object], rows: Iterable[Iterable[object]]) -> None:
        self.tables.append(f"### {title}\n\n{_table(head, rows)}")
        print(self.tables[-1], flush=True)

    def markdown(self) -> str:
        rows = [(what, wanted, measured, "yes" if met else "**no**") for what, wanted, measured, met in self.targets]
        return "\n".join([_table(["", "target", "measured", "met"], rows), *self.tables])


def _table(head: Iterable[object], rows: Iterable[Iterable[object]]) -> str:
    titles = list(head)
    return "".join(f"| {' | '.join(map(str, row))} |\n" for row in [titles, ["---"] * len(titles), *rows])
