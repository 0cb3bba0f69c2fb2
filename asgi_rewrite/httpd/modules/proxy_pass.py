"""ProxyPass and ProxyPassMatch at work: from a path to the upstream's URL."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from ...base.problems import Origin
from ...base.urls import UNRESERVED, normalise, remainder, single_slashes, to_bytes, to_text, unescape
from ...request.passes import Pass
from ...rules.matchers import Matcher, Segments
from ...rules.program import Program
from ...rules.template import fill_in
from ...rules.upstream import check_host
from ...syntax.pcre import Found, Pattern
from ...syntax.template import Group, Name, Piece, parse_groups
from ..layer import Hook, Layer, Part, Stage
from .proxy_workers import Worker
from .rewrite import is_translated
from .upstream import VARIABLE, Passed, Upstream, interpolated

_REST = Group(0)  # what a line appends to its URL: text from the request, as a group is
_ESCAPE = re.compile(rb"%[0-9A-Fa-f]{2}")
_PATH_PARAMETER = re.compile(rb";[^/]*")
_AFTER_DOTS = re.compile(rb"(?:(?<=/)|(?<=/\.)|(?<=/\.\.));[^/]*")


@dataclass(slots=True, eq=False)
class Route:
    """One line. Its actions give True, which ends the list."""

    origin: Origin
    source: bytes | Pattern
    target: bytes | None  # None for "!"
    worker: Worker = field(default_factory=Worker)
    spelling: str = ""  # "nocanon", or the value of mapping=
    interpolates: bool = False
    _pieces: dict[bool, Sequence[Piece]] = field(default_factory=dict)

    def pieces(self, interpolating: bool) -> Sequence[Piece]:
        if interpolating not in self._pieces:
            pieces: list[Piece] = []
            for number, text in enumerate(
                VARIABLE.split(self.target or b"") if interpolating else [self.target or b""]
            ):
                if number % 2:
                    pieces.append(Name("ENV:" + to_text(text)))
                elif text:
                    pieces += parse_groups(text) if isinstance(self.source, Pattern) else [text]
            self._pieces[interpolating] = pieces if any(isinstance(own, Group) for own in pieces) else [*pieces, _REST]
        return self._pieces[interpolating]

    def matcher(self) -> Matcher:
        if isinstance(self.source, Pattern):
            return Matcher(self.origin, self.source, self._with_groups, shown=True)
        if self.spelling == "servlet" or (self.interpolates and VARIABLE.search(self.source)):
            return Matcher(self.origin, Segments(b""), self._if_below)
        return Matcher(self.origin, Segments(self.source), self._with_rest, shown=True)

    def _interpolating(self, request: Pass) -> bool:
        own = Upstream.of(request)
        return self.interpolates and own is not None and bool(own.interpolate)

    def _if_below(self, request: Pass, _: bytes) -> bool | None:
        assert isinstance(self.source, bytes)
        prefix = single_slashes(interpolated(request, self.source)) if self._interpolating(request) else self.source
        path = request.uri
        if self.spelling == "servlet":  # a servlet container reads /a/..;/b as /b, so the guards must too
            path = normalise(_PATH_PARAMETER.sub(b"", path))[0]
        rest = remainder(path, prefix) if prefix else None
        if rest is None:
            return None
        if self.target is not None:
            request.uri = path
        return self._with_rest(request, rest, prefix)

    def _with_rest(self, request: Pass, rest: bytes, prefix: bytes | None = None) -> bool:
        assert isinstance(self.source, bytes)
        raw_url = None
        if self.spelling and self.target is not None:
            path, mark, query = self._as_sent(request).partition(b"?")
            raw_rest = remainder(path, prefix or self.source)
            # As in Apache, the client's spelling counts only if it leads here too.
            if raw_rest is not None and path.removesuffix(raw_rest) == request.uri.removesuffix(rest):
                raw_url = self._url(request, None, raw_rest) + mark + query
        return self._take(request, None, rest, raw_url)

    def _with_groups(self, request: Pass, found: Found) -> bool:
        assert isinstance(self.source, Pattern)
        raw_url = None
        if self.spelling and self.target is not None:
            sent = self._as_sent(request)
            if (raw_found := self.source.search(sent, request)) is not None:
                raw_url = self._url(request, raw_found, sent)
        return self._take(request, found, request.uri, raw_url)

    def _as_sent(self, request: Pass) -> bytes:
        path = request.target
        if self.spelling != "nocanon":
            path = _ESCAPE.sub(_unless_reserved, path)
            path = normalise(_AFTER_DOTS.sub(b"", path) if self.spelling == "servlet" else path)[0]
        query = request.query if request.restarts or request.parent else request.client.query
        return path if query is None else path + b"?" + query

    def _url(self, request: Pass, found: Found | None, rest: bytes) -> bytes:
        pieces, values = self.pieces(self._interpolating(request)), []
        for piece in pieces:
            if isinstance(piece, Name):
                values.append(request.env(to_bytes(piece.name[4:])) or b"")
            elif isinstance(piece, Group):
                values.append(rest if piece is _REST or found is None else fill_in([piece], found))
            elif isinstance(piece, bytes):
                values.append(piece)
        check_host(request, pieces, values)
        return b"".join(values)

    def _take(self, request: Pass, found: Found | None, rest: bytes, raw_url: bytes | None) -> bool:
        request.outcome.applied += (self.origin,)
        if self.target is None:
            return True
        request.filename, request.path_info = self._url(request, found, rest), b""
        request.last_line, request.last_change = self.origin, None
        request.proxied = request.ended = True
        request.qualified = request.passed_through = False
        request.keep(Passed, Passed(self.worker, raw_url))
        if request.trace is not None:
            request.trace.note(request, to_text(request.filename), self.origin, "result")
        return True


def _unless_reserved(escape: re.Match[bytes]) -> bytes:
    byte = unescape(escape[0])
    return byte if byte in UNRESERVED else escape[0]


@dataclass(slots=True, eq=False)
class Routes(Part):
    """A <Location> has one, which comes before the server's list. The main server's come before a virtual host's."""

    listed: list[Route] = field(default_factory=list)
    in_location: bool = False
    of_location: tuple[Program, ...] = ()
    of_server: tuple[Program, ...] = ()

    def seal(self) -> None:
        program = (Program([route.matcher() for route in self.listed]),) if self.listed else ()
        self.of_location, self.of_server = (program, ()) if self.in_location else ((), program)

    def lines(self) -> Iterable[Origin]:
        return [route.origin for route in self.listed]

    def under(self, parent: Routes) -> Routes:
        if self.in_location:
            return Routes([], parent.in_location, self.of_location, parent.of_server)
        return Routes([], False, (), parent.of_server + self.of_server)

    def hooks(self, layer: Layer) -> Iterable[Hook]:
        return [Hook(Stage.TRANSLATE, 20, self._translate)] if self.of_location or self.of_server else ()

    def _translate(self, request: Pass) -> None:
        if is_translated(request) or request.env(b"no-proxy") is not None or request.uri[:1] != b"/":
            return
        for routes in self.of_location + self.of_server:
            if routes.run(request):
                return
