"""txt: and rnd: maps."""

from __future__ import annotations

import codecs
import random
import re
import time
from collections.abc import Iterator
from pathlib import Path

from ..base.problems import Origin
from ..base.urls import to_text
from ..config.report import Report
from ..config.text import is_utf8, wide_encoding
from .followed import Table

_ENTRY = re.compile(rb"^([^\s#]\S*)[^\S\n]+(\S+)", re.MULTILINE)
_MARKS = re.compile(rb"^(?:\xef\xbb\xbf)+", re.MULTILINE)
_BLOCK = 1 << 16


def blocks_of(path: Path) -> Iterator[bytes]:
    """Whole lines, a little at a time, so that a thread that reads them keeps letting the event loop run."""
    with path.open("rb") as file:
        wide = wide_encoding(file.read(8))
    with path.open(encoding=wide or "latin-1") as file:
        while block := file.read(_BLOCK):
            yield _unmarked((block + file.readline()).encode("utf-8" if wide else "latin-1"))
            time.sleep(0)


def _unmarked(lines: bytes) -> bytes:
    """Joining files leaves a byte-order mark at the start of any line."""
    return _MARKS.sub(b"", lines) if codecs.BOM_UTF8 in lines else lines


def table_of(blocks: Iterator[bytes], *, fold_case: bool = False) -> Table:
    table: Table = {}
    for block in blocks:
        for key, value in _ENTRY.findall(block):
            table.setdefault(key.lower() if fold_case else key, value)
    return table


def read_table(path: Path) -> Table:
    return table_of(blocks_of(path))


def find_random(table: Table, key: bytes) -> bytes | None:
    choices = table.get(key)
    return None if choices is None else random.choice(choices.split(b"|"))


def warn_of_lost_entries(path: Path, report: Report) -> None:
    """Lines near the top that look like entries, but that Apache, and so we, never find."""
    told: set[str] = set()
    for number, line in enumerate(next(blocks_of(path), b"").split(b"\n"), 1):
        problem = _why_lost(line)
        if problem and problem[0] not in told:
            told.add(problem[0])
            report.warn(Origin(str(path), number, to_text(line)), *problem, name="map-lost-row")


def _why_lost(line: bytes) -> tuple[str, str] | None:
    if not line.strip() or line.lstrip().startswith(b"#"):
        return None
    if line[:1].isspace():
        return "an indented entry is skipped", "start the key in the first column"
    if len(line.split()) == 1:
        blank = "a no-break space divides nothing: " * (b"\xa0" in line)
        return "the key has no value", blank + "put a space or a tab between key and value"
    if not is_utf8(to_text(b" ".join(line.split()[:2]))):
        return "the entry is not UTF-8, so it will not match what browsers send", "save the file as UTF-8"
    return None
