"""Sets of characters as integers: bit N stands for character N, and a negative number is an endless set."""

from __future__ import annotations

import functools
import re
import sys
from collections.abc import Iterator

import regex

ANY = -1
BYTES = (1 << 256) - 1


def span(first: int, last: int) -> int:
    return (1 << last + 1) - (1 << first)


def of(chars: str) -> int:
    return 1 << ord(chars) if len(chars) == 1 else sum(1 << ord(char) for char in set(chars))


UPPER, LOWER, DIGIT = span(65, 90), span(97, 122), span(48, 57)
WORD = UPPER | LOWER | DIGIT | of("_")
SPACE = of(" \t\n\v\f\r")
NEWLINE = of("\n")
HORIZONTAL = of(" \t\xa0\u1680\u180e\u202f\u205f\u3000") | span(0x2000, 0x200A)
VERTICAL = of("\n\v\f\r\x85\u2028\u2029")

ESCAPES = {"d": DIGIT, "w": WORD, "s": SPACE, "h": HORIZONTAL, "v": VERTICAL}
POSIX = {
    "alpha": UPPER | LOWER,
    "upper": UPPER,
    "lower": LOWER,
    "digit": DIGIT,
    "alnum": UPPER | LOWER | DIGIT,
    "word": WORD,
    "space": SPACE,
    "blank": of(" \t"),
    "ascii": span(0, 127),
    "cntrl": span(0, 31) | of("\x7f"),
    "graph": span(33, 126),
    "print": span(32, 126),
    "punct": span(33, 126) & ~(UPPER | LOWER | DIGIT),
    "xdigit": DIGIT | of("abcdefABCDEF"),
}
_PCRE_PROPERTIES = {
    "L&": r"[\p{Lu}\p{Ll}\p{Lt}]",
    "Xan": r"[\p{L}\p{N}]",
    "Xwd": r"[\p{L}\p{N}_]",
    "Xsp": r"[\p{Z}\t-\r\x85]",
    "Xps": r"[\p{Z}\t-\r\x85]",
}


def fold_ascii(mask: int) -> int:
    return mask | (mask & UPPER) << 32 | (mask & LOWER) >> 32


def fold_unicode(mask: int) -> int:
    if mask < 0:
        return fold_ascii(mask)
    chars = "".join(chr(code) for first, last in ranges(mask) for code in range(first, min(last, 0x1F000) + 1))
    return mask | of("".join(other for char in chars if len(other := char.swapcase()) == 1 and other != char))


def ranges(mask: int) -> Iterator[tuple[int, int]]:
    """The runs of a finite set, as first and last character."""
    for run in re.finditer("1+", f"{mask:b}"[::-1]):
        yield run.start(), run.end() - 1


@functools.lru_cache(maxsize=256)
def with_property(name: str, utf: bool) -> int | None:
    r"""The set for \p{name}. Outside UTF mode, PCRE reads bytes as Latin-1."""
    if name not in _PCRE_PROPERTIES and not re.fullmatch(r"[\w =:]+", name, re.ASCII):
        return None
    try:
        runs = regex.compile(_PCRE_PROPERTIES.get(name, rf"\p{{{name}}}") + "+")
    except regex.error:
        return None
    return sum(span(run.start(), run.end() - 1) for run in runs.finditer(_every_character(utf)))


@functools.cache
def _every_character(utf: bool) -> str:
    return "".join(map(chr, range(sys.maxunicode + 1 if utf else 256)))
