"""RewriteCond, and a rule's list of them."""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ..base.interrupts import Interrupt
from ..base.problems import Origin
from ..base.urls import atoi
from ..request import probes
from ..request.passes import Request
from ..request.probes import Probe
from ..syntax.expr import NO_MATCH, Expression
from ..syntax.pcre import Groups, Pattern
from ..syntax.pcre.literals import Need
from ..syntax.template import Template
from . import index
from .index import Key

FILE_TESTS: dict[str, Probe] = {
    "-d": probes.is_folder,
    "-f": probes.is_file,
    "-s": probes.has_content,
    "-x": probes.is_executable,
    **dict.fromkeys(("-l", "-L", "-h"), probes.is_link),
}
LOOK_AHEADS: dict[str, Probe] = {"-F": probes.file_is_open, "-U": probes.url_is_open}
ORDERINGS = {"<=": operator.le, ">=": operator.ge, "<": operator.lt, ">": operator.gt, "=": operator.eq}
INTEGER_ORDERINGS = {f"-{name}": getattr(operator, name) for name in ("eq", "ne", "lt", "le", "gt", "ge")}


def text_comparison(sign: str, other: bytes, caseless: bool) -> Probe:
    compare = ORDERINGS[sign]
    if caseless:
        lowered = other.lower()
        return lambda request, value: compare(value.lower(), lowered)
    if sign == "=":
        return lambda request, value: value == other
    # Apache puts the shorter of two strings first.
    return lambda request, value: compare((len(value), value), (len(other), other))


def integer_comparison(name: str, other: bytes) -> Probe:
    compare, number = INTEGER_ORDERINGS[name], atoi(other)
    return lambda request, value: compare(atoi(value), number)


def replace_groups(earlier: Groups, groups: Groups) -> Groups:
    return groups


@dataclass(slots=True)
class Condition:
    origin: Origin
    subject: Template
    source: str  # the test as written, without its "!"
    test: Pattern | Expression | Probe
    negated: bool = False
    or_next: bool = False
    vary: tuple[bytes, ...] = ()
    needs: tuple[Need, ...] = ()  # without which the test is false
    pure: bool = True
    merge_groups: Callable[[Groups, Groups], Groups] = replace_groups

    def first_that_holds(self, request: Request) -> Condition | None:
        """Itself or nothing: a lone condition is an [OR] group of one."""
        test = self.test
        value = groups = None
        try:
            if callable(test):
                value = self.subject.expand(request)
                found = test(request, value)
            elif isinstance(test, Pattern):
                value = self.subject.expand(request)
                groups = test.search(value, request)
                found = groups is not None
            else:
                found = test.holds(request)
                groups = None if request.expression_groups in ((), NO_MATCH) else request.expression_groups
        except Interrupt as interrupt:
            interrupt.origin = interrupt.origin or self.origin
            raise
        holds = found != self.negated
        if found and holds and groups is not None:
            request.condition_groups = self.merge_groups(request.condition_groups, groups)
        if request.trace is not None:
            request.trace.tried(request, "condition", self.origin, value, holds, groups if found and holds else None)
        return self if holds else None

    def keys_to_match(self) -> list[Key]:
        return [(self.subject.expand, need) for need in self.needs] if self.pure else []

    def keys_to_hold(self) -> list[Key]:
        return [] if self.negated else self.keys_to_match()


class _AnyOf:
    """Conditions joined by [OR]."""

    __slots__ = ("_finder", "alone", "conditions", "optional")

    def __init__(self, conditions: Sequence[Condition], optional: bool) -> None:
        self.conditions = conditions
        self.optional = optional
        self.alone = conditions[0] if len(conditions) == 1 else None
        long = len(conditions) >= index.WORTH_INDEXING
        self._finder = index.build([condition.keys_to_hold() for condition in conditions]) if long else None

    def first_that_holds(self, request: Request) -> Condition | None:
        conditions = self.conditions
        if self._finder is not None and not (request.trace and request.trace.exhaustive):
            conditions = [conditions[position] for position in self._finder.candidates(request)]
        for condition in conditions:
            if condition.first_that_holds(request):
                return condition
        return None

    def keys_to_hold(self) -> list[Key]:
        if self.optional or any(condition.subject.uses_groups for condition in self.conditions):
            return []
        keys = [condition.keys_to_hold() for condition in self.conditions]
        if len(keys) == 1:
            return keys[0]
        if not all(keys) or len({own[0][0] for own in keys}) > 1:
            return []
        longest = (max((need for _, need in own), key=lambda need: min(map(len, need))) for own in keys)
        return [(keys[0][0][0], frozenset().union(*longest))]

    def keys_to_fail(self, previous: _AnyOf | None) -> list[Key]:
        """For a list of exceptions, each `!pattern`. The first of a run stays, as it speaks for Vary."""
        own = self.conditions[0]
        if len(self.conditions) > 1 or not own.negated or own.subject.uses_groups:
            return []
        if own.vary and (previous is None or previous.optional or [c.vary for c in previous.conditions] != [own.vary]):
            return []
        return own.keys_to_match()


class Conditions:
    """All that a rule asks beside its pattern."""

    __slots__ = ("_finder", "_groups", "listed")

    def __init__(self, conditions: Sequence[Condition], *, final_or_passes: bool = True) -> None:
        self.listed = conditions
        self._groups: list[_AnyOf] = []
        start = 0
        for end, condition in enumerate(conditions, 1):
            if not condition.or_next or end == len(conditions):
                self._groups.append(_AnyOf(conditions[start:end], condition.or_next and final_or_passes))
                start = end
        self._finder = None
        if len(self._groups) >= index.WORTH_INDEXING:
            pairs = zip([None, *self._groups], self._groups, strict=False)
            self._finder = index.build([group.keys_to_fail(previous) for previous, group in pairs])

    @property
    def always_pass_last_group(self) -> bool:
        return self._groups[-1].optional

    def hold(self, request: Request) -> bool:
        groups = self._groups
        if self._finder is not None and not (request.trace and request.trace.exhaustive):
            groups = [groups[position] for position in self._finder.candidates(request)]
        vary: tuple[bytes, ...] = ()
        for group in groups:
            passed = (group.alone or group).first_that_holds(request)
            if passed is not None:
                vary += passed.vary
            elif not group.optional:
                return False
        for name in vary:
            if name.lower() in request.headers():
                request.add_vary(name)
        return True

    def keys(self) -> list[Key]:
        """Only conditions ahead of the first with a side effect may keep a rule from being tried."""
        keys: list[Key] = []
        for group in self._groups:
            if not all(condition.pure for condition in group.conditions):
                break
            keys += group.keys_to_hold()
        return keys
