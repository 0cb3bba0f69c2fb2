"""Patterns on which a backtracking matcher's work explodes. Steps are counted, not timed, so findings are stable."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator

from ..base.problems import Origin
from ..base.urls import printable
from ..config.report import Report
from ..httpd.loading import Listing
from ..rules.traps import conditions_of
from ..syntax.pcre import Pattern, cost, tree
from ..syntax.pcre.tree import Anchor, Atomic, Capture, CharSet, Choice, Literal, Look, Node, Repeat, Sequence
from .samples import encoded, spelt

_TURNS = 10
_BAD_GROWTH = 11  # when the subject doubles; a cubic pattern's work grows about 8 times, and those are everywhere
_MOST_STEPS = 20_000
_MOST_ATTEMPTS = 60
_LONGEST_UNIT = 6


def check(listing: Listing, report: Report) -> None:
    for origin, pattern in _patterns(listing):
        if not pattern.is_quick_up_to(48) and (attack := _attack(pattern)):
            start, unit = (printable(encoded(pattern, text)) for text in attack)
            message = f'this pattern can backtrack badly: its work explodes on "{start}" and many "{unit}"'
            report.warn(
                origin, message, "let each repeat match different text, as [^/]+ does beside /", name="backtracking"
            )


def _patterns(listing: Listing) -> Iterator[tuple[Origin, Pattern]]:
    tests = [(c.origin, c.test) for rule in listing.rules for c in conditions_of(rule)]
    sources = [(redirect.origin, redirect.source) for redirect in listing.redirects]
    found = [*((rule.origin, rule.pattern) for rule in listing.rules), *tests, *sources]
    return ((origin, pattern) for origin, pattern in found if isinstance(pattern, Pattern))


def _attack(pattern: Pattern) -> tuple[str, str] | None:
    root = pattern.tree()
    if cost.steps(root, 2000) < _BAD_GROWTH * cost.steps(root, 1000):
        return None
    for start, unit in itertools.islice(dict.fromkeys(_pumps(root)), _MOST_ATTEMPTS):
        short = _steps(root, start + unit * _TURNS + "\x01", _MOST_STEPS)
        if short > _MOST_STEPS:
            explodes = _steps(root, start + unit + "\x01", _MOST_STEPS) < _MOST_STEPS / 100
        else:
            explodes = _steps(root, start + unit * 2 * _TURNS + "\x01", _BAD_GROWTH * short) > _BAD_GROWTH * short
        if explodes:
            return start, unit
    return None


def _pumps(root: Node) -> Iterator[tuple[str, str]]:
    """The text that leads up to each repeat, and something to repeat there."""
    nodes = list(tree.walk(root))
    literals = [node.text for node in nodes if isinstance(node, Literal)]
    for node in nodes:
        if isinstance(node, Repeat) and node.most > 2 * _TURNS:
            start = spelt(root, node, "\0").partition("\0")[0]
            bodies = [spelt(inner) for inner in tree.walk(node.body)]
            for unit in (*bodies, *literals, *(bodies[0] + text for text in literals)):
                if 0 < len(unit) <= _LONGEST_UNIT:
                    yield start, unit


class _Exhausted(Exception):
    pass


def _steps(root: Node, subject: str, most: int) -> int:
    matcher = _Matcher(subject, most)
    try:
        any(matcher.match(root, at, lambda end: True) for at in range(1 if tree.is_anchored(root) else len(subject)))
    except _Exhausted:
        pass
    except RecursionError:
        return 0
    return matcher.steps


class _Matcher:
    """A textbook backtracker, as PCRE is at heart."""

    def __init__(self, subject: str, most: int) -> None:
        self._most = most
        self._subject = subject
        self.steps = 0

    def match(self, node: Node, at: int, rest: Callable[[int], bool]) -> bool:
        subject = self._subject
        self.steps += 1
        if self.steps > self._most:
            raise _Exhausted
        match node:
            case Literal(text):
                return subject.startswith(text, at) and rest(at + len(text))
            case CharSet(mask):
                return at < len(subject) and bool(mask >> ord(subject[at]) & 1) and rest(at + 1)
            case Sequence(items):
                return self._series(items, at, rest)
            case Choice(branches):
                return any(self.match(branch, at, rest) for branch in branches)
            case Capture(body):
                return self.match(body, at, rest)
            case Repeat():
                return self._turn(node, 0, at, rest)
            case Look(body, False, negated):
                return self.match(body, at, lambda end: True) != negated and rest(at)
            case Atomic(body):
                return self._atomic(body, at, rest)
            case Anchor.START | Anchor.END:
                return at == (0 if node is Anchor.START else len(subject)) and rest(at)
        return rest(at)

    def _atomic(self, body: Node, at: int, rest: Callable[[int], bool]) -> bool:
        def settle(end: int) -> bool:
            nonlocal at
            at = end
            return True

        return self.match(body, at, settle) and rest(at)

    def _series(self, items: list[Node], at: int, rest: Callable[[int], bool]) -> bool:
        return self.match(items[0], at, lambda end: self._series(items[1:], end, rest)) if items else rest(at)

    def _turn(self, node: Repeat, done: int, at: int, rest: Callable[[int], bool]) -> bool:
        def again(end: int) -> bool:
            return self._turn(node, done + 1, end, rest) if end > at else rest(end)

        if node.lazy and done >= node.least and rest(at):
            return True
        return (done < node.most and self.match(node.body, at, again)) or (
            not node.lazy and done >= node.least and rest(at)
        )
