"""Keeps text from the request from changing the host that a [P] rule names."""

from __future__ import annotations

import re
from collections.abc import Sequence

from ..base.interrupts import Refusal
from ..syntax.template import Lookup, Name, Part, Piece

_HOST_END = re.compile(rb"[/?]")
_LABELS = re.compile(rb"[\w.-]*").fullmatch
_HOST_AND_PORT = re.compile(rb"[\w.:\[\]-]*").fullmatch


def from_request(piece: Piece) -> bool:
    """Maps and ENV hold what the site's owner put there, unless a map falls back on something else."""
    if isinstance(piece, Lookup):
        return any(map(from_request, piece.default))
    return isinstance(piece, Part) and not (isinstance(piece, Name) and piece.name.upper().startswith("ENV:"))


def _is_whole(host: bytes) -> bool:
    return bool(host) and not host.endswith((b".", b"-", b":", b"@"))


def _host_goes_on(later: Sequence[Piece]) -> bool:
    """Whether the rule itself writes more of the host's name."""
    text = next((piece for piece in later if isinstance(piece, bytes)), b"/")
    return not text.startswith((b"/", b"?", b":"))


def check_host(pieces: Sequence[Piece], values: Sequence[bytes]) -> None:
    written = b""
    for number, (piece, value) in enumerate(zip(pieces, values, strict=True)):
        _, slashes, host = written.partition(b"://")
        if _HOST_END.search(host):
            return
        if slashes and from_request(piece):
            added = _HOST_END.split(value, maxsplit=1)[0]
            if _host_goes_on(pieces[number + 1 :]):
                allowed = bool(_LABELS(value))
            elif _is_whole(host):
                allowed = not added
            else:
                allowed = bool(_LABELS(added) if host else _HOST_AND_PORT(added))
                allowed &= not (host.endswith(b"-") and b"." in added)
            if not allowed:
                raise Refusal(400, "text from the request would change the upstream host")
        written += value


def host_comes_from_request(pieces: Sequence[Piece]) -> bool:
    written = b""
    for number, piece in enumerate(pieces):
        _, slashes, host = written.partition(b"://")
        if _HOST_END.search(host):
            return False
        if from_request(piece):
            later = pieces[number + 1 :]
            if slashes and (_host_goes_on(later) or not _is_whole(host)):
                return True
            if not written and not any(isinstance(text, bytes) and text.startswith(b"://") for text in later):
                return True
        written += piece if isinstance(piece, bytes) else b"x"
    # A path is proxied to the client's own Host.
    return b"://" not in written and bool(pieces) and isinstance(pieces[0], bytes)
