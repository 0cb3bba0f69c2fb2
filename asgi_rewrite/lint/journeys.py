"""A request and the redirects that follow it, as `explain` and `play` show them."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from ..runtime.visits import Browser, Visit, loop_in
from ..trace import Trace
from . import inheritance

_FORWARDED_PROTO = re.compile(r'(\bproto=)"?\w+"?', re.IGNORECASE)
_BEHIND_A_BALANCER = (
    "behind a load balancer each request arrives by http, so a redirect to https never ends."
    " Add RewriteCond %{HTTP:X-Forwarded-Proto} !=https to that rule,"
    " or have the server trust the balancer (uvicorn --forwarded-allow-ips)"
)


class Journey(NamedTuple):
    hops: list[tuple[Visit, Trace]]
    loop: list[str]
    notes: list[str]


async def journey(browser: Browser, first: Visit, *, follow: bool = True, traced: bool = True) -> Journey:
    """Unless `traced`, each trace is only a decision."""
    visits, traces = [first], []
    loop: list[str] = []
    while not loop:
        traces.append(await browser.explain(visits[-1]) if traced else Trace((), await browser.decide(visits[-1])))
        following = browser.next_visit(visits[-1], traces[-1].decision) if follow else None
        if following is None:
            break
        visits.append(_through_balancer(following, first))
        loop = loop_in(visits)
    notes = [*dict.fromkeys(note for trace in traces for note in _notes(browser, trace))]
    if loop and _is_balanced(first) and (traces[-1].decision.location or "").startswith("https:"):
        notes += [_BEHIND_A_BALANCER] * first.url.startswith("http:")
    return Journey(list(zip(visits, traces, strict=False)), loop, notes)


def forwarded(visit: Visit) -> str:
    said = (f"  ({name.title()}: {value})" for name, value in visit.headers if _tells_scheme(name, value))
    return "".join(said)


def _tells_scheme(name: str, value: str) -> bool:
    return name == "x-forwarded-proto" or (name == "forwarded" and bool(_FORWARDED_PROTO.search(value)))


def _is_balanced(visit: Visit) -> bool:
    return any(_tells_scheme(*header) for header in visit.headers)


def _through_balancer(visit: Visit, first: Visit) -> Visit:
    """A balancer always connects in the same way, and tells the browser's scheme in a header."""
    if not _is_balanced(first):
        return visit
    scheme, _, rest = visit.url.partition(":")
    told = []
    for name, value in visit.headers:
        if _tells_scheme(name, value):
            value = _FORWARDED_PROTO.sub(rf"\1{scheme.lower()}", value) if name == "forwarded" else scheme.lower()
        told.append((name, value))
    return replace(visit, url=f"{first.url.partition(':')[0]}:{rest}", headers=tuple(told))


def _notes(browser: Browser, trace: Trace) -> Iterator[str]:
    """What the trace cannot show: lines that were never tried, and values that production would have."""
    loaded, places = browser.runtime.loaded, {(step.file, step.line) for step in trace.steps}
    for server in inheritance.heirless(loaded):
        if server.origin is not None and server.origin[:2] in places:
            first = inheritance.main_rules(loaded)[0].origin
            yield f"the main server's rules ({first}) do not run in this virtual host; {inheritance.FIX}"
    tried = (step for step in trace.steps if step.matched or step.kind == "condition")
    asking = next((step for step in tried if "%{asgi:route}" in step.text.lower()), None)
    if asking is not None and browser.app is None:
        yield f"%{{ASGI:route}} ({asking.place}) is empty here, but not in production; pass --app MODULE:APP"
