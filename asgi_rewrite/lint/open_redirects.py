"""Redirects that lead anywhere, each shown by a request that the engine itself answers."""

from __future__ import annotations

import re
from collections.abc import Iterator

from ..config.report import Report
from ..httpd.loading import Listing
from ..rules.rule import Rule
from ..runtime.runner import Runtime
from ..syntax.template import Group
from .mending import Line
from .probing import ask, url_for

_STRANGER = "elsewhere.example"
_PAYLOADS = [f"{lead}{_STRANGER}/" for lead in ("https://", "", ".", "@", "/")]
_LEADS_AWAY = re.compile(rf"(?:\w+:)?//[^/?#]*{re.escape(_STRANGER)}(?:[/?#]|$)").match
_FIXED_HOST = re.compile(rb"\w+://[^/]+/").match


def check(listing: Listing, report: Report, runtime: Runtime) -> None:
    lines: list[Line] = [*(rule for rule in listing.rules if rule.target), *listing.redirects]
    for line in lines:
        if url := next(_leading_away(listing, line, runtime), None):
            message = f"this is an open redirect: {url} sends the visitor to {_STRANGER}"
            report.warn(line.origin, message, "write the host and a / before any back-reference", name="open-redirect")


def _leading_away(listing: Listing, line: Line, runtime: Runtime) -> Iterator[str]:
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
    for url in (url_for(listing, line, group, payload) for group in groups for payload in _PAYLOADS):
        answer = ask(runtime, url)
        if answer and answer[0].rules[-1:] == (line.origin,) and _LEADS_AWAY(answer[0].location or ""):
            yield url
