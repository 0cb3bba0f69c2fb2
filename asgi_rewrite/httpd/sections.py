"""Which <Directory>, <Files>, <Location> and <If> sections a request falls in."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from ..base.interrupts import Interrupt
from ..base.problems import Origin
from ..base.urls import to_bytes
from ..request.passes import Pass
from ..request.variables import REQUEST_URI, Variable, inline
from ..rules.matchers import MERGED_URI, Matcher, Segments
from ..rules.program import Program
from ..syntax.pcre import Found, Pattern
from .layer import EMPTY, Branch, Layer, merge

_MOST_FILES = 2048

FILE_NAME = inline("r.filename")
BASE_NAME = inline('r.filename.rpartition(b"/")[2]')


@dataclass(frozen=True, slots=True)
class Section:
    origin: Origin
    layer: Layer
    name: bytes
    pattern: Pattern | None = None  # from a wildcard, or a regular expression
    is_regex: bool = False

    def matcher(self, subject: Variable) -> Matcher:
        if self.pattern is None:
            test = Segments(self.name) if subject is REQUEST_URI else self.name
            return Matcher(self.origin, test, self._enter, subject, captures=False)
        subject = MERGED_URI if subject is REQUEST_URI and not self.is_regex else subject
        return Matcher(self.origin, self.pattern, self._enter, subject, captures=bool(self.pattern.names))

    def _enter(self, request: Pass, found: Found) -> None:
        if self.pattern is not None:
            for name, numbers in self.pattern.names.items():
                for value in (found[number] for number in numbers):
                    if value is not None:
                        request.set_env(b"MATCH_" + to_bytes(name).upper(), value)
        request.covering = merge(request.covering, self.layer)
        if request.trace is not None:
            request.trace.note(request, f"{self.origin.text} applies", self.origin)


def listed(sections: Sequence[Section], subject: Variable) -> tuple[Program, ...]:
    """For `covering`. A plain name is a prefix of whole segments if the subject is REQUEST_URI, else the whole."""
    return (Program([section.matcher(subject) for section in sections]),) if sections else ()


def covering(lists: Iterable[Program], request: Pass, start: Layer = EMPTY) -> Layer:
    request.covering = start
    for sections in lists:
        sections.run(request)
    found: Layer = request.covering
    return found


def with_files(layer: Layer, request: Pass) -> Layer:
    """What <Files> makes of a layer depends on the name alone, so it is worked out once for each file on disk."""
    name, known = request.filename, layer.by_file
    if name in known and request.trace is None:
        return known[name]
    variables = request.outcome.variables
    merged = merge(layer, covering(layer.files, request))
    if name == request.probed and request.kind and request.outcome.variables is variables:  # else a group set one
        if len(known) >= _MOST_FILES:
            known.clear()
        known[name] = merged
    return merged


def with_branches(layer: Layer, request: Pass) -> Layer:
    branches = layer.branches
    while branches:  # each round takes the <If> sections nested one deeper
        chosen, taken = EMPTY, False
        for branch in branches:
            if not (branch.follows and taken):
                taken = _holds(branch, request)
                if taken:
                    chosen = merge(chosen, branch.layer)
                    if request.trace is not None:
                        request.trace.note(request, f"{branch.origin.text} applies", branch.origin)
        layer, branches = merge(layer, chosen), chosen.branches
    return layer


def _holds(branch: Branch, request: Pass) -> bool:
    try:
        return branch.expression is None or branch.expression.holds(request)
    except Interrupt as interrupt:
        interrupt.origin = interrupt.origin or branch.origin
        raise
