"""A table's cells as text, and what kind of thing a cell holds."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from ..base.problems import Invalid

Rows = Iterator[tuple[int, list[str]]]  # each with its number; blank ones are left out

# What str.strip() takes, less the control characters, and the invisible ones that come with pasted text.
BLANKS = " \t\r\n\f\v\xa0\u2002\u2003\u2007\u2009\u200b\u200e\u200f\u202a\u202c\u202f\u2060\u3000\ufeff"

# Browsers hide the scheme. A file's ending keeps index.php/page from being read as a host.
BARE_HOST = (
    r"www\.[\w.-]+(?::\d+)?(?=[/?#]|$)"
    r"|(?:[\w-]+\.)+(?!(?:php\d?|[sx]?html?|aspx?|jsp|cgi|cfm)\b)[^\W\d_][\w-]+(?::\d+)?(?=/)"
)
looks_like_url = re.compile(rf"/|https?://|{BARE_HOST}", re.IGNORECASE).match

STATUS_WORDS = {"permanent": 301, "temp": 302, "temporary": 302, "seeother": 303, "gone": 410}
_NUMBER = re.compile(r"'?(\d{3})(?:[.,]0+)?(?:[ (:-]+[A-Za-z ]{3,25}\)?)?|(\d)[.,](\d\d)0*[Ee]\+?0?2").fullmatch


@dataclass(frozen=True, slots=True)
class Sheet:
    rows: Callable[[], Rows]  # may be read more than once
    name: str = ""  # in a workbook
    separator: str = ""  # in a text file
    code_page_guessed: bool = False


class BadRow(Invalid):
    """The file cannot be read past this row."""

    def __init__(self, number: int, message: str, fix: str = "") -> None:
        super().__init__(message, fix)
        self.number = number


def status_in(cell: str) -> int | None:
    """Any three digits, as in 301, 301.0, 3.01E+02 or "301 Moved Permanently"; or one of Apache's words."""
    found = _NUMBER(cell)
    return int(found[1] or found[2] + found[3]) if found else STATUS_WORDS.get(cell.lower())


def is_complete(cells: list[str]) -> bool:
    """Whether the row holds enough to be a redirect, and so is no title or header."""
    urls = sum(looks_like_url(cell) is not None for cell in cells)
    return urls > 1 or (urls == 1 and any(status_in(cell) for cell in cells))
