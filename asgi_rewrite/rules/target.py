"""A rule's substitution: expanding it, and taking the query string off it."""

from __future__ import annotations

import re
from collections.abc import Sequence

from ..base.interrupts import Refusal
from ..base.urls import QUESTION_MARK, match_scheme
from ..request.passes import Reader, Request
from ..syntax.template import Context, Group, Name, Part, Piece, Template, joined
from .flags import Flags
from .upstream import check_host

_ENDS_IN_HOST = re.compile(rb"[^/?]*://[^/?]+").fullmatch


class UriAfterHost(Name):
    """%{REQUEST_URI} straight after a host, where it needs root_path in front."""

    __slots__ = ()

    def reader(self, context: Context) -> Reader:
        read = super().reader(context)
        return lambda request: request.decoded_prefix() + read(request) if request.prefix else read(request)


def with_root_path(pieces: Sequence[Piece]) -> list[Piece]:
    if not any(isinstance(piece, Name) for piece in pieces):
        return list(pieces)
    written = b""
    marked: list[Piece] = []
    for piece in pieces:
        is_uri = isinstance(piece, Name) and piece.name.upper() == "REQUEST_URI"
        marked.append(UriAfterHost("REQUEST_URI") if is_uri and _ENDS_IN_HOST(written) else piece)
        written += piece if isinstance(piece, bytes) else b"/" if is_uri else b"x"
    return marked


def _is_named(part: Part, ending: str) -> bool:
    return isinstance(part, Name) and part.name.upper().endswith(ending)


class Target:
    __slots__ = ("_drops_query", "_flags", "_from_last", "_piecewise", "has_groups", "names_root", "template")

    def __init__(self, template: Template, flags: Flags, *, ended_in_question_mark: bool = False) -> None:
        self.template = template
        self._flags = flags
        parts = list(template.parts())
        self.has_groups = any(isinstance(part, Group) or _is_named(part, "_FILENAME") for part in parts)
        self.names_root = any(_is_named(part, "DOCUMENT_ROOT") for part in parts)
        self._from_last = flags.last_question_mark or (ended_in_question_mark and flags.append_query)
        written = any(isinstance(piece, bytes) and QUESTION_MARK in piece for piece in template.pieces)
        self._drops_query = not flags.append_query if ended_in_question_mark else flags.discard_query and not written
        self._piecewise: list[Reader] | None = None
        if flags.proxy or (written and any(isinstance(piece, Part) for piece in template.pieces)):
            self._piecewise = [joined([piece], template.context) for piece in template.pieces]

    @property
    def changes_query(self) -> bool:
        """Even with no ? in the result."""
        return self._drops_query or self._flags.discard_query

    def starts_with(self, text: bytes) -> bool:
        """As it is written."""
        return any(isinstance(piece, bytes) and piece.startswith(text) for piece in self.template.pieces[:1])

    def expand(self, request: Request) -> bytes:
        pieces = self.template.pieces
        if self._piecewise is None:
            url = self.template.expand(request)
            if QUESTION_MARK in url and not all(isinstance(piece, bytes) for piece in pieces):
                self._refuse_question_mark()
            return url
        return self.checked(pieces, [read(request) for read in self._piecewise])

    def checked(self, pieces: Sequence[Piece], values: Sequence[bytes]) -> bytes:
        with_mark = [piece for piece, value in zip(pieces, values, strict=True) if QUESTION_MARK in value]
        if with_mark and not self.may_start_query(with_mark[-1 if self._from_last else 0]):
            self._refuse_question_mark()
        if self._flags.proxy:
            check_host(pieces, values)
        return b"".join(values)

    def may_start_query(self, piece: Piece) -> bool:
        return isinstance(piece, bytes)

    def _refuse_question_mark(self) -> None:
        if not self._flags.allow_question_mark:
            raise Refusal(
                403,
                "a ? (%3F) from a back-reference, variable or map would start the query string;"
                " add [B] to escape it, or [UnsafeAllow3F] to allow it",
            )

    def take_query(self, request: Request, url: bytes) -> bytes:
        """Sets the request's query string, and gives back the rest of the URL."""
        scheme = match_scheme(url) if url[:1] != b"/" else None
        if self._drops_query or (scheme and scheme["no_query"]):
            request.query = None
            return url
        if self._flags.discard_query:
            request.query = None
        if QUESTION_MARK not in url:
            return url
        path, _, query = url.rpartition(b"?") if self._from_last else url.partition(b"?")
        if self._flags.append_query:
            query = query + b"&" + (request.query or b"") if query else request.query or b""
        request.query = query.removesuffix(b"&") if query else None
        return path
