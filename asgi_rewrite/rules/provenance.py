"""Which stretches of a text are the client's, whatever maps and variables they passed through."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import takewhile
from urllib.parse import unquote_to_bytes

from ..base.urls import to_bytes
from ..request.journal import Trust
from ..request.outcome import Spans
from ..request.passes import Pass, is_derived
from ..syntax.template import Lookup, Name, Part, Piece

HOST_END = re.compile(rb"[/?]")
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


def reads_variable(piece: Piece) -> bool:
    return any(map(reads_variable, piece.inner())) if isinstance(piece, Lookup) else variable_of(piece) is not None


def spans_of(request: Pass, pieces: Sequence[Piece], values: Sequence[bytes]) -> Spans:
    """Each piece with its value. A variable stands for the stretches that it was made of."""
    spans: list[tuple[Piece, bytes]] = []
    for piece, value in zip(pieces, values, strict=True):
        key = variable_of(piece)
        if key is None:
            spans.append((next(_settled(request, [piece])), value))
            continue
        setting = (request.environment() if is_derived(key) else request.outcome.variables).get(key)
        if setting is None or setting[2] is None:
            spans.append((_SITES_OWN, value))
        elif len(setting[2]) + len(spans) > 64 or setting[1] != value:  # grown by [N], or put in another case
            spans.append((Part(), value))
        else:
            spans += setting[2]
    return tuple(spans)


def _settled(request: Pass, pieces: Sequence[Piece]) -> Iterator[Piece]:
    """With no variable left among them, since that may be renamed or unset before they are judged."""
    for piece in pieces:
        if isinstance(piece, Lookup) and reads_variable(piece):
            yield replace(piece, key=(*_settled(request, piece.key),), default=(*_settled(request, piece.default),))
        elif (name := variable_of(piece)) is not None:
            _, value, spans = request.environment().get(name, (b"", b"", None))
            for part, text in opened_up(request, spans or ((value, value),)):
                yield Part() if is_clients(request, part, text) else text
        else:
            yield piece


def opened_up(request: Pass, spans: Spans) -> Iterator[tuple[Piece, bytes]]:
    """What the rule wrote at either end of an int: map's key stays the rule's, as in ${lower:backend$1}."""
    for piece, value in spans:
        source = request.settings.maps.get(piece.map_name) if isinstance(piece, Lookup) else None
        if not isinstance(piece, Lookup) or source is None or source.trust is not Trust.KEY:
            yield piece, value
            continue
        key, text = through_echoes(piece.key, lambda name: _echoes(request, name)), value.lower()
        before, after = _leading_text(key), _leading_text(key[::-1], -1)
        start = len(before) if text.startswith(before.lower()) else 0
        end = max(start, len(text) - len(after) if text.endswith(after.lower()) else len(text))
        yield from ((value[:start], value[:start]),) * bool(start)
        yield piece, value[start:end]
        yield from ((value[end:], value[end:]),) * (end < len(value))


def _echoes(request: Pass, name: str) -> bool:
    source = request.settings.maps.get(name)
    return source is not None and source.trust is Trust.KEY


def _leading_text(pieces: Sequence[Piece], step: int = 1) -> bytes:
    texts = [piece for piece in takewhile(lambda piece: isinstance(piece, bytes), pieces) if isinstance(piece, bytes)]
    return b"".join(texts[::step])


def through_echoes(pieces: Sequence[Piece], echoes: Callable[[str], bool]) -> list[Piece]:
    """With its key in place of each look-up in a map that only respells its key."""
    opened: list[Piece] = []
    for piece in pieces:
        is_echo = isinstance(piece, Lookup) and echoes(piece.map_name) and not from_request(piece)
        opened += through_echoes(piece.key, echoes) if isinstance(piece, Lookup) and is_echo else [piece]
    return opened


def is_clients(request: Pass, piece: Piece, value: bytes) -> bool:
    if not isinstance(piece, Lookup):
        return from_request(piece)
    if any(is_clients(request, own, value) for own in piece.default):
        return True
    source, journal = request.settings.maps.get(piece.map_name), request.client.journal
    if source is None or source.trust is Trust.TABLE or not any(is_clients(request, own, value) for own in piece.key):
        return False
    if source.trust is Trust.KEY or journal is None:
        return True
    # A program, a query or a function may hand back its key, or part of it.
    added = HOST_END.split(value, maxsplit=1)[0].lower()
    is_echoed = any(added in unquote_to_bytes(key).lower() or added in key.lower() for key in journal.keys_for(source))
    return added.startswith(b"@") or (bool(_REACHES_ELSEWHERE(added)) and is_echoed)
