"""Files, however an editor saved them, to numbered lines."""

from __future__ import annotations

import codecs
import os
import stat
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from .. import limits
from ..base.problems import Invalid, Origin
from ..base.recent import Recent

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_USUAL_LINE = 200
_lines: Recent[str, str] = Recent()  # each is kept for as long as its rule, and the files of a tree repeat many


@dataclass(frozen=True, slots=True)
class Source:
    name: str
    text: str  # bytes that are not UTF-8 stand in it as surrogates
    folder: Path  # where its relative paths start


def wide_encoding(head: bytes) -> str | None:
    """The UTF-16 or UTF-32 flavour that a file starts in, if any."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    # Without a mark, the zero halves of ASCII characters give UTF-16 away.
    for encoding, zeros, others in (("utf-16-le", head[1:8:2], head[0:8:2]), ("utf-16-be", head[0:8:2], head[1:8:2])):
        if len(head) >= 4 and not any(zeros) and all(others):
            return encoding
    return None


def decode(data: bytes) -> str:
    encoding = wide_encoding(data[:8])
    if encoding is None:
        return data.decode("utf-8", "surrogateescape")
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        raise Invalid(
            f"the file starts as {encoding.upper()} but breaks at byte {error.start}", "save it as UTF-8"
        ) from None


def check_readable(path: Path, most: int) -> None:
    """Refuses what reading would hang on or be swamped by."""
    try:
        found = os.stat(path)
    except (OSError, ValueError) as error:
        raise unreadable(path, error) from None
    if not stat.S_ISREG(found.st_mode) and str(path) != os.devnull:
        raise Invalid(f"cannot read {path}: it is not a regular file")
    if found.st_size > most:
        raise Invalid(f"cannot read {path}: it is larger than the limit of {most >> 20} MB")


def unreadable(path: Path, error: Exception) -> Invalid:
    return Invalid(f"cannot read {path}: {getattr(error, 'strerror', None) or error}")


def read_source(path: Path, name: str = "") -> Source:
    check_readable(path, limits.FILE_BYTES)
    try:
        with open(path, "rb", buffering=0) as file:
            return Source(name or str(path), decode(file.read()), path.parent)
    except OSError as error:
        raise unreadable(path, error) from None


def lines_of(source: Source, *, join: bool = True) -> Iterator[Origin]:
    """The lines that are neither blank nor comments. With `join`, a final backslash continues a line."""
    text = source.text.rstrip("\x1a")
    begun: list[str] = []
    lines = text.split("\n" if "\n" in text else "\r")
    for number, line in enumerate(lines, 1):
        # Joining files leaves a byte-order mark at the start of any line.
        line = line.removesuffix("\r").lstrip("\ufeff")
        if join and line.endswith("\\") and number < len(lines):
            begun.append(line[:-1])
            continue
        first = number - len(begun)
        if begun:
            line, begun = "".join([*begun, line]), []
        line = line.strip(" \t\r\f\v")
        if line and not line.lstrip("\xa0 \t").startswith("#") and not line.isspace():
            if len(line) <= _USUAL_LINE:
                line = _lines.get(line) or _lines.keep(line, line)
            yield Origin(source.name, first, line)


def is_utf8(text: str) -> bool:
    try:
        text.encode()
    except UnicodeEncodeError:
        return False
    return True


def from_windows_1252(text: str) -> str:
    """Reads the bytes that were not UTF-8 as Windows-1252."""
    return "".join(
        bytes([ord(char) - 0xDC00]).decode("cp1252", "replace") if "\udc80" <= char <= "\udcff" else char
        for char in text
    )
