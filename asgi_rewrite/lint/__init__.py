"""What `asgi-rewrite check` finds beyond the start-up warnings. Each finding is proved, or shown by an example."""

from __future__ import annotations

from ..config.report import Report
from ..runtime.runner import Runtime
from . import backtracking, hidden, redirects, references, tables


def lint(runtime: Runtime, report: Report, app: object = None) -> None:
    tables.check(runtime, report, app)
    for listing in runtime.loaded.listings:
        references.check(listing, report, runtime.options.dialect)
        hidden.check(listing, report)
        backtracking.check(listing, report)
        redirects.check(listing, report, runtime)
