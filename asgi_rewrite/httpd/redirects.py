"""Redirect and RedirectMatch, from mod_alias."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

from ..base.interrupts import Interrupt, Refusal
from ..base.problems import Invalid, Origin
from ..base.urls import escape_path, has_scheme, to_bytes
from ..config.tree import Directive
from ..decision import Decision, respond
from ..request.passes import Reader, Request
from ..request.variables import PLAIN
from ..rules.compiler import Compiler
from ..rules.flags import STATUS_WORDS, checked_status
from ..rules.index import Index, Key, as_index, build
from ..syntax.expr import compile_text
from ..syntax.pcre import Pattern
from ..syntax.pcre.literals import need_for_segments
from .environment import fill_in

_STATUS_WORDS = STATUS_WORDS | {"gone": 410}
_URL_PARTS = re.compile(rb"([^?#]*)(.*)", re.DOTALL)
_DEFAULT_PORT = re.compile(rb"^(?:(http://[^/]*):80|(https://[^/]*):443)(?=/|$)", re.IGNORECASE)


@dataclass(frozen=True, slots=True)
class Redirect:
    origin: Origin
    status: int
    source: bytes | Pattern | None  # None covers the whole section
    target: bytes | Reader = b""

    def keys(self) -> list[Key]:
        if isinstance(self.source, Pattern):
            return [(PLAIN["REQUEST_URI"], need) for need in self.source.needs]
        return [(merged_uri, need_for_segments(self.source))] if self.source and self.source != b"/" else []

    def answer(self, request: Request) -> Decision | None:
        try:
            url = self._url(request)
            if request.trace is not None:
                request.trace.tried(request, "rule", self.origin, request.uri, url is not None, None)
            if url is None:
                return None
            if request.trace is not None:
                request.trace.applied.append(self.origin)
            request.last_line = self.origin
            return respond(request, self.status, _location(request, url) if self.target else None)
        except Interrupt as interrupt:
            interrupt.origin = interrupt.origin or self.origin
            raise

    def _url(self, request: Request) -> bytes | None:
        source, target = self.source, self.target
        if not isinstance(target, bytes):
            return _escaped(target(request))
        if isinstance(source, Pattern):
            groups = source.search(request.uri, request)
            return None if groups is None else _escaped(fill_in(target, groups))
        rest = b"" if source is None else remainder(request.uri, source)
        return None if rest is None else target + escape_path(rest)


def merged_uri(request: Request) -> bytes:
    return single_slashes(request.uri)


def single_slashes(path: bytes) -> bytes:
    return re.sub(rb"//+", b"/", path) if path.find(b"//") >= 0 else path


def remainder(path: bytes, prefix: bytes) -> bytes | None:
    """What follows a prefix of whole segments."""
    end = len(prefix)
    if path.find(b"//") >= 0:
        found = re.match(b"/+".join(map(re.escape, prefix.split(b"/"))), path)
        if found is None:
            return None
        end = found.end()
    elif not path.startswith(prefix):
        return None
    rest = path[end:]
    return rest if prefix.endswith(b"/") or rest[:1] in (b"", b"/") else None


def _escaped(url: bytes) -> bytes:
    """The query and the fragment stay as they are."""
    found = _URL_PARTS.fullmatch(url)
    assert found
    return escape_path(_DEFAULT_PORT.sub(rb"\1\2", found[1])) + found[2]


def _location(request: Request, url: bytes) -> bytes:
    if url.startswith(b"/"):
        url = request.base_url() + request.prefix + url
    elif not has_scheme(url):
        raise Refusal(500, "the redirect's target is neither a URL nor a path that starts with /")
    return url + b"?" + request.query if request.query is not None and b"?" not in url else url


class RedirectList:
    __slots__ = ("_finder", "redirects")

    def __init__(self, redirects: Sequence[Redirect]) -> None:
        self.redirects = redirects
        self._finder = build([redirect.keys() for redirect in redirects])

    def index(self) -> Index | None:
        return as_index(self._finder, lambda: [redirect.keys() for redirect in self.redirects])

    def answer(self, request: Request) -> Decision | None:
        exhaustive = request.trace is not None and request.trace.exhaustive
        for position in range(len(self.redirects)) if exhaustive else self._finder.candidates(request):
            if decision := self.redirects[position].answer(request):
                return decision
        return None


def read_redirect(directive: Directive, compiler: Compiler, *, in_section: bool) -> Redirect:
    fixed = {"redirectpermanent": 301, "redirecttemp": 302}.get(directive.key)
    given = directive.words(2, 2, "a path and a URL") if fixed else directive.words(1, 3, "a status, a path and a URL")
    status = _status(given[0])
    if status is None and len(given) == 3:
        raise Invalid(f"{given[0]} is not a status", "use a number, permanent, temp, seeother or gone")
    given, status = given if status is None else given[1:], status or fixed or 302
    moves = 300 <= status < 400
    is_pattern = directive.key == "redirectmatch"
    if in_section and not is_pattern and len(given) == moves:
        return Redirect(
            directive.origin, status, None, compile_text(given[0], compiler.pattern_options) if moves else b""
        )
    if len(given) != 1 + moves:
        raise Invalid(f"with status {status}, {directive.name} takes a path and {'a' if moves else 'no'} URL")
    target = to_bytes(given[1]) if moves else b""
    if moves and not (target.startswith(b"/") or has_scheme(target) or (is_pattern and target)):
        raise Invalid(f"{given[1]} is neither a URL nor a path", "start it with / or with a scheme")
    source = compiler.pattern(given[0]) if is_pattern else single_slashes(to_bytes(given[0]))
    return Redirect(directive.origin, status, source, target)


def _status(word: str) -> int | None:
    return checked_status(word) if "0" <= word[:1] <= "9" else _STATUS_WORDS.get(word.lower())
