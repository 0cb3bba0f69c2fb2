"""Characters that arrive when rules are pasted from a web page or a word processor."""

from __future__ import annotations

import re
import unicodedata

_QUOTES = "\u2018\u2019\u201a\u201c\u201d\u201e"
_BLANKS = "\u00a0\u2002\u2003\u2007\u2009\u200b\u202f\u2060\u3000\ufeff"
_DASHES = "\u2013\u2014\u2212"

_ANY = re.compile(f"[{_QUOTES}{_BLANKS}{_DASHES}]")
# Where these stand for syntax, and cannot be part of a URL that someone meant.
_AS_SYNTAX = re.compile(
    rf"(?<=\s)[{_QUOTES}](?=.*[{_QUOTES}](?:\s|>|$))"
    rf"|(?<=\s)[{_BLANKS}]|[{_BLANKS}](?=[\s\[]|$)|(?<=\$)[{_BLANKS}]"
    rf"|(?<=\s)[{_DASHES}](?=[A-Za-z]?(?:\s|$))|(?<=\s!)[{_DASHES}]"
)
_BLANK = re.compile(f"[{_BLANKS}]")


def pasted_character(line: str) -> str:
    """Names the first suspect character of a line that failed to load."""
    return _describe(_AS_SYNTAX.search(line) or _ANY.search(line))


def pasted_syntax(line: str) -> str:
    """Names a character that makes a line mean something else than it seems to."""
    return _describe(_AS_SYNTAX.search(line))


def pasted_blank(line: str) -> str:
    return _describe(_BLANK.search(line))


def _describe(found: re.Match[str] | None) -> str:
    if found is None:
        return ""
    char = found[0]
    if char in _QUOTES:
        kind, plain = "curly quote", "a straight quote"
    elif char in _DASHES:
        kind, plain = "long dash", "a hyphen"
    else:
        kind, plain = "no-break space" if char in "\u00a0\u2007\u202f" else "special space", "a plain space"
    name = f"U+{ord(char):04X} {unicodedata.name(char)}"
    return f"column {found.start() + 1} holds a {kind}, {name}: type {plain}"
