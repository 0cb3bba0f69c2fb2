"""asgi-rewrite explain."""

from __future__ import annotations

from ..lint.journeys import forwarded, journey
from ..lint.site_files import refusal_note
from ..runtime.visits import Browser, Visit
from . import output


async def run(browser: Browser, first: Visit, *, follow: bool, fold: bool, as_json: bool) -> bool:
    hops, loop, notes = await journey(browser, first, follow=follow)
    if browser.runtime.options.modules and (refused := refusal_note(hops[-1][1].decision)):
        notes.append(refused)
    if as_json:
        requests = [{"method": visit.method, "url": visit.url, **output.trace_as_json(trace)} for visit, trace in hops]
        output.json({"decision": requests[-1]["decision"], "requests": requests, "loop": loop or None, "notes": notes})
        return not loop
    for number, (visit, trace) in enumerate(hops):
        if number:
            output.line()
        output.line(f"{visit.method} {visit.url}{forwarded(visit) * follow}", "heading")
        output.trace(trace, fold=fold)
    if loop:
        output.line()
        output.line(f"redirect loop: {' -> '.join(loop)}", "error")
    elif follow and hops[-1][1].decision.location:
        output.line("not followed: the rules do not name that host", "miss")
    for note in notes:
        output.line(f"note: {note}", "warning")
    return not loop
