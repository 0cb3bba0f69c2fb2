"""Which <Directory>, <Files>, <Location> and <If> sections a request falls in."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from ..base.interrupts import Interrupt
from ..base.problems import Origin
from ..base.urls import to_bytes
from ..request.passes import Request
from ..syntax.expr import Expression
from ..syntax.pcre import Pattern
from .layer import EMPTY, Layer, merge
from .redirects import remainder, single_slashes


@dataclass(frozen=True, slots=True)
class Section:
    origin: Origin
    layer: Layer
    name: bytes
    pattern: Pattern | None = None  # from a wildcard, or a regular expression
    is_regex: bool = False
    is_prefix: bool = False

    def covers(self, subject: bytes, request: Request) -> bool:
        if self.pattern is None:
            return remainder(single_slashes(subject), self.name) is not None if self.is_prefix else subject == self.name
        try:
            groups = self.pattern.search(subject if self.is_regex else single_slashes(subject), request)
        except Interrupt as interrupt:
            interrupt.origin = self.origin
            raise
        if groups is None:
            return False
        for name, numbers in self.pattern.names.items():
            for value in (groups[number] for number in numbers):
                if value is not None:
                    request.set_env(b"MATCH_" + to_bytes(name).upper(), value)
        return True


@dataclass(frozen=True, slots=True)
class Branch:
    origin: Origin
    layer: Layer
    expression: Expression | None  # None for <Else>
    follows: bool  # <ElseIf> and <Else>


def covering(sections: Iterable[Section], subject: bytes, request: Request, found: Layer = EMPTY) -> Layer:
    for section in sections:
        if section.covers(subject, request):
            found = merge(found, section.layer)
            _note(request, section.origin)
    return found


def with_branches(layer: Layer, request: Request) -> Layer:
    branches = layer.branches
    while branches:  # each round takes the <If> sections nested one deeper
        chosen, taken = EMPTY, False
        for branch in branches:
            if not (branch.follows and taken):
                taken = _holds(branch, request)
                if taken:
                    chosen = merge(chosen, branch.layer)
                    _note(request, branch.origin)
        layer, branches = merge(layer, chosen), chosen.branches
    return layer


def _holds(branch: Branch, request: Request) -> bool:
    try:
        return branch.expression is None or branch.expression.holds(request)
    except Interrupt as interrupt:
        interrupt.origin = interrupt.origin or branch.origin
        raise


def _note(request: Request, origin: Origin) -> None:
    if request.trace is not None:
        request.trace.note(request, f"{origin.text} applies", origin)
