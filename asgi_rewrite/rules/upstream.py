"""Keeps text from the request from changing the host that a [P] rule names, whatever it passed through."""

from __future__ import annotations

import re
from collections.abc import Sequence

from ..base.interrupts import Refusal
from ..request.outcome import Spans
from ..request.passes import Pass
from ..syntax.template import Piece
from .provenance import HOST_END, from_request, is_clients, opened_up, spans_of

_LABELS = re.compile(rb"[\w.-]*").fullmatch
_HOST_AND_PORT = re.compile(rb"[\w.:\[\]-]*").fullmatch


def _is_whole(host: bytes) -> bool:
    return bool(host) and not host.endswith((b".", b"-", b":", b"@"))


def _host_goes_on(later: Sequence[Piece]) -> bool:
    """Whether the rule itself writes more of the host's name."""
    text = next((piece for piece in later if isinstance(piece, bytes)), b"/")
    return not text.startswith((b"/", b"?", b":"))


def steers_host(request: Pass, spans: Spans) -> bool:
    spans = tuple(opened_up(request, spans))
    pieces = [piece for piece, _ in spans]
    written = b""
    for number, (piece, value) in enumerate(spans):
        _, slashes, host = written.partition(b"://")
        if HOST_END.search(host):
            return False
        if slashes and is_clients(request, piece, value):
            added = HOST_END.split(value, maxsplit=1)[0]
            if _host_goes_on(pieces[number + 1 :]):
                allowed = bool(_LABELS(value))
            elif _is_whole(host):
                allowed = not added
            else:
                allowed = bool(_LABELS(added) if host else _HOST_AND_PORT(added))
                allowed &= not (host.endswith(b"-") and b"." in added)
            if not allowed:
                return True
        written += value
    return False


def note_host(request: Pass, pieces: Sequence[Piece], values: Sequence[bytes]) -> None:
    """For a rule whose result a later [P] rule may send on as it finds it."""
    if steers_host(request, spans_of(request, pieces, values)):
        request.keep(note_host, True)


def check_host(request: Pass, pieces: Sequence[Piece], values: Sequence[bytes]) -> None:
    inherited = request.kept(note_host) and host_comes_from_request(pieces)
    if inherited or steers_host(request, spans_of(request, pieces, values)):
        raise Refusal(400, "text from the request would change the upstream host")


def host_comes_from_request(pieces: Sequence[Piece]) -> bool:
    written = b""
    for number, piece in enumerate(pieces):
        _, slashes, host = written.partition(b"://")
        if HOST_END.search(host):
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
