"""What the rules refuse under one URL is refused under the others by which the application would reach it."""

from __future__ import annotations

from ..base.interrupts import Refusal
from ..request.passes import Pass


def guard_other_spellings(request: Pass) -> None:
    """Starlette routes /x%0A to /x, so what is refused without its final newline is refused with it."""
    scope, outcome = request.client.scope, request.outcome
    path, raw_path = outcome.path or "", outcome.raw_path
    if scope["path"].endswith("\n"):
        path, raw_path = scope["path"], scope.get("raw_path")
    raw_path = raw_path[:-3] if raw_path and raw_path[-3:].lower() == b"%0a" else None
    twin = request.twin({**scope, "path": path[:-1], "raw_path": raw_path})
    try:
        status = request.site.decide(twin).status
    except Refusal as refusal:
        status = refusal.status if refusal.status >= 500 else 0  # no rule forbade it
    if status >= 400:
        raise Refusal(status, "the path is refused without its final newline", twin.last_line)
