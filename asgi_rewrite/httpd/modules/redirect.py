"""Redirect and RedirectMatch, from mod_alias."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

from ...base.interrupts import Interrupt, Refusal
from ...base.problems import Invalid, Origin
from ...base.urls import PATH_SAFE, escape_path, has_scheme, single_slashes, to_bytes
from ...config.tree import Directive
from ...request.answers import respond
from ...request.host_names import base_url
from ...request.outcome import Outcome
from ...request.passes import Pass
from ...request.passes import Reader as TextReader
from ...rules.compiler import Compiler
from ...rules.flags import STATUS_WORDS, checked_status
from ...rules.matchers import Matcher, Segments
from ...rules.program import Program
from ...rules.template import fill_in
from ...syntax.pcre import Found, Pattern
from ...syntax.template import Group, parse_groups
from ..draft import Draft, Place
from ..layer import Hook, Layer, Part, Stage
from ..reader import Reader, Table
from .rewrite import is_translated

TABLE = Table()

_STATUS_WORDS = STATUS_WORDS | {"gone": 410}
_URL_PARTS = re.compile(rb"([^?#]*)(.*)", re.DOTALL)
_DEFAULT_PORT = re.compile(rb"^(?:(http://[^/]*):80|(https://[^/]*):443)(?=/|$)", re.IGNORECASE)


@dataclass(slots=True)
class Redirect:
    origin: Origin
    status: int
    source: bytes | Pattern | None  # None covers the whole section
    target: bytes | TextReader = b""
    _pieces: tuple[bytes | Group, ...] = ()

    def matcher(self) -> Matcher:
        if isinstance(self.source, Pattern):
            self._pieces = parse_groups(self.target) if isinstance(self.target, bytes) else ()
            captures = any(isinstance(piece, Group) for piece in self._pieces)
            return Matcher(self.origin, self.source, self._to_filled_in, captures=captures, shown=True)
        return Matcher(self.origin, Segments(self.source or b""), self._to_target_and_rest, shown=True)

    def _to_target_and_rest(self, request: Pass, rest: bytes) -> Outcome:
        assert isinstance(self.target, bytes)
        return self._answer(request, self.target + escape_path(rest))

    def _to_filled_in(self, request: Pass, found: Found) -> Outcome:
        return self._answer(request, _escaped(fill_in(self._pieces, found)))

    def answer_all(self, request: Pass) -> Outcome:
        try:
            if request.trace is not None:
                request.trace.tried(request, "rule", self.origin, request.uri, True)
            return self._answer(request, b"" if isinstance(self.target, bytes) else _escaped(self.target(request)))
        except Interrupt as interrupt:
            interrupt.origin = interrupt.origin or self.origin
            raise

    def _answer(self, request: Pass, url: bytes) -> Outcome:
        request.outcome.applied += (self.origin,)
        request.last_line = self.origin
        if not self.target:
            return respond(request, self.status)
        if url[:1] == b"/":
            url = base_url(request.client, request.settings) + request.client.prefix + url
        elif not has_scheme(url):
            raise Refusal(500, "the redirect's target is neither a URL nor a path that starts with /")
        if request.query is not None and url.find(b"?") < 0:
            url += b"?" + request.query
        return respond(request, self.status, url)


def _escaped(url: bytes) -> bytes:
    """The query and the fragment stay as they are."""
    if url[:1] == b"/" and not url.strip(PATH_SAFE):
        return url
    found = _URL_PARTS.fullmatch(url)
    assert found
    return escape_path(_DEFAULT_PORT.sub(rb"\1\2", found[1])) + found[2]


@dataclass(slots=True, eq=False)
class Redirects(Part):
    """Those of a section. They run after its rules."""

    listed: list[Redirect] = field(default_factory=list)  # its own
    lists: tuple[Program, ...] = ()  # the innermost first
    whole: Redirect | None = None  # one with no path, for all that its section covers

    def seal(self) -> None:
        self.lists = (Program([redirect.matcher() for redirect in self.listed]),) if self.listed else ()

    def lines(self) -> Iterable[Origin]:
        return [redirect.origin for redirect in (self.whole, *self.listed) if redirect is not None]

    def under(self, parent: Redirects) -> Redirects:
        return type(self)(self.listed, self.lists + parent.lists, self.whole or parent.whole)

    def hooks(self, layer: Layer) -> Iterable[Hook]:
        if self.whole is not None:
            yield Hook(Stage.TRANSLATE, 30, self._unless_translated)
        yield Hook(Stage.FIX_UP, 30, self.answer)

    def _unless_translated(self, request: Pass) -> Outcome | None:
        return None if is_translated(request) else self.answer(request)

    def answer(self, request: Pass) -> Outcome | None:
        if self.whole is not None:
            return self.whole.answer_all(request)
        for redirects in self.lists:
            answer: Outcome | None = redirects.run(request)
            if answer is not None:
                return answer
        return None


class ServerRedirects(Redirects):
    __slots__ = ()

    def hooks(self, layer: Layer) -> Iterable[Hook]:
        yield Hook(Stage.TRANSLATE, 31, self._unless_translated)


@TABLE.directive("Redirect RedirectMatch RedirectPermanent RedirectTemp")
def _redirect(reader: Reader, draft: Draft, line: Directive) -> None:
    in_section = draft.place in Place.SECTION
    redirect = _read(line, reader.compiler, in_section=in_section)
    part = draft.part(Redirects if in_section else ServerRedirects)
    if redirect.source is None:
        part.whole = redirect
    else:
        part.listed.append(redirect)


def _read(directive: Directive, compiler: Compiler, *, in_section: bool) -> Redirect:
    fixed = {"redirectpermanent": 301, "redirecttemp": 302}.get(directive.key)
    given = directive.words(2, 2, "a path and a URL") if fixed else directive.words(1, 3, "a status, a path and a URL")
    status = _status(given[0])
    if status is None and len(given) == 3:
        raise Invalid(f"{given[0]} is not a status", "use a number, permanent, temp, seeother or gone")
    given, status = given if status is None else given[1:], status or fixed or 302
    moves = 300 <= status < 400
    is_pattern = directive.key == "redirectmatch"
    if in_section and not is_pattern and len(given) == moves:
        return Redirect(directive.origin, status, None, compiler.text_expression(given[0]) if moves else b"")
    if len(given) != 1 + moves:
        raise Invalid(f"with status {status}, {directive.name} takes a path and {'a' if moves else 'no'} URL")
    target = to_bytes(given[1]) if moves else b""
    if moves and not (target.startswith(b"/") or has_scheme(target) or (is_pattern and target)):
        raise Invalid(f"{given[1]} is neither a URL nor a path", "start it with / or with a scheme")
    source = compiler.pattern(given[0]) if is_pattern else single_slashes(to_bytes(given[0]))
    return Redirect(directive.origin, status, source, target)


def _status(word: str) -> int | None:
    return checked_status(word) if "0" <= word[:1] <= "9" else _STATUS_WORDS.get(word.lower())
