"""From a file or a mapping to a table, with every error at once."""

from __future__ import annotations

import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from unicodedata import normalize

from .. import limits
from ..base.problems import Invalid, Origin
from ..config.diagnostics import Diagnostic
from ..config.report import Report
from ..config.text import check_readable, unreadable
from .columns import Columns, find_columns, is_comment
from .delimited import looks_misread, read_delimited
from .rows import read_row
from .sheets import BLANKS, BadRow, Sheet, looks_like_url
from .table import Table
from .workbook import ZIP_MARK, read_workbook

INLINE = "<redirects>"
SUFFIXES = (".csv", ".tsv", ".xlsx")

_MOST_ERRORS = 1_000
_new_tuple = tuple.__new__  # a named tuple's own constructor takes twice as long
_OLD_OFFICE_MARK = b"\xd0\xcf\x11\xe0"
_FORM = "a row is like /old,/new,301, with commas, semicolons or tabs between its cells"


@dataclass(frozen=True, slots=True)
class Edition:
    """Enough of a file to tell whether the next version of it was cut short."""

    size: int
    checksum: int
    ends_its_line: bool

    @classmethod
    def of(cls, data: bytes) -> Edition:
        return cls(len(data), zlib.crc32(data), data[-4:].rstrip(b"\0\x1a").endswith((b"\n", b"\r")))

    def check_next(self, data: bytes) -> None:
        """Whoever types a row at the end often leaves out its line break. A program that has finished does not."""
        if self.size > 4 and not data[:100].strip(b"\xef\xbb\xbf\xff\xfe\0") and len(data) <= 4:
            raise Invalid("the file is empty, so it looks half-written", "for a table with no rows, keep its header")
        appended = zlib.crc32(memoryview(data)[: self.size]) == self.checksum
        if self.ends_its_line and not (appended or data.startswith(ZIP_MARK) or Edition.of(data).ends_its_line):
            raise Invalid("the last row has no line break, so the file looks half-written", "end it with one")


def from_file(path: Path, report: Report, last: Edition | None = None) -> tuple[Table, Edition | None]:
    """`last` is the edition in force, if this one is to replace it."""
    builder, edition = _Builder(str(path), report), None
    report.watch(path)
    try:
        check_readable(path, limits.TABLE_BYTES)
        try:
            data = path.read_bytes()
        except OSError as error:
            raise unreadable(path, error) from None
        edition = Edition.of(data)
        if last is not None:
            last.check_next(data)
        if found := _sheet_in(data, path):
            builder.add_sheet(*found)
        if not builder.table.rows and not builder.errors:
            report.warn(Origin(str(path)), "the table has no rows", name="empty-table")
    except Invalid as problem:
        builder.errors = 0
        builder.error(Origin(str(path), problem.number if isinstance(problem, BadRow) else 0), problem)
    return builder.finished(), edition


def from_mapping(mapping: Mapping[Any, Any], report: Report) -> Table:
    """A value is the new URL, a status, or a pair of both. The entries are numbered as rows are."""
    builder = _Builder(INLINE, report)
    for number, (old, value) in enumerate(mapping.items(), 1):
        new, status = value if isinstance(value, tuple | list) and len(value) == 2 else cells_of(value)
        if isinstance(old, str) and isinstance(new, str | None) and isinstance(status, str | int | float | None):
            status = "" if status is None else f"{status:d}" if isinstance(status, int) else str(status)
            builder.add(number, old.strip(BLANKS), (new or "").strip(BLANKS), status)
        else:
            problem = Invalid("the entry is not a redirect", 'write "/old": "/new", or ("/new", 302), or 410')
            builder.error(Origin(INLINE, number, f"{old!r}: {value!r}"), problem)
    return builder.finished()


def cells_of(value: Any) -> tuple[Any, Any]:
    """The new URL and the status in one value: "/new", "302 /new" or 410."""
    if isinstance(value, int):
        return "", value
    if isinstance(value, str):
        first, _, rest = value.strip(BLANKS).partition(" ")
        if first.isdigit():
            return rest.strip(BLANKS), first
    return value, ""


