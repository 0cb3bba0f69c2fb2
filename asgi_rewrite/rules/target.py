"""A rule's substitution: what is known of it beforehand, and taking the query string off it."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Literal, NoReturn

from .. import limits
from ..base.interrupts import Refusal
from ..base.urls import QUESTION_MARK, is_plain, match_scheme
from ..request.passes import Pass
from ..syntax.template import Group, Name, Piece
from .flags import Flags
from .template import Template, UriAfterHost

_ENDS_IN_HOST = re.compile(rb"[^/?]*://[^/?]+").fullmatch
_MAY_BECOME_SCHEME = re.compile(rb"[A-Za-z0-9]*(?::/?)?").fullmatch

LONGEST_QUERY = 2 * limits.QUERY_BYTES

Start = Literal["path", "url", "relative", "unknown"]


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


class Target:
    __slots__ = ("_drops_query", "_flags", "_from_last", "divided", "is_fixed", "start", "template")

    def __init__(self, template: Template, flags: Flags, *, ended_in_question_mark: bool = False) -> None:
        self.template = template
        self._flags = flags
        self._from_last = flags.last_question_mark or (ended_in_question_mark and flags.append_query)
        if ended_in_question_mark:
            self._drops_query = not flags.append_query
        else:
            self._drops_query = flags.discard_query and not self._writes_query
        self.start = self._start()
        self.divided = self._division()
        self.is_fixed = self._is_fixed()

    @property
    def _writes_query(self) -> bool:
        return any(isinstance(piece, bytes) and QUESTION_MARK in piece for piece in self.template.pieces)

    def names(self, ending: str) -> bool:
        return any(isinstance(part, Name) and part.name.upper().endswith(ending) for part in self.template.parts())

    @property
    def may_keep_file_name(self) -> bool:
        first = self.template.pieces[0] if self.template.pieces else b""
        if self.start == "path" and first != b"/":  # the rule's own text stands before any name
            return False
        return any(isinstance(part, Group) for part in self.template.parts()) or self.names("_FILENAME")

    def _start(self) -> Start:
        """What the result is, if its first text settles that."""
        first, *more = self.template.pieces or (b"",)
        if not isinstance(first, bytes):
            return "unknown"
        if first[:1] == b"/":
            return "path"
        if match_scheme(first):
            return "url"
        return "unknown" if more and _MAY_BECOME_SCHEME(first) else "relative"

    def _division(self) -> tuple[int, bytes, bytes] | None:
        """The piece in which the query string starts, and its two halves, where no request can change that."""
        if self.start not in ("path", "relative") or self._drops_query or self._flags.allow_question_mark:
            return None
        marked = [(at, own) for at, own in enumerate(self.template.pieces) if isinstance(own, bytes) and b"?" in own]
        if not marked:
            return None
        at, piece = marked[-1 if self._from_last else 0]
        before, _, after = piece.rpartition(b"?") if self._from_last else piece.partition(b"?")
        return at, before, after

    def _is_fixed(self) -> bool:
        """Whether every request gets the same path from it, in one folder."""
        pieces = self.template.pieces if self.divided is None else self.template.pieces[: self.divided[0] + 1]
        if pieces and isinstance(pieces[0], Name) and pieces[0].name.upper() == "DOCUMENT_ROOT":
            pieces = pieces[1:]
        return self.start != "url" and len(pieces) <= 1 and all(isinstance(piece, bytes) for piece in pieces)

    @property
    def plain_path(self) -> bytes | None:
        """The result, if it is always the same path, and that needs no normalising or escaping."""
        first, *more = self.template.pieces or (b"",)
        if self.divided is not None and self.divided[0] == 0:
            first, more = self.divided[1], []
        return first if isinstance(first, bytes) and not more and not self._drops_query and is_plain(first) else None

    @property
    def may_gain_slashes(self) -> bool:
        """Whether the result can start with // though it was not written so."""
        first = self.template.pieces[0] if self.template.pieces else b""
        return first == b"/" or (self.start != "path" and not (self.start == "relative" and first))

    def starts_with(self, text: bytes) -> bool:
        """As it is written."""
        return any(isinstance(piece, bytes) and piece.startswith(text) for piece in self.template.pieces[:1])

    def may_start_query(self, piece: Piece) -> bool:
        return isinstance(piece, bytes)

    def unsafe_pieces(self, pieces: Sequence[Piece]) -> list[int]:
        """Where a ? would start the query string, and must not. The first that holds one settles it."""
        unsafe: list[int] = []
        if not self._flags.allow_question_mark:
            for number in reversed(range(len(pieces))) if self._from_last else range(len(pieces)):
                piece = pieces[number]
                if isinstance(piece, bytes) and QUESTION_MARK in piece:
                    break
                if not self.may_start_query(piece):
                    unsafe.append(number)
        return unsafe

    @property
    def touches_query(self) -> bool:
        """Whether `take_query` can have anything to do, on a path."""
        return self._drops_query or self._flags.discard_query or self._flags.allow_question_mark or self._writes_query

    def take_query(self, request: Pass, url: bytes) -> bytes:
        """Sets the request's query string, and gives back the rest of the URL."""
        if self._drops_query or (url[:1] != b"/" and (scheme := match_scheme(url)) and scheme["no_query"]):
            request.query = None
            return url
        if QUESTION_MARK not in url:
            if self._flags.discard_query:
                request.query = None
            return url
        path, _, query = url.rpartition(b"?") if self._from_last else url.partition(b"?")
        self.set_query(request, query)
        return path

    def set_query(self, request: Pass, query: bytes) -> None:
        flags = self._flags
        if flags.append_query:
            old = b"" if flags.discard_query else request.query or b""
            query = query + b"&" + old if query else old
        if len(query) > LONGEST_QUERY:
            refuse_length()
        request.query = query.removesuffix(b"&") if query else None


def refuse_length() -> NoReturn:
    raise Refusal(500, f"the rewritten URL is longer than the limit of {limits.URL_BYTES:,} bytes")


def refuse_question_mark() -> NoReturn:
    raise Refusal(
        403,
        "a ? (%3F) from a back-reference, variable or map would start the query string;"
        " add [B] to escape it, or [UnsafeAllow3F] to allow it",
    )
