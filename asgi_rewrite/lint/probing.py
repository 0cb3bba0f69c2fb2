"""Made-up requests that aim at a line, and what the engine answers."""

from __future__ import annotations

import re

from ..base.interrupts import Pending
from ..base.urls import escape_invisible, escape_path_upper, to_bytes
from ..decision import Decision
from ..httpd.loading import Listing
from ..request.recorder import Recorder, Step
from ..rules.condition import Condition
from ..rules.rule import Rule
from ..rules.traps import conditions_of
from ..runtime.runner import Runtime
from ..runtime.scopes import scope_for
from ..syntax.pcre import Pattern
from ..syntax.template import Group, Name
from .mending import Line
from .samples import sample


def ask(runtime: Runtime, url: str) -> tuple[Decision, list[Step]] | None:
    trace = Recorder()
    try:
        return runtime.decide_now(scope_for(url), None, trace=trace), trace.steps
    except (Pending, ValueError):  # a check asks no program and no database
        return None


def url_for(listing: Listing, line: Line, group: Group | None = None, text: str = "") -> str:
    """A request for the line, with `text` in one of its groups."""
    own = group.number if group and not group.of_condition else 0
    source = line.pattern if isinstance(line, Rule) else line.source
    path = sample(source, own, text) if isinstance(source, Pattern) else source or listing.folder or b"/"
    folder = listing.folder if isinstance(line, Rule) else None
    port = b"" if listing.port in (0, 80, 443) else b":%d" % listing.port
    parts = {"HTTP_HOST": (listing.host or b"localhost") + port, "QUERY_STRING": b""}
    parts["REQUEST_URI"] = escape_path_upper((folder or b"/") + path.removeprefix(b"/"))
    secure = listing.port == 443
    for condition in conditions_of(line) if isinstance(line, Rule) else ():
        name = variable_of(condition)
        if name == "HTTPS":
            secure = ("on" in condition.source.lower()) != condition.negated
        elif name == "QUERY_STRING" and condition.negated and condition.source in ("^$", '=""', "="):
            parts[name] = parts[name] or b"a=1"
        elif name == "THE_REQUEST" and isinstance(condition.test, Pattern) and not condition.negated:
            asked = re.search(rb"\?([!-~]+)", sample(condition.test))
            parts["QUERY_STRING"] = asked[1] if asked else parts["QUERY_STRING"]
        elif name in parts and not condition.negated:
            if isinstance(condition.test, Pattern):
                number = group.number if group and not own and name != "HTTP_HOST" else 0
                parts[name] = sample(condition.test, number, text)
            elif condition.source.startswith("="):
                parts[name] = to_bytes(condition.source[1:].replace('""', ""))
    host, query, target = (escape_invisible(value).decode() for value in parts.values())
    host += "example.com" * host.endswith(".")
    return f"http{'s' * secure}://{host}/{target.removeprefix('/')}" + f"?{query}" * bool(query)


def variable_of(condition: Condition) -> str:
    pieces = condition.subject.pieces
    return pieces[0].name.upper() if len(pieces) == 1 and isinstance(pieces[0], Name) else ""
