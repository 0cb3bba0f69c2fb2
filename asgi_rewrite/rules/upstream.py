"""Keeps text from the request from changing the host that a [P] rule names, whatever it passed through."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from urllib.parse import unquote_to_bytes

from ..base.interrupts import Refusal
from ..base.urls import to_bytes
from ..request.journal import Trust
from ..request.outcome import Spans
from ..request.passes import Pass, is_derived
from ..syntax.template import Lookup, Name, Part, Piece

_HOST_END = re.compile(rb"[/?]")
_LABELS = re.compile(rb"[\w.-]*").fullmatch
_HOST_AND_PORT = re.compile(rb"[\w.:\[\]-]*").fullmatch
_REACHES_ELSEWHERE = re.compile(rb"[.:@]").search
_SITES_OWN = Part()


def variable_of(piece: Piece) -> bytes | None:
    """For %{ENV:NAME}, the name in lower case."""
    return to_bytes(piece.name[4:]).lower() if isinstance(piece, Name) and piece.name[:4].upper() == "ENV:" else None


def from_request(piece: Piece) -> bool:
    """For certain, whatever the maps and the variables turn out to be."""
    if isinstance(piece, Lookup):
        return any(map(from_request, piece.default))
    return isinstance(piece, Part) and piece is not _SITES_OWN and variable_of(piece) is None


def spans_of(request: Pass, pieces: Sequence[Piece], values: Sequence[bytes]) -> Spans:
    """Each piece with its value. A variable stands for the stretches that it was made of."""
    spans: list[tuple[Piece, bytes]] = []
    for piece, value in zip(pieces, values, strict=True):
        key = variable_of(piece)
        if key is None:
            spans.append((piece, value))
            continue
        setting = (request.environment() if is_derived(key) else request.outcome.variables).get(key)
        if setting is None or setting[2] is None:
            spans.append((_SITES_OWN, value))
        elif len(setting[2]) + len(spans) > 64 or setting[1] != value:  # grown by [N], or put in another case
            spans.append((Part(), value))
        else:
            spans += setting[2]
    return tuple(spans)


def _may_come_from_request(request: Pass, piece: Piece) -> bool:
    if isinstance(piece, Lookup):
        return any(_may_come_from_request(request, inner) for inner in piece.inner())
    return isinstance(piece, Part)


def _is_clients(request: Pass, piece: Piece, value: bytes) -> bool:
    if not isinstance(piece, Lookup) or from_request(piece):
        return from_request(piece)
    source = request.settings.maps.get(piece.map_name)
    inner = [*piece.default, *(piece.key if source is not None and source.trust is Trust.KEY else ())]
    for own in inner:
        if (key := variable_of(own)) is not None:
            spans = request.environment().get(key, (b"", b"", None))[2] or ()
            if any(_may_come_from_request(request, part) for part, _ in spans):
                return True
        elif _is_clients(request, own, value):
            return True
    if source is None or source.trust is not Trust.UNKNOWN or not _may_come_from_request(request, piece):
        return False
    # A program, a query or a function may hand its key back. That shows: the client has sent the same text.
    added = _HOST_END.split(value, maxsplit=1)[0].lower()
    sent = [request.uri, request.client.sent_target, request.query or b"", *request.client.headers().values()]
    return bool(_REACHES_ELSEWHERE(added)) and any(added in unquote_to_bytes(text).lower() for text in sent)


def _is_whole(host: bytes) -> bool:
    return bool(host) and not host.endswith((b".", b"-", b":", b"@"))


def _host_goes_on(later: Sequence[Piece]) -> bool:
    """Whether the rule itself writes more of the host's name."""
    text = next((piece for piece in later if isinstance(piece, bytes)), b"/")
    return not text.startswith((b"/", b"?", b":"))


def steers_host(request: Pass, spans: Spans) -> bool:
    pieces = [piece for piece, _ in spans]
    written = b""
    for number, (piece, value) in enumerate(spans):
        _, slashes, host = written.partition(b"://")
        if _HOST_END.search(host):
            return False
        if slashes and _is_clients(request, piece, value):
            added = _HOST_END.split(value, maxsplit=1)[0]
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


def host_comes_from_request(pieces: Sequence[Piece], is_clients: Callable[[Piece], bool] = from_request) -> bool:
    written = b""
    for number, piece in enumerate(pieces):
        _, slashes, host = written.partition(b"://")
        if _HOST_END.search(host):
            return False
        if is_clients(piece):
            later = pieces[number + 1 :]
            if slashes and (_host_goes_on(later) or not _is_whole(host)):
                return True
            if not written and not any(isinstance(text, bytes) and text.startswith(b"://") for text in later):
                return True
        written += piece if isinstance(piece, bytes) else b"x"
    # A path is proxied to the client's own Host.
    return b"://" not in written and bool(pieces) and isinstance(pieces[0], bytes)
