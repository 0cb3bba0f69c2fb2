"""What `asgi-rewrite check` finds beyond the start-up warnings. Each finding is proved, or shown by an example."""

from __future__ import annotations

from collections.abc import Container

from ..config.report import Report
from ..runtime.runner import Runtime
from . import backtracking, hidden, inheritance, names, nothing, redirects, references, tables


def lint(runtime: Runtime, report: Report, app: object = None, files: Container[str] | None = None) -> None:
    """With `files`, the lists of other files are left alone."""
    nothing.check(runtime, report)
    tables.check(runtime, report, app)
    inheritance.check(runtime.loaded, report)
    for listing in runtime.loaded.listings:
        if files is not None and (listing.rules or listing.redirects)[0].origin.file not in files:
            continue
        references.check(listing, report, runtime.options.dialect)
        hidden.check(listing, report)
        backtracking.check(listing, report)
        redirects.check(listing, report, runtime)
    names.check(report)
