"""Apache's check on the query string that a list of rules leaves. It comes before any status that they ask for."""

from __future__ import annotations

from ..base.interrupts import Refusal
from ..base.urls import has_space_or_control, match_scheme
from ..request.passes import Pass


def check_query(request: Pass) -> None:
    if not (request.query and has_space_or_control(request.query)):
        return
    rule = request.last_change
    is_redirect = match_scheme(request.filename) and not (request.proxied or request.passed_through)
    if not is_redirect or (rule is not None and rule.flags.no_escape):
        raise Refusal(
            403,
            "the rewritten query string holds a space or a control character; add [B] or [BCTLS] to escape it",
            rule.origin if rule else request.last_line,
        )
