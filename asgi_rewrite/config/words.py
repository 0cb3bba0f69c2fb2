"""Apache's two ways of cutting a line into arguments."""

from __future__ import annotations

import re

_WORD = re.compile(r"""\s*(?:"((?:\\["\\]|[^"])*+)"?|'((?:\\['\\]|[^'])*+)'?|(\S+))""", re.ASCII)
_REWRITE_WORD = re.compile(r"""\s*(?:"([^"]*)"?|'([^']*)'?|((?:[^\s\\]++|\\\s?)++))""", re.ASCII)
_UNESCAPE = {1: re.compile(r'\\(["\\])'), 2: re.compile(r"\\(['\\])"), 3: re.compile(r"\\(\\)")}


def split(arguments: str) -> list[str]:
    """Most directives: a backslash protects a backslash, and the quote that is open."""
    if _is_bare(arguments):
        return arguments.split()
    return [_unescaped(found) for found in _WORD.finditer(arguments)]


def split_first(arguments: str) -> tuple[str, str]:
    found = _WORD.match(arguments)
    return (_unescaped(found), arguments[found.end() :].lstrip()) if found else ("", "")


def _unescaped(found: re.Match[str]) -> str:
    kind = found.lastindex or 3
    word = found[kind]
    return _UNESCAPE[kind].sub(r"\1", word) if "\\" in word else word


def _is_bare(arguments: str) -> bool:
    """Whether plain spaces are all that can part its words, as on most lines."""
    return arguments.isprintable() and '"' not in arguments and "'" not in arguments and "\\" not in arguments


def split_rewrite(arguments: str) -> list[str]:
    """RewriteRule and RewriteCond: backslashes stay, and protect a blank but not a quote."""
    if _is_bare(arguments):
        return arguments.split()
    return [double or single or bare for double, single, bare in _REWRITE_WORD.findall(arguments)]