def _sheet_in(data: bytes, path: Path) -> tuple[Sheet, Columns] | None:
    if data.startswith(_OLD_OFFICE_MARK):
        raise Invalid("the file is an xls workbook, or has a password", "save it as CSV, or as xlsx without one")
    is_workbook = data.startswith(ZIP_MARK) or (path.suffix.lower() == ".xlsx" and ZIP_MARK.startswith(data))
    sheets = read_workbook(data) if is_workbook else [read_delimited(data)]
    found = [(sheet, columns) for sheet in sheets if (columns := find_columns(sheet))]
    if len(found) > 1:  # a sheet of notes may hold a link
        found = [(sheet, columns) for sheet, columns in found if _has_a_row(sheet, columns)] or found[:1]
    if len(found) > 1:
        names = ", ".join(f'"{sheet.name}"' for sheet, _ in found)
        raise Invalid(f"it is ambiguous which sheet is meant: {names} all hold redirects", "hide all but one")
    if found:
        return found[0]
    if sum(not is_comment(cells) for sheet in sheets for _, cells in sheet.rows()) > 1:
        raise Invalid("no column holds URLs that start with / or https://", _FORM)
    return None


def _has_a_row(sheet: Sheet, columns: Columns) -> bool:
    trial = _Builder("", Report())
    trial.add_sheet(sheet, columns)
    return bool(trial.table.rows)


class _Builder:
    def __init__(self, file: str, report: Report) -> None:
        self.table = Table()
        self.errors = 0
        self._file = file
        self._report = report

    def add_sheet(self, sheet: Sheet, columns: Columns) -> None:
        start, header = columns.start, columns.header
        old_at, new_at, status_at = columns.old, columns.new, columns.status
        may_be_cut = sheet.separator and new_at == len(header) - 1
        for number, cells in sheet.rows():
            if number < start or cells == header or ("#" in cells[0] and is_comment(cells)):
                continue
            width = len(cells)
            old = cells[old_at] if old_at < width else ""
            new = cells[new_at] if new_at is not None and new_at < width else ""
            status = cells[status_at] if status_at is not None and status_at < width else ""
            if not (old or new or any(map(looks_like_url, cells))):
                continue
            if sheet.code_page_guessed and looks_misread(old + " " + new):
                problem = Invalid("the file is neither UTF-8 nor, it seems, Windows-1252", "save it as CSV UTF-8")
                self.error(Origin(self._file, number, f"{old},{new}"), problem)
            elif width == 1 and len(words := old.split()) > 1 and looks_like_url(words[1]):
                self.error(Origin(self._file, number, old), Invalid("the row is all in one cell", _FORM))
            else:
                self.add(number, normalize("NFC", old), normalize("NFC", new), status)  # as URLs have their accents
            if may_be_cut and width > len(header) and any(cells[len(header) :]):
                self._warn_of_cut(number, cells, sheet.separator, columns)

    def _warn_of_cut(self, number: int, cells: list[str], separator: str, columns: Columns) -> None:
        if columns.status != len(columns.header) and " " not in cells[len(columns.header)] and separator != "\t":
            origin = Origin(self._file, number, separator.join(cells))
            fix = f"if the new URL holds a {separator} put it in quotes; else name the column"
            self._report.warn(origin, "the row has more cells than the header", fix, name="extra-cell")

    def add(self, number: int, old: str, new: str, status: str) -> None:
        text = f"{old},{new},{status}" if status else f"{old},{new}"
        origin = _new_tuple(Origin, (self._file, number, text))
        if len(self.table.rows) >= limits.TABLE_ROWS:
            raise Invalid(f"the table has more than the limit of {limits.TABLE_ROWS:,} rows")
        try:
            row = read_row(origin, old, new, status)
        except Invalid as problem:
            self.error(origin, problem)
            return
        first = self.table.add(row)
        if first is not None and (first.target, first.status) != (row.target, row.status):
            message = f"this row and row {first.origin.line} disagree about {old[:200]}"
            self.error(origin, Invalid(message, f"delete one; {first.origin} is {first.origin.text[:200]}"))

    def error(self, origin: Origin, problem: Invalid) -> None:
        self.errors += 1
        if self.errors <= _MOST_ERRORS:  # Report.error would add hints that are meant for rules
            self._report.diagnostics.append(Diagnostic(origin, problem.message, problem.fix))

    def finished(self) -> Table:
        if self.errors > _MOST_ERRORS:
            message = f"{self.errors:,} rows are wrong; these are the first {_MOST_ERRORS:,}"
            self._report.diagnostics.append(Diagnostic(Origin(self._file), message))
        return self.table
