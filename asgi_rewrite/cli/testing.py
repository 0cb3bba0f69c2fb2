"""asgi-rewrite test."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from dataclasses import dataclass, field

import click

from ..base.problems import Origin
from ..runtime.visits import Browser, loop_in, resolved
from ..trace import Trace, describe
from . import output
from .expectations import Expectation

_LONG_LIST = 500
_MOST_SHOWN = 20  # traces, chains and unreached rules; --json has every chain and rule

Route = tuple[Expectation, list[str]]


@dataclass
class Outcome:
    count: int
    failures: list[tuple[Expectation, str, Trace | None]] = field(default_factory=list)
    loops: list[Route] = field(default_factory=list)
    chains: list[Route] = field(default_factory=list)
    unreached: list[Origin] = field(default_factory=list)

    @property
    def failed(self) -> int:
        return len({failure[0].origin for failure in self.failures} | {case.origin for case, _ in self.loops})


async def run(browser: Browser, cases: list[Expectation], max_hops: int | None) -> Outcome:
    outcome = Outcome(len(cases))
    reached: set[Origin] = set()
    for case in _with_progress(cases):
        visits, urls = [case.visit], [case.visit.url]
        loop: list[str] = []
        while not loop:
            decision = await browser.decide(visits[-1])
            reached.update(decision.rules)
            if len(visits) == 1 and ((wrong := case.wrong_headers(decision)) or not case.is_met_by(decision)):
                trace = await browser.explain(case.visit) if len(outcome.failures) < _MOST_SHOWN else None
                outcome.failures.append((case, ", ".join([describe(decision), *wrong]), trace))
            urls += [resolved(visits[-1].url, decision.location)] if decision.location else []
            if (following := browser.next_visit(visits[-1], decision)) is None:
                break
            visits.append(following)
            loop = loop_in(visits)
        if loop:
            outcome.loops.append((case, loop))
        elif len(urls) > 2:
            outcome.chains.append((case, urls))
        if not loop and max_hops is not None and len(urls) - 1 > max_hops:
            outcome.failures.append((case, f"{len(urls) - 1} redirects, more than --max-hops allows", None))
    outcome.unreached = sorted(browser.runtime.loaded.rule_origins() - reached)
    return outcome


def _with_progress(cases: list[Expectation]) -> Iterator[Expectation]:
    if len(cases) >= _LONG_LIST and sys.stderr.isatty():
        with click.progressbar(cases, file=sys.stderr, show_pos=True, update_min_steps=len(cases) // 100) as bar:
            yield from bar
        return
    for done, case in enumerate(cases, 1):
        yield case
        if len(cases) >= _LONG_LIST and done * 10 // len(cases) > (done - 1) * 10 // len(cases):
            output.line(f"{done}/{len(cases)} cases", err=True)


def show(outcome: Outcome) -> None:
    for case, got, trace in outcome.failures:
        output.line(f"{case.origin}: failed: {case.visit.url}", "error")
        output.line(f"    expected: {case}")
        output.line(f"    got:      {got}")
        if trace is not None:
            output.trace(trace, indent="    ")
    for case, urls in outcome.loops:
        output.line(f"{case.origin}: redirect loop: {' -> '.join(urls)}", "error")
    chains = [f"{case.origin}  {' -> '.join(urls)}" for case, urls in outcome.chains]
    show_some(f"{output.counted(len(chains), 'redirect chain')}:", chains)
    unreached = [output.quoted(origin) for origin in outcome.unreached]
    show_some(f"{output.counted(len(unreached), 'rule')} that no case reached:", unreached)
    output.line(f"{outcome.count - outcome.failed} passed, {outcome.failed} failed", "heading")


def show_some(title: str, lines: list[str]) -> None:
    if lines:
        output.line(title, "warning")
        for line in lines[:_MOST_SHOWN]:
            output.line(f"    {line}")
        if len(lines) > _MOST_SHOWN:
            output.line(f"    and {len(lines) - _MOST_SHOWN:,} more; --json lists them all")


def as_json(outcome: Outcome) -> dict[str, object]:
    return {
        "passed": outcome.count - outcome.failed,
        "failed": outcome.failed,
        "failures": [
            {**case.origin._asdict(), "expected": str(case), "got": got, "trace": trace and output.trace_as_json(trace)}
            for case, got, trace in outcome.failures
        ],
        "loops": [{**case.origin._asdict(), "urls": urls} for case, urls in outcome.loops],
        "chains": [{**case.origin._asdict(), "urls": urls} for case, urls in outcome.chains],
        "unreached": [origin._asdict() for origin in outcome.unreached],
    }
