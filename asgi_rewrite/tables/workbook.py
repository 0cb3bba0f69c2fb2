"""xlsx, through openpyxl."""

from __future__ import annotations

import contextlib
import io
import warnings
import zipfile
from functools import partial

from .. import limits
from ..base.problems import Invalid
from .sheets import BLANKS, Rows, Sheet

ZIP_MARK = b"PK\x03\x04"

_MOST_ROWS = 1 << 20  # the format's own limit
_SMALL_BYTES = 16 << 20
_JOINT = "\0"  # XML cannot hold it. One string a row takes a fraction of a list's memory.


def read_workbook(data: bytes) -> list[Sheet]:
    """The sheets that are not hidden. A formula counts as the value that was saved with it."""
    try:
        import openpyxl
    except ImportError:
        raise Invalid("reading xlsx needs openpyxl", "pip install 'asgi-rewrite[xlsx]', or save it as CSV") from None
    try:
        _check_archive(data)
        # Its warnings are about styles and extensions, which would be lost if we saved the file.
        warnings.filterwarnings("ignore", category=UserWarning, module=r"openpyxl\.(styles|worksheet\._reader)")
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
        with contextlib.closing(book):
            sheets = []
            for sheet in book.worksheets:
                if sheet.sheet_state == "visible":
                    # With bounds of our own, since some programs save a wrong size for the sheet.
                    rows = sheet.iter_rows(1, _MOST_ROWS, 1, limits.TABLE_COLUMNS, values_only=True)
                    sheets.append(Sheet(partial(_rows, list(map(_joined, rows))), sheet.title))
            return sheets
    except Invalid:
        raise
    except Exception as error:  # a damaged file can raise nearly anything
        raise Invalid(f"the workbook is damaged or incomplete: {str(error)[:200]}", "save it again") from None


def _check_archive(data: bytes) -> None:
    """The sizes can be trusted, since zipfile unpacks no more than they say."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
        if "[Content_Types].xml" not in archive.namelist():
            raise Invalid("the file is an archive, but no xlsx workbook", "save it as CSV or xlsx")
    if unpacked > limits.TABLE_BYTES:
        raise Invalid(f"unpacked, the workbook is larger than the limit of {limits.TABLE_BYTES >> 20} MB")
    if unpacked > max(_SMALL_BYTES, len(data) * limits.TABLE_PACKING):
        message = f"the workbook unpacks to more than the limit of {limits.TABLE_PACKING} times its size"
        raise Invalid(message, "save it as CSV")


def _joined(values: tuple[object, ...]) -> str:
    left, cells = len(values) - values.count(None), []
    for value in values:
        if not left:
            break
        left -= value is not None
        cells.append("" if value is None else str(value).replace("_x000D_", "\r").strip(BLANKS))
    return _JOINT.join(cells).rstrip(_JOINT)


def _rows(joined: list[str]) -> Rows:
    return ((number, row.split(_JOINT)) for number, row in enumerate(joined, 1) if row)
