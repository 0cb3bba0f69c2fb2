"""A record of one request's way through the rules."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from .config.diagnostics import Origin
from .urls import printable, to_text

if TYPE_CHECKING:
    from .decision import Decision
    from .request import Request
    from .syntax.pcre import Groups

Kind = Literal["pass", "rule", "condition", "lookup", "result", "note"]

_LONGEST_UNFOLDED = 3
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
        self._add(Step(kind, origin.text, origin.file, origin.line, seen, matched, captures, request.depth))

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
    for failed, group in itertools.groupby(_attempts(trace.steps), _came_to_nothing):
        attempts = list(group)
        if failed and fold and len(attempts) > _LONGEST_UNFOLDED:
            first, last = attempts[0][0], attempts[-1][0]
            yield (
                f"{_indent(first, 1)}... {len(attempts):,} rules did not match ({first.place} to {last.place})",
                "miss",
            )
        else:
            yield from (line for steps in attempts for step in steps for line in _lines(step))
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


def _came_to_nothing(steps: list[Step]) -> bool:
    rule, last = steps[0], steps[-1]
    if rule.kind != "rule":
        return False
    # A rule whose own literal path matched is what the reader is looking for; a catch-all is not.
    return not rule.matched or (last.kind == "condition" and not last.matched and "%{HTTP_HOST}" in last.text)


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
