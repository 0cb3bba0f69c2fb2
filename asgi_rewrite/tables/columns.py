"""Which columns hold the old URL, the new URL and the status, and where the rows begin."""

from __future__ import annotations

import itertools
import re
from collections import Counter, defaultdict
from dataclasses import dataclass

from .. import limits
from .headings import Role, role_of
from .sheets import BadRow, Sheet, is_complete, looks_like_url, status_in
from .targets import STATUSES

_MOST_TITLE_ROWS = 100
_BATCH_ROWS = 256
_PAGE_NAME = re.compile(r"\S+\.(?:php|s?html?|aspx?|jsp|pdf)(?:\?\S*)?|[a-z0-9-]+(?:/[a-z0-9-]*)+").fullmatch


@dataclass(frozen=True, slots=True)
class Columns:
    start: int  # the number of the first row that is no title or header
    header: list[str]
    old: int
    new: int | None
    status: int | None


@dataclass(slots=True)
class _Tally:
    filled: int = 0
    urls: int = 0
    numbers: int = 0
    three_digits: int = 0
    statuses: int = 0  # as numbers
    words: int = 0  # for statuses

    def count(self, cells: list[str]) -> None:
        self.filled += len(cells)
        others = Counter([cell for cell in cells if cell[0] != "/"])
        self.urls += len(cells)
        for cell in itertools.filterfalse(looks_like_url, others):
            status, times = status_in(cell), others[cell]
            self.urls -= times
            if cell[0].isdigit() or (status and cell[0] == "'"):
                self.numbers += times
                self.three_digits += times * (status is not None)
                self.statuses += times * (status in STATUSES)
            elif status is not None:
                self.words += times

    @property
    def holds_statuses(self) -> bool:
        """A column of row numbers or visits has a 301 too, but among many other numbers."""
        return 0 < self.statuses * 2 >= self.numbers or (self.statuses + self.words) * 2 > self.filled


def find_columns(sheet: Sheet) -> Columns | None:
    """None if the sheet holds no redirects. Raises BadRow if the columns are in doubt."""
    start, header = _beginning(sheet)
    tallies = _tallies(sheet, start)
    roles = {column: role_of(cell) for column, cell in enumerate(header[: limits.TABLE_COLUMNS])}
    chooser = _Chooser(tallies, roles, header, max(start - 1, 1) if header else start)
    urls = chooser.urls()
    return urls and Columns(start, header, *urls, chooser.status(*urls))


def _beginning(sheet: Sheet) -> tuple[int, list[str]]:
    """Looks for the header among the rows above the first that is plainly a redirect."""
    rows = list(itertools.islice(sheet.rows(), _MOST_TITLE_ROWS))
    above = list(itertools.takewhile(lambda row: not is_complete(row[1]), rows))
    worded = [row for row in above if not any(map(_names_page, row[1])) and sum(map(bool, row[1])) > 1]
    named = [row for row in worded if {"old", "new"} <= set(map(role_of, row[1]))]
    if named:
        return named[0][0] + 1, named[0][1]
    if worded and len(above) < len(rows):
        return worded[-1][0] + 1, worded[-1][1]
    first = next((number for number, cells in rows if any(map(_names_page, cells))), None)
    return first or (rows[-1][0] + 1 if rows else 1), []


def _names_page(cell: str) -> bool:
    return bool(looks_like_url(cell) or (_PAGE_NAME(cell) and not role_of(cell)))


def _tallies(sheet: Sheet, start: int) -> dict[int, _Tally]:
    """Of every row, since the only status may stand in the last."""
    tallies: dict[int, _Tally] = defaultdict(_Tally)
    rows = (
        cells[: limits.TABLE_COLUMNS]
        for number, cells in sheet.rows()
        if number >= start and not ("#" in cells[0] and is_comment(cells))
    )
    while batch := list(itertools.islice(rows, _BATCH_ROWS)):
        for column, cells in enumerate(itertools.zip_longest(*batch)):
            if filled := list(filter(None, cells)):
                tallies[column].count(filled)
    return dict(sorted(tallies.items()))


def is_comment(cells: list[str]) -> bool:
    """But not a spreadsheet's #N/A or #REF!, nor a row that is numbered #1."""
    first = cells[0]
    return first[:1] == "#" and not re.fullmatch(r"#\d+|#[A-Z/0]+[!?]|#N/A|#NV", first)


@dataclass(frozen=True)
class _Chooser:
    tallies: dict[int, _Tally]
    roles: dict[int, Role | None]
    header: list[str]
    number: int  # of the row to name in a message

    def urls(self) -> tuple[int, int | None] | None:
        some = [column for column, tally in self.tallies.items() if tally.urls]
        mostly = [column for column in some if self.tallies[column].urls * 2 > self.tallies[column].filled]
        found = mostly if len(mostly) > 1 else some
        for among in (found, some, list(self.roles)):
            old, new = self._named("old", among), self._named("new", among)
            if len(old) == len(new) == 1 and (len(found) < 2 or {*old, *new} <= {*some}):
                return old[0], new[0]
        if len(found) > 2:
            raise BadRow(
                self.number,
                f"it is ambiguous which columns are meant: {self._listed(found)} all hold URLs",
                'in a header row, name one column "old" and one "new", and give the others other names',
            )
        if len(found) == 2:
            left, right = (self.roles.get(column) for column in found)
            backwards = left != right and (left == "new" or right == "old")
            return (found[1], found[0]) if backwards else (found[0], found[1])
        if not found:
            return None
        # Either every row is gone, or the other column is wrong throughout, which its rows will say.
        others = [column for column, tally in self.tallies.items() if tally.numbers + tally.words < tally.filled]
        if found[0] - 1 in others and not any(tally.holds_statuses for tally in self.tallies.values()):
            return found[0] - 1, found[0]
        return found[0], found[0] + 1 if found[0] + 1 in others else None

    def status(self, old: int, new: int | None) -> int | None:
        free = [column for column in self.tallies if column not in (old, new)]
        found = [column for column in free if self.tallies[column].holds_statuses]
        exactly = [column for column in free if self._heading(column).lower() == "status"]
        found = [column for column in found if column in exactly] or self._named("status", found) or found
        if len(found) > 1:
            raise BadRow(
                self.number,
                f"it is ambiguous which column is the status: {self._listed(found)} all hold statuses",
                'in a header row, name one column "status", and give the others other names',
            )
        if found or exactly:
            return (found or exactly)[0]
        # No status in it is right, and its rows will say so.
        named = self._named("status", free) if self.header else [max(old, new or 0) + 1]
        return next((c for c in named if c in free and self.tallies[c].three_digits == self.tallies[c].filled), None)

    def _named(self, role: Role, among: list[int]) -> list[int]:
        """A cell that is the very word goes before one that holds it."""
        named = [column for column in among if self.roles.get(column) == role]
        return [column for column in named if self._heading(column).lower() == role] or named

    def _heading(self, column: int) -> str:
        return self.header[column] if column < len(self.header) else ""

    def _listed(self, columns: list[int]) -> str:
        *most, last = (f"{c + 1}" + f' ("{self._heading(c)[:40]}")' * bool(self._heading(c)) for c in columns)
        return f"columns {', '.join(most)} and {last}"
