"""A record of one request's way through the rules."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from .base.problems import Origin
from .base.urls import printable, to_text

if TYPE_CHECKING:
    from .decision import Decision
    from .request.passes import Request
    from .syntax.pcre import Groups

Kind = Literal["pass", "rule", "condition", "lookup", "result", "note"]

_LONGEST_UNFOLDED = 3
_MOST_STOPPED_SHOWN = 8
_MOST_STEPS = 500_000


@dataclass(frozen=True, slots=True)
class Step:
    kind: Kind
    text: str  # the line of configuration; for other steps, what happened
    file: str | None = None
    line: int | None = None
    subject: str | None = None  # what a pattern or condition saw, or a map's key
    matched: bool | None = None
    captures: tuple[str | None, ...] = ()
    depth: int = 0  # of look-aheads

    @property
    def place(self) -> str:
        return printable(f"{self.file}:{self.line}") if self.file else ""

    @property
    def verdict(self) -> str:
        """For rules and conditions."""
        words = ("no match", "match") if self.kind == "rule" else ("false", "true")
        sign = "$" if self.kind == "rule" else "%"
        captures = [f' {sign}{n}="{text}"' for n, text in enumerate(self.captures, 1) if text is not None]
        saw = "" if self.subject is None else f'"{self.subject}" -> '
        return printable(saw + words[bool(self.matched)] + "".join(captures))


@dataclass(frozen=True, slots=True)
class Trace:
    """The result of `Engine.explain`. `str()` gives it in readable form."""

    steps: tuple[Step, ...]
    decision: Decision

    def __str__(self) -> str:
        return "\n".join(line for line, _ in lines_of(self))


class Recorder:
    def __init__(self, exhaustive: bool = False) -> None:
        self.exhaustive = exhaustive  # also try the rules that the index would skip
        self.steps: list[Step] = []
        self.applied: list[Origin] = []  # the rules and redirects that took effect

    def clear(self) -> None:
        self.steps.clear()
        self.applied.clear()

    def note(self, request: Request, text: str, origin: Origin | None = None, kind: Kind = "note") -> None:
        file, line = origin[:2] if origin else (None, None)
        self._add(Step(kind, text, file, line, depth=request.depth))

    def begin_pass(self, request: Request, number: int) -> None:
        title = "look-ahead" if request.parent else f"pass {number}"
        self.note(request, f"{title}: {with_query(request.target or request.filename, request.query)}", kind="pass")

    def tried(
        self, request: Request, kind: Kind, origin: Origin, subject: bytes | None, matched: bool, groups: Groups | None
    ) -> None:
        captures = tuple(group if group is None else to_text(group) for group in (groups or ())[1:])
        seen = None if subject is None else to_text(subject)
        text = f"{origin.text}  # {origin.via}" if origin.via else origin.text
        self._add(Step(kind, text, origin.file, origin.line, seen, matched, captures, request.depth))

    def lookup(self, request: Request, name: str, key: bytes, value: bytes | None) -> None:
        text = f'map {name}: "{to_text(key)}" -> ' + ("no entry" if value is None else f'"{to_text(value)}"')
        self._add(Step("lookup", text, subject=to_text(key), matched=value is not None, depth=request.depth))

    def _add(self, step: Step) -> None:
        if len(self.steps) < _MOST_STEPS:
            self.steps.append(step)


def with_query(path: bytes, query: bytes | None) -> str:
    return to_text(path + b"?" + query if query else path)


def describe(decision: Decision) -> str:
    if decision.action == "proxy":
        return f"proxy to {decision.url}"
    if decision.action == "respond":
        return (
            f"redirect {decision.status} to {decision.location}" if decision.location else f"respond {decision.status}"
        )
    target = printable(with_query(decision.raw_path or (decision.path or "").encode(), decision.query_string))
    return f"rewrite to {target}" if decision.action == "rewrite" else f"pass {target} on unchanged"


Tone = Literal["heading", "hit", "miss", "plain"]


def lines_of(trace: Trace, *, fold: bool = True) -> Iterator[tuple[str, Tone]]:
    attempts = _attempts(trace.steps)
    # A rule that only its conditions stopped is what a reader is looking for, unless there are many of those.
    few_stopped = sum(map(_was_stopped, attempts)) <= _MOST_STOPPED_SHOWN

    def came_to_nothing(steps: list[Step]) -> bool:
        return steps[0].kind == "rule" and (not steps[0].matched or (_was_stopped(steps) and not few_stopped))

    for failed, group in itertools.groupby(attempts, came_to_nothing):
        run = list(group)
        if fold and failed and len(run) > _LONGEST_UNFOLDED:
            yield _folded([steps[0] for steps in run], 1, "rules did not match"), "miss"
        else:
            yield from (line for steps in run for line in _attempt_lines(steps, fold))
    decision = trace.decision
    yield f"decision: {describe(decision)}", "heading"
    for name, value in decision.response_headers:
        yield f"  {name.decode().title()}: {printable(value)}", "plain"
    if decision.content_type:
        yield f"  Content-Type: {printable(decision.content_type)}", "plain"


def _attempts(steps: tuple[Step, ...]) -> list[list[Step]]:
    """Each rule together with its conditions."""
    attempts: list[list[Step]] = []
    for step in steps:
        if step.kind in ("rule", "pass", "note") or not attempts:
            attempts.append([])
        attempts[-1].append(step)
    return attempts


def _was_stopped(steps: list[Step]) -> bool:
    return steps[0].kind == "rule" and steps[-1].kind == "condition" and not steps[-1].matched


def _attempt_lines(steps: list[Step], fold: bool) -> Iterator[tuple[str, Tone]]:
    for (kind, matched), group in itertools.groupby(steps, lambda step: (step.kind, step.matched)):
        run = list(group)
        if fold and kind == "condition" and len(run) > _MOST_STOPPED_SHOWN:
            yield _folded(run, 2, f"conditions were {'true' if matched else 'false'}"), "miss"
        else:
            yield from (line for step in run for line in _lines(step))


def _folded(steps: list[Step], level: int, outcome: str) -> str:
    first, last = steps[0], steps[-1]
    same = first.subject is not None and all(step.subject == first.subject for step in steps)
    saw = printable(f' on "{first.subject}"') if same else ""
    return f"{_indent(first, level)}... {len(steps):,} {outcome}{saw} ({first.place} to {last.place})"


def _indent(step: Step, level: int) -> str:
    return "  " * (level + 3 * step.depth)


def _lines(step: Step) -> Iterator[tuple[str, Tone]]:
    text = printable(step.text.replace("\t", " "))
    if step.kind == "pass":
        yield _indent(step, 0) + text, "heading"
    elif step.kind in ("rule", "condition"):
        level = 1 if step.kind == "rule" else 2
        yield f"{_indent(step, level)}{step.place}  {text}", "plain" if step.matched else "miss"
        yield _indent(step, level + 1) + step.verdict, "hit" if step.matched else "miss"
    elif step.kind == "note":
        yield f"{_indent(step, 1)}{step.place}{'  ' * bool(step.place)}{text}", "plain"
    else:
        yield _indent(step, 2) + "=> " * (step.kind == "result") + text, "hit" if step.kind == "result" else "plain"
