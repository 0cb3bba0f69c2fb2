"""xlsx. openpyxl finds the sheets. Their cells are read here, since its own way takes several times as long."""

from __future__ import annotations

import io
import re
from array import array
from collections.abc import Iterable
from functools import partial
from itertools import repeat
from string import digits
from xml.etree.ElementTree import Element

from .. import limits
from ..base.problems import Invalid
from .archive import Archive, has_tag
from .sheets import BLANKS, Rows, Sheet

ZIP_MARK = b"PK\x03\x04"

_JOINT = "\0"  # XML cannot hold it. One string a row takes a fraction of a list's memory.
_LONGEST_CELL = 1 << 17  # as in CSV, and four times what Excel allows
_ESCAPE = re.compile("_x(000D|005F)_")


def read_workbook(data: bytes) -> list[Sheet]:
    """The sheets that are not hidden. A formula counts as the value that was saved with it."""
    try:
        import openpyxl.reader.excel
        import openpyxl.xml.constants
    except ImportError:
        raise Invalid("reading xlsx needs openpyxl", "pip install 'asgi-rewrite[xlsx]', or save it as CSV") from None
    try:
        with Archive(data) as archive:
            book = openpyxl.reader.excel.ExcelReader(io.BytesIO(data), read_only=True, keep_links=False)
            book.archive = archive
            book.read_manifest()
            book.read_workbook()
            strings_type = openpyxl.xml.constants.SHARED_STRINGS
            strings = next((part for part in book.package.Override if part.ContentType == strings_type), None)
            cells = _Cells(archive, strings.PartName[1:] if strings else None)
            found = book.parser.find_sheets()
            visible = {link.target: sheet.name for sheet, link in found if sheet.state in ("visible", None)}
            return [cells.sheet(part, name) for part, name in visible.items()]
    except Invalid:
        raise
    except Exception as error:  # a damaged file can raise nearly anything
        raise Invalid(f"the workbook is damaged or incomplete: {str(error)[:200]}", "save it again") from None


class _Cells:
    """Goes by the cells that are there, never by a size or a count that the file declares."""

    def __init__(self, archive: Archive, strings_part: str | None) -> None:
        from openpyxl.utils import get_column_letter

        self._archive = archive
        self._columns = {get_column_letter(column + 1): column for column in range(limits.TABLE_COLUMNS)}
        self._size = 0  # of all rows: a string that is saved once may stand in every cell
        self._strings: list[str] = []
        for items in archive.children(strings_part, "sst") if strings_part else ():
            self._strings += map(_text_of, items)
        if max(map(len, self._strings), default=0) > _LONGEST_CELL:
            raise Invalid(f"a cell is longer than {_LONGEST_CELL:,} characters", "shorten it")

    def sheet(self, part: str, name: str) -> Sheet:
        numbers, rows, number = array("L"), [], 0
        for elements in self._archive.children(part, "worksheet", "sheetData"):
            for element in elements:
                number = int(float(element.get("r") or number + 1))
                if row := self._joined(element):
                    numbers.append(number)
                    rows.append(row)
                    self._size += len(row)
                    if self._size > self._archive.room:
                        raise self._archive.too_large(self._size)
        return Sheet(partial(_rows, numbers, rows), name)

    def _joined(self, row: Element) -> str:
        cells: list[str] = []
        value_tag, column, most = row.tag[:-3] + "v", -1, limits.TABLE_COLUMNS
        for cell in row:
            place = cell.get("r")
            column = self._columns.get(place.rstrip(digits), most) if place else column + 1
            if column >= most:
                continue
            kind = cell.get("t")
            if kind == "inlineStr":
                text = _text_of(cell[-1]) if len(cell) else ""
            elif not (text := cell.findtext(value_tag, "")):
                continue
            elif kind == "s":
                if (index := int(text)) < 0:
                    raise IndexError("a cell names no string")
                text = self._strings[index]
            elif not text.isdigit():
                text = _cleaned(text)
            elif kind == "b":
                text = str(text != "0")
            if column == len(cells):
                cells.append(text)
            else:
                cells += [""] * (column + 1 - len(cells))
                cells[column] = text
        return _JOINT.join(cells).rstrip(_JOINT)


def _text_of(string: Element) -> str:
    """Its own text and that of its runs, each in one font; but not the hints on how to pronounce it."""
    if len(string) == 1 and not len(only := string[0]):
        text = only.text or ""
        return _cleaned(text) if "_x" in text else text.strip(BLANKS)
    pieces = [piece for child in string for piece in (child if has_tag(child, "r") else [child])]
    return _cleaned("".join(piece.text or "" for piece in pieces if has_tag(piece, "t")))


def _cleaned(text: str) -> str:
    return _ESCAPE.sub(lambda found: chr(int(found[1], 16)), text).strip(BLANKS)


def _rows(numbers: Iterable[int], joined: list[str]) -> Rows:
    return zip(numbers, map(str.split, joined, repeat(_JOINT)), strict=True)
