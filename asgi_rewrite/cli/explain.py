"""asgi-rewrite explain."""

from __future__ import annotations

from ..runtime.visits import Browser, Visit, loop_in
from . import output


async def run(browser: Browser, first: Visit, *, follow: bool, fold: bool, as_json: bool) -> bool:
    visits, traces = [first], []
    loop: list[str] = []
    while not loop:
        traces.append(await browser.explain(visits[-1]))
        following = browser.next_visit(visits[-1], traces[-1].decision) if follow else None
        if following is None:
            break
        visits.append(following)
        loop = loop_in(visits)
    hops = list(zip(visits, traces, strict=False))
    if as_json:
        requests = [{"method": visit.method, "url": visit.url, **output.trace_as_json(trace)} for visit, trace in hops]
        output.json({"decision": requests[-1]["decision"], "requests": requests, "loop": loop or None})
        return not loop
    for number, (visit, trace) in enumerate(hops):
        if number:
            output.line()
        output.line(f"{visit.method} {visit.url}", "heading")
        output.trace(trace, fold=fold)
    if loop:
        output.line()
        output.line(f"redirect loop: {' -> '.join(loop)}", "error")
    elif follow and traces[-1].decision.location:
        output.line("not followed: the rules do not name that host", "miss")
    return not loop
