"""Shell wildcards, as patterns."""

from __future__ import annotations

import functools
import re

from .pcre import Pattern

_TOKEN = re.compile(r"\*+|\\.|\[[!^]?(?:\\.|[^\\])(?:\\.|[^\]\\])*+\]|.", re.DOTALL)
_MEMBER = re.compile(r"\\?(.)(?:-\\?(.))?", re.DOTALL)

has_wildcard = re.compile(r"(?<!\\)(?:[*?]|\[.*\])").search


@functools.lru_cache(maxsize=256)
def wildcard(text: str, *, stops_at_slash: bool = False, caseless: bool = False) -> Pattern:
    one = "[^/]" if stops_at_slash else "."
    source = []
    for token in _TOKEN.findall(text):
        if token[0] in "*?":
            source.append(one + "*" * (token[0] == "*"))
        elif token[0] == "[" and len(token) > 1:
            source.append("(?!/)" * stops_at_slash + _bracketed(token[1:-1]))
        else:
            source.append(re.escape(token[-1]))
    return Pattern(f"^{''.join(source)}$", "sDi" if caseless else "sD")


def _bracketed(members: str) -> str:
    negated = members[0] in "!^" and len(members) > 1
    ranges = [
        re.escape(first) + f"-{re.escape(last)}" * bool(last)
        for first, last in _MEMBER.findall(members[negated:])
        if not last or first <= last
    ]
    return f"[{'^' * negated}{''.join(ranges)}]" if ranges else "." if negated else "(?!)"
