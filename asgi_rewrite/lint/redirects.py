"""Redirects that loop or lead anywhere, each shown by a request that the engine itself answers."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from urllib.parse import urljoin

from ..base.interrupts import Pending
from ..base.problems import Origin
from ..base.urls import escape_invisible, escape_path_upper, to_bytes
from ..config.report import Report
from ..httpd.loading import Listing
from ..httpd.modules.redirect import Redirect
from ..request.recorder import Recorder
from ..rules.condition import Condition
from ..rules.rule import Rule
from ..rules.traps import conditions_of
from ..runtime.runner import Runtime
from ..runtime.scopes import scope_for
from ..syntax.pcre import Pattern
from ..syntax.template import Group, Name
from .samples import sample

_STRANGER = "elsewhere.example"
_PAYLOADS = [f"{lead}{_STRANGER}/" for lead in ("https://", "", ".", "@", "/")]
_LEADS_AWAY = re.compile(rf"(?:\w+:)?//[^/?#]*{re.escape(_STRANGER)}(?:[/?#]|$)").match
_FIXED_HOST = re.compile(rb"\w+://[^/]+/").match
# A real second request may differ from ours in these, and so end the loop.
_CIRCUMSTANCES = re.compile(
    r"%\{(?!(?:REQUEST_(?:URI|FILENAME)|QUERY_STRING|THE_REQUEST|DOCUMENT_ROOT|HTTP_HOST|HTTPS)\})"
)
_HOPS = 12


@dataclass(frozen=True)
class _Prober:
    runtime: Runtime
    listing: Listing

    def location(self, url: str, origin: Origin) -> tuple[str | None, Recorder]:
        """Where this very line sends the URL, if it does."""
        trace = Recorder()
        try:
            decision = self.runtime.decide_now(scope_for(url), None, trace=trace)
        except (Pending, ValueError):  # a check asks no program and no database
            return None, trace
        return decision.location if decision.rules[-1:] == (origin,) else None, trace

    def url(self, line: Rule | Redirect, group: Group | None = None, text: str = "") -> str:
        """A request for the line, with `text` in one of its groups."""
        own = group.number if group and not group.of_condition else 0
        source = line.pattern if isinstance(line, Rule) else line.source
        path = sample(source, own, text) if isinstance(source, Pattern) else source or b"/"
        folder = self.listing.folder if isinstance(line, Rule) else None
        parts = {"HTTP_HOST": self.listing.host or b"localhost", "QUERY_STRING": b""}
        parts["REQUEST_URI"] = escape_path_upper((folder or b"/") + path.removeprefix(b"/"))
        for condition in conditions_of(line) if isinstance(line, Rule) else ():
            name = _variable_of(condition)
            if name in parts and not condition.negated:
                if isinstance(condition.test, Pattern):
                    parts[name] = sample(
                        condition.test, group.number if group and not own and name != "HTTP_HOST" else 0, text
                    )
                elif condition.source.startswith("="):
                    parts[name] = to_bytes(condition.source[1:].replace('""', ""))
        host, query, target = (escape_invisible(value).decode() for value in parts.values())
        return f"http://{host}/{target.removeprefix('/')}" + f"?{query}" * bool(query)


def check(listing: Listing, report: Report, runtime: Runtime) -> None:
    prober = _Prober(runtime, listing)
    lines: list[Rule | Redirect] = [*(rule for rule in listing.rules if rule.target), *listing.redirects]
    for line in lines:
        if url := _loops(prober, line):
            message = f"this redirects to itself: it sends {url} to a URL that it matches again, without end"
            report.warn(line.origin, message, "add a condition that excludes the target", name="redirect-loop")
        for url in _open_redirects(prober, line):
            message = f"this is an open redirect: {url} sends the visitor to {_STRANGER}"
            report.warn(line.origin, message, "write the host and a / before any back-reference", name="open-redirect")
            break


def _variable_of(condition: Condition) -> str:
    pieces = condition.subject.pieces
    return pieces[0].name.upper() if len(pieces) == 1 and isinstance(pieces[0], Name) else ""


def _loops(prober: _Prober, line: Rule | Redirect) -> str | None:
    first = url = prober.url(line)
    for _ in range(_HOPS):
        location, trace = prober.location(url, line.origin)
        if location is None or any(
            _CIRCUMSTANCES.search(step.text) for step in trace.steps if step.matched is not None
        ):
            return None
        try:
            url = urljoin(url, location)
        except ValueError:
            return None
        if url.split("/")[2:3] != first.split("/")[2:3]:
            return None
    return first


def _open_redirects(prober: _Prober, line: Rule | Redirect) -> Iterator[str]:
    if isinstance(line, Rule):
        pieces = line.target.template.pieces if line.target else ()
        written = pieces[0] if pieces and isinstance(pieces[0], bytes) else b""
        groups = [piece for piece in pieces if isinstance(piece, Group)]
    else:
        written = line.target if isinstance(line.target, bytes) else b""
        groups = [Group(int(digit)) for digit in re.findall(rb"\$([1-9])", written)]
        written = written.partition(b"$")[0]
    if _FIXED_HOST(written) or (written.startswith(b"/") and written.strip(b"/")):
        return
    for url in (prober.url(line, group, payload) for group in groups for payload in _PAYLOADS):
        if _LEADS_AWAY(prober.location(url, line.origin)[0] or ""):
            yield url
