"""CSV and TSV, in the encodings and with the separators that spreadsheets save."""

from __future__ import annotations

import codecs
import csv
import io
import itertools
import re
from collections.abc import Iterator
from functools import partial

from ..base.problems import Invalid
from ..config.text import decode, from_windows_1252, wide_encoding
from .sheets import BLANKS, BadRow, Rows, Sheet, is_complete

_SEPARATORS = "\t;,|"
_SAMPLE_LINES = 500
_END = "\0"  # follows the last line, and only an open quote can swallow it
_LAST_ROW = [_END]
_DECLARED = re.compile(rb'(?:\xef\xbb\xbf)?"?sep=([\t;,|])"?[\t;, ]*(?=[\r\n])', re.IGNORECASE).match
_STRAY_BYTES = re.compile("[\udc80-\udcff]+")

# Other code pages, read as Windows-1252, give long runs of accents, or signs that no Western word has.
looks_misread = re.compile(
    "[\x80-\xff]{4}|[\ufffd\u201a\u0192\u2020\u2021\u02c6\u2030\u2039\u203a\xa4\xa6\xa8\xac\xaf\xb1\xb8]"
    "|[a-z][\u0160\u017d\u0178\u0152]|[a-z][\xb3\xb9\xbf][a-z]"
).search


def read_delimited(data: bytes) -> Sheet:
    data, guessed = _as_utf8(data)
    data = data.rstrip(b"\x1a")
    if 0 in data:
        raise Invalid("the file is not text: it holds a NUL byte", "save it as CSV or xlsx")
    if declared := _DECLARED(data):  # Excel's own first line
        separator, data = declared[1].decode(), data[declared.end() :]
    else:
        separator = max(_SEPARATORS, key=partial(_fit, list(itertools.islice(_lines(data), _SAMPLE_LINES))))
    return Sheet(partial(_rows, data, separator), separator=separator, code_page_guessed=guessed)


def _as_utf8(data: bytes) -> tuple[bytes, bool]:
    """Also says whether some of it was taken for Windows-1252."""
    if wide_encoding(data[:8]):
        return decode(data).encode(), False
    try:
        data.isascii() or data.decode()
    except UnicodeDecodeError:
        return _STRAY_BYTES.sub(lambda found: from_windows_1252(found[0]), decode(data)).encode(), True
    return data, False


def _lines(data: bytes) -> Iterator[str]:
    stream = io.BytesIO(data)
    stream.seek(len(codecs.BOM_UTF8) * data.startswith(codecs.BOM_UTF8))
    return io.TextIOWrapper(stream, "utf-8", newline="")


def _cells(line: str, separator: str) -> list[str]:
    try:
        return [cell.strip(BLANKS) for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]
    except csv.Error:
        return []


def _fit(lines: list[str], separator: str) -> tuple[int, int]:
    """URLs hold commas and semicolons too, so counting those only breaks a tie."""
    rows = [_cells(line, separator) for line in lines]
    return sum(map(is_complete, rows)), sum(len(cells) > 1 for cells in rows)


def _rows(data: bytes, separator: str) -> Rows:
    reader = csv.reader(itertools.chain(_lines(data), ["\n", _END]), delimiter=separator, skipinitialspace=True)
    number, strip, blanks = 1, str.strip, itertools.repeat(BLANKS)
    try:
        for cells in reader:
            if cells == _LAST_ROW:
                return
            last_line = reader.line_num
            if last_line > number:
                _check_quotes(number, cells, separator)
            cells = [*map(strip, cells, blanks)]
            if any(cells):
                yield number, cells
            number = last_line + 1
    except csv.Error:
        raise BadRow(number, "a cell is too long, or its quote is never closed") from None


def _check_quotes(number: int, cells: list[str], separator: str) -> None:
    """A note may run over several lines, but a stray quote must not hide the rows below it."""
    swallowed = (line for cell in cells for line in cell.splitlines()[1:])
    if any(line == _END or is_complete(_cells(line, separator)) for line in swallowed):
        raise BadRow(number, "a quote opens in this row and is not closed in it", 'close it, or write it as ""')
