"""One request's way through the rules, in readable form."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal

from .base.urls import printable, to_text, with_query
from .decision import Decision
from .request.credentials import Secrets
from .request.outcome import Headers
from .request.recorder import Step

__all__ = ["Step", "Trace", "describe", "lines_of"]

_LONGEST_UNFOLDED = 3
_MOST_STOPPED_SHOWN = 8


@dataclass(frozen=True, slots=True)
class Preview:
    """How the response would start, without what the application or the upstream adds."""

    status: int
    headers: Headers
    supposed: bool  # the status is for somebody else to give
    filtered: bool  # lines of a module had a say


@dataclass(frozen=True, slots=True)
class Trace:
    """The result of `Engine.explain`. `str()` gives it in readable form."""

    steps: tuple[Step, ...]
    decision: Decision
    response: Preview | None = field(default=None, repr=False, compare=False)

    def __str__(self) -> str:
        return "\n".join(line for line, _ in lines_of(self))


def describe(decision: Decision) -> str:
    return Secrets(decision._request.client).out_of(_described(decision))


def _described(decision: Decision) -> str:
    if decision.action == "proxy":
        return f"proxy to {decision.url}"
    if decision.action == "respond":
        return (
            f"redirect {decision.status} to {decision.location}" if decision.location else f"respond {decision.status}"
        )
    target = printable(with_query(decision.raw_path or (decision.path or "").encode(), decision.query_string))
    outcome = decision._request.outcome
    if decision.request_headers is not None and outcome.path is None and outcome.query is None:
        return f"pass {target} on with changed headers"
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
    if (response := trace.response) and response.filtered:
        yield f"headers of {'a supposed' if response.supposed else 'the'} {response.status}:", "heading"
    for name, value in final_headers(trace):
        yield f"  {name}: {value}", "plain"


def final_headers(trace: Trace) -> list[tuple[str, str]]:
    decision, response = trace.decision, trace.response
    filtered = response is not None and response.filtered
    headers = response.headers if response and filtered else decision.response_headers
    shown = [(to_text(name).title(), printable(value)) for name, value in headers]
    if decision.content_type and not filtered:
        shown.append(("Content-Type", printable(decision.content_type)))
    return shown


def _attempts(steps: tuple[Step, ...]) -> list[list[Step]]:
    """Each rule together with its conditions."""
    attempts: list[list[Step]] = []
    for step in steps:
        if step.kind in ("rule", "pass", "note", "header") or not attempts:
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
    elif step.kind in ("rule", "condition", "header"):
        level = 2 if step.kind == "condition" else 1
        yield f"{_indent(step, level)}{step.place}  {text}", "plain" if step.matched else "miss"
        yield _indent(step, level + 1) + step.verdict, "hit" if step.matched else "miss"
    elif step.kind == "note":
        yield f"{_indent(step, 1)}{step.place}{'  ' * bool(step.place)}{text}", "plain"
    else:
        yield _indent(step, 2) + "=> " * (step.kind == "result") + text, "hit" if step.kind == "result" else "plain"
