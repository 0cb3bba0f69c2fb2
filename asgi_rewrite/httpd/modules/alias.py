"""Alias and AliasMatch, from mod_alias: a URL whose file is not under the document root."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable
from dataclasses import dataclass, field

from ...base.disk import name_on_disk
from ...base.interrupts import Interrupt, Refusal
from ...base.problems import Invalid, Origin
from ...base.urls import normalise, remainder, single_slashes, to_bytes, to_text
from ...config.tree import Directive
from ...request.passes import Aliased, Pass
from ...request.passes import Reader as TextReader
from ...rules.matchers import Matcher, Segments
from ...rules.program import Program
from ...rules.template import fill_in
from ...syntax.pcre import Found
from ...syntax.template import parse_groups
from ..draft import Draft, Place
from ..layer import Hook, Layer, Part, Stage, either
from ..reader import Reader, Table
from .rewrite import is_translated

TABLE = Table()

_FIRST_GROUP = re.compile(r"\$[0-9]|\\|$")
_FIRST_VARIABLE = re.compile(r"%\{|\$[0-9]|\\|$")


@dataclass(frozen=True, slots=True)
class _Target:
    origin: Origin
    start: bytes  # of the file's name: the part that no request has a say in
    top: bytes  # what the file must be, or be in

    def enter(self, request: Pass, rest: bytes, prefix: bytes = b"") -> bool:
        name = self.start + rest
        if b"\0" in name or b"/../" in b"/" + self.start.rpartition(b"/")[2] + rest + b"/" or name[:1] != b"/":
            raise Refusal(403, "the file's name would climb out of the alias", self.origin)
        name = normalise(name)[0]
        if not (name + b"/").startswith(self.top + b"/"):
            raise Refusal(404, "the file would lie beside the alias; end both paths with /, or neither", self.origin)
        top = self.top if self.start else name.rpartition(b"/")[0]
        request.keep(Aliased, Aliased(name, top, prefix, self.start if prefix else b""))
        request.outcome.applied += (self.origin,)
        request.last_line = self.origin
        if request.trace is not None:
            request.trace.note(request, f"the file is {to_text(name)}", self.origin)
        return True


@dataclass(slots=True, eq=False)
class ServerAliases(Part):
    listed: list[Matcher] = field(default_factory=list)  # its own
    lists: tuple[Program, ...] = ()  # those of a virtual host first

    def seal(self) -> None:
        self.lists = (Program(self.listed),)

    def under(self, parent: ServerAliases) -> ServerAliases:
        return ServerAliases(self.listed, self.lists + parent.lists)

    def lines(self) -> Iterable[Origin]:
        return [matcher.origin for matcher in self.listed]

    def hooks(self, layer: Layer) -> Iterable[Hook]:
        own = layer.get(LocationAlias)
        return () if own and own.target else [Hook(Stage.TRANSLATE, 40, self._translate)]

    def _translate(self, request: Pass) -> None:
        if request.last_line is None or not is_translated(request):
            for aliases in self.lists:
                if aliases.run(request):
                    return


@dataclass(slots=True, eq=False)
class LocationAlias(Part):
    target: tuple[_Target, TextReader, bytes] | None = None  # with the rest of the name, and the section's path
    preserves_path: bool | None = None

    def under(self, parent: LocationAlias) -> LocationAlias:
        return LocationAlias(self.target or parent.target, either(self.preserves_path, parent.preserves_path))

    def lines(self) -> Iterable[Origin]:
        return [self.target[0].origin] if self.target else ()

    def hooks(self, layer: Layer) -> Iterable[Hook]:
        return [Hook(Stage.TRANSLATE, 40, self._translate)] if self.target else ()

    def _translate(self, request: Pass) -> None:
        if self.target is None or is_translated(request):
            return
        target, read_rest, location = self.target
        below = remainder(request.uri, location) if self.preserves_path else None
        try:
            rest = read_rest(request)
        except Interrupt as interrupt:
            interrupt.origin = interrupt.origin or target.origin
            raise
        target.enter(request, rest + (below or b""), b"" if below is None or rest else location)


def _target(draft: Draft, line: Directive, name: str, variable: re.Pattern[str] | None = None) -> tuple[_Target, str]:
    """Also gives the part of the name that a request fills in."""
    found = variable and variable.search(name)
    fixed, rest = (name[: found.start()], name[found.start() :]) if found else (name, "")
    start = name_on_disk(line.path(fixed)) + b"/" * fixed.endswith("/") if fixed else b""
    top = start.rpartition(b"/")[0] if rest else start.rstrip(b"/")
    draft.server.alias_tops[top] = not rest or draft.server.alias_tops.get(top, False)
    return _Target(line.origin, start, top), rest


@TABLE.directive("Alias", Place.SERVER | Place.LOCATION)
def _alias(reader: Reader, draft: Draft, line: Directive) -> None:
    if draft.place is Place.LOCATION:
        target, rest = _target(draft, line, line.word("only a file or folder in <Location>"), _FIRST_VARIABLE)
        draft.part(LocationAlias).target = target, reader.compiler.text_expression(rest), draft.location
        return
    path, name = line.words(2, 2, "a URL path and a file or folder")
    if not (path and name):
        raise Invalid("Alias takes a URL path and a file or folder")
    prefix, (target, _) = single_slashes(to_bytes(path)), _target(draft, line, name)
    if not os.path.exists(line.path(name)):
        reader.report.warn(
            line.origin, f"{name} does not exist, so everything under {path} is missing", name="missing-root"
        )

    def enter(request: Pass, rest: bytes) -> bool:
        return target.enter(request, rest, prefix)

    draft.part(ServerAliases).listed.append(Matcher(line.origin, Segments(prefix), enter, shown=True))


@TABLE.directive("AliasMatch", Place.SERVER)
def _alias_match(reader: Reader, draft: Draft, line: Directive) -> None:
    source, name = line.words(2, 2, "a pattern and a file name")
    pattern = reader.compiler.pattern(source)
    target, rest = _target(draft, line, name, _FIRST_GROUP)
    pieces = parse_groups(to_bytes(rest))

    def enter(request: Pass, found: Found) -> bool:
        return target.enter(request, fill_in(pieces, found))

    draft.part(ServerAliases).listed.append(Matcher(line.origin, pattern, enter, shown=True))


@TABLE.directive("AliasPreservePath")
def _preserve_path(reader: Reader, draft: Draft, line: Directive) -> None:
    draft.part(LocationAlias).preserves_path = line.switch()
