"""The value in a Header or RequestHeader line: text with % specifiers."""

from __future__ import annotations

import os
import re
import time

from ...base.problems import Invalid
from ...base.urls import to_bytes
from ...request import variables
from ...request.passes import Pass, Reader

_PIECE = re.compile(r"([^%]+)|%(?:%|\Z)|%(?:\{([^}]*)\}?)?(.?)", re.DOTALL)
_ESCAPE = re.compile(r"\\([\\rnt])")
_ESCAPED = {"\\": "\\", "r": "\r", "n": "\n", "t": "\t"}
_LINE_BREAKS = bytes.maketrans(b"\r\n", b"  ")
_UNSET = b"(null)"


def parse(source: str) -> bytes | Reader:
    """Bytes if it is the same for every request."""
    pieces = [_piece(found) for found in _PIECE.finditer(source)]
    fixed = [piece for piece in pieces if isinstance(piece, bytes)]
    if len(fixed) == len(pieces):
        return b"".join(fixed)
    return lambda request: b"".join([piece if isinstance(piece, bytes) else piece(request) for piece in pieces])


def reads_clock(source: str) -> bool:
    return any(found[3] in ("t", "D") for found in _PIECE.finditer(source))


def note_arrival(request: Pass) -> None:
    _arrival(request)


def _arrival(request: Pass) -> int:
    client = request.client
    client.arrived = client.arrived or time.time_ns() // 1000
    return client.arrived


def _duration(request: Pass) -> bytes:
    arrived = _arrival(request)
    return b"D=%d" % (time.time_ns() // 1000 - arrived)


def _load(request: Pass) -> bytes:
    return b"l=%.2f/%.2f/%.2f" % (os.getloadavg() if hasattr(os, "getloadavg") else (-1, -1, -1))


_SPECIFIERS: dict[str, bytes | Reader] = {
    "t": lambda request: b"t=%d" % _arrival(request),
    "D": _duration,
    "l": _load,
    "i": b"i=-1",  # there are no workers to count, and -1 is Apache's "unknown"
    "b": b"b=-1",
}


def _piece(found: re.Match[str]) -> bytes | Reader:
    text, name, letter = found[1], found[2] or "", found[3]
    if text is not None:
        return to_bytes(_ESCAPE.sub(lambda escape: _ESCAPED[escape[1]], text))
    if letter is None:
        return b"%"
    if letter == "e":
        key = to_bytes(name)
        return lambda request: _on_one_line(request.env(key))
    if letter == "s":
        read = variables.resolve(f"SSL:{name}").read
        return lambda request: _on_one_line(read(request) or None)
    if letter not in _SPECIFIERS:
        fix = f'write %{{{name}}}e for a variable, or start the value with "expr="' if name else "for a %, write %%"
        raise Invalid(f"unknown specifier {found[0][:40]} in the value", fix)
    return _SPECIFIERS[letter]


def _on_one_line(value: bytes | None) -> bytes:
    return _UNSET if value is None else value.replace(b"\r\n", b" ").translate(_LINE_BREAKS)
