"""Running a list of rules."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Sequence

from ..base.interrupts import Interrupt
from ..request.passes import Request
from .index import Finder, Index, Joined, as_index, build
from .rule import Rule


class RuleSet:
    __slots__ = ("_finder", "rules")

    def __init__(self, rules: Sequence[Rule] = (), finder: Finder | None = None) -> None:
        self.rules = rules
        self._finder = finder or build([rule.keys() for rule in rules])

    def followed_by(self, other: RuleSet) -> RuleSet:
        if not (self.rules and other.rules):
            return self if self.rules else other
        return RuleSet([*self.rules, *other.rules], Joined(self._finder, len(self.rules), other._finder))

    def index(self) -> Index | None:
        return as_index(self._finder, lambda: [rule.keys() for rule in self.rules])

    def run(self, request: Request) -> None:
        rules = self.rules
        exhaustive = request.trace is not None and request.trace.exhaustive
        position, rounds = 0, 1
        try:
            while True:
                # A rule that applied may have changed anything, so the index is asked again after each.
                candidates = range(len(rules)) if exhaustive else self._finder.candidates(request)
                for number in candidates[bisect_left(candidates, position) :] if position else candidates:
                    # Every rule from `position` up to this one has failed, tried or not.
                    if number != position and rules[number - 1].flags.chain:
                        continue
                    rule = rules[number]
                    if request.parent is not None and rule.skipped_in_look_aheads:
                        position = number + 1
                    elif rule.matches(request):
                        break
                else:
                    return
                if request.trace is not None:
                    request.trace.applied.append(rule.origin)
                if not rule.apply(request):
                    return
                if rule.flags.next_round and rule.restarts(request, rounds):
                    position, rounds = 0, rounds + 1
                else:
                    position = number + 1 + rule.flags.skip
        except Interrupt as interrupt:
            interrupt.origin = interrupt.origin or rule.origin
            raise
