"""What `asgi-rewrite check` finds beyond the start-up warnings. Each finding is proved, or shown by an example."""

from __future__ import annotations

from collections.abc import Container

from ..config.report import Report
from ..runtime.runner import Runtime
from . import (
    backtracking,
    hidden,
    hosts,
    inheritance,
    map_rows,
    names,
    nothing,
    open_redirects,
    outside,
    partial,
    paths,
    prefixes,
    references,
    tables,
    targets,
)
from .loops import Loops

# Where a line has one of these, another finding on it would only give worse advice.
_BETTER = {
    "url-in-pattern": ("leading-slash", "hidden-rule", "partial-match"),
    "folder-in-pattern": ("leading-slash",),
    "partial-match": ("leading-slash",),
    "target-without-scheme": ("redirect-loop", "open-proxy"),
    "escape-as-reference": ("escaped-redirect",),
}


def lint(runtime: Runtime, report: Report, app: object = None, files: Container[str] | None = None) -> None:
    """With `files`, the lists of other files are left alone."""
    dialect, loops = runtime.options.dialect, Loops(runtime, report)
    nothing.check(runtime, report)
    tables.check(runtime, report, app)
    map_rows.check(runtime, report)
    inheritance.check(runtime.loaded, report)
    for listing in runtime.loaded.listings:
        if files is not None and not any(line.origin.file in files for line in listing.rules or listing.redirects):
            continue
        paths.check(listing, report, runtime)
        prefixes.check(listing, report, runtime)
        hosts.check(listing, report)
        targets.check(listing, report, dialect)
        references.check(listing, report, dialect)
        if dialect == "tomcat":
            partial.check(listing, report)
        elif dialect == "apache":
            outside.check(listing, report, runtime.loaded)
        hidden.check(listing, report)
        backtracking.check(listing, report)
        loops.check(listing)
        open_redirects.check(listing, report, runtime)
    names.check(report)
    outdone = {(found.origin, name) for found in report.diagnostics for name in _BETTER.get(found.name, ())}
    report.diagnostics = [found for found in report.diagnostics if (found.origin, found.name) not in outdone]
