"""The figures in docs/performance.md. Comments there say which part owns what, so one part can be measured again."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path

from .results import Results, table

_START, _END = "<!-- figures -->\n", "<!-- end of figures -->"


def record(page: Path, order: Sequence[str], part: str, results: Results, machine: str) -> None:
    """Replace one part's figures. Those of the other parts in `order` stay."""
    before, _, rest = page.read_text(encoding="utf-8").partition(_START)
    old, end, after = rest.partition(_END)
    if not end:
        raise ValueError(f"{page} has no place for figures: it needs {_START.strip()} and then {_END}")

    machines: dict[str, list[str]] = {}
    rows, tables = "", ""
    for name in order:
        where, own_rows, own_tables = _new(name, results, machine) if name == part else _kept(name, old)
        if where:
            machines.setdefault(where, []).append(name)
        rows += own_rows
        tables += f"\n<!-- {name} -->\n{own_tables}\n<!-- end of {name} -->\n" if own_tables else ""

    notes = ""
    for where, names in machines.items():
        which = f" ({', '.join(names)})" if len(machines) > 1 else ""
        notes += f"\nMeasured{which} on {where}. <!-- parts: {' '.join(names)} -->\n"
    head = table(["", "target", "measured", ""], [])
    page.write_text(f"{before}{_START}{head}{rows}{notes}{tables}{_END}{after}", encoding="utf-8")
    for name, picture in results.pictures.items():
        page.with_name(name).write_bytes(picture)


def _new(part: str, results: Results, machine: str) -> tuple[str, str, str]:
    rows = "".join(f"| {' | '.join(cells)} <!-- {part} --> |\n" for cells in results.targets)
    return machine, rows, "\n".join(results.tables)


def _kept(part: str, figures: str) -> tuple[str, str, str]:
    notes = re.findall(r"^Measured.*? on (.*)\. <!-- parts: (.*) -->$", figures, re.MULTILINE)
    machine = next((where for where, names in notes if part in names.split()), "")
    rows = "".join(line for line in figures.splitlines(keepends=True) if line.endswith(f"<!-- {part} --> |\n"))
    tables = figures.partition(f"\n<!-- {part} -->\n")[2].partition(f"\n<!-- end of {part} -->")[0]
    return machine, rows, tables
