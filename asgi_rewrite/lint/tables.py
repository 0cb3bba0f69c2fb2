"""Loops, chains and dead ends in a redirect table, each shown by a request that the engine itself answers."""

from __future__ import annotations

from urllib.parse import quote_from_bytes

from ..base.interrupts import Pending
from ..base.problems import Origin
from ..base.urls import escape_path_upper, to_text
from ..config.report import Report
from ..decision import decision_of
from ..request.passes import Pass
from ..request.routes import route_for, router_behind, routes_of
from ..runtime.runner import Runtime
from ..runtime.scopes import scope_for
from ..runtime.visits import Browser, Visit, host_of, loop_in
from ..tables.rows import Row
from ..tables.sources import TableSource

_ANY_PAGE = b"any-page"
_MOST_SHOWN = 6


def check(runtime: Runtime, report: Report, app: object = None) -> None:
    source = runtime.loaded.table
    if not isinstance(source, TableSource):
        return
    if app is not None and router_behind(app) is None:
        message = "the new URLs were not checked: the application has no routes of Starlette's kind"
        report.warn(Origin(source.name), message, "leave out --app", name="no-route")
        app = None
    walker = _Walker(Browser(runtime, None, "127.0.0.1", "", app), source.name, report)
    for row in source.table.rows:
        if row.target:
            walker.follow(row)


class _Walker:
    def __init__(self, browser: Browser, file: str, report: Report) -> None:
        self._browser = browser
        self._file = file
        self._report = report
        self._host = browser.visit("/", "GET", ()).host
        self._in_loops: set[Origin] = set()

    def follow(self, row: Row) -> None:
        visits, requests = [self._first_visit(row)], list[Pass]()
        while not loop_in(visits) and (request := self._run(visits[-1])):
            requests.append(request)
            if (following := self._browser.next_visit(visits[-1], decision_of(request))) is None:
                break
            visits.append(following)
        rows = [self._row_of(request) for request in requests]
        if rows[:1] != [row.origin] or row.origin in self._in_loops:
            return
        if loop_in(visits):
            self._loop(row, visits, rows)
        elif len(rows) > 1 and rows[1] is not None:
            self._chain(row, visits, requests, rows)
        elif len(rows) > 1 and self._browser.app is not None:
            self._check_route(row, requests[-1])

    def _first_visit(self, row: Row) -> Visit:
        query = "&".join(map(_escaped, row.parameters))
        path = escape_path_upper(row.path + _ANY_PAGE * row.tree).decode()
        return Visit(f"https://{to_text(row.host) or self._host}{path}{'?' * bool(query)}{query}")

    def _run(self, visit: Visit) -> Pass | None:
        try:
            return self._browser.runtime.run_now(scope_for(visit.url), self._browser.app)
        except (Pending, ValueError):  # a check asks no program and no database
            return None

    def _row_of(self, request: Pass) -> Origin | None:
        """The row that answered, if one did."""
        applied = request.outcome.applied
        return applied[-1] if request.outcome.status and applied and applied[-1].file == self._file else None

    def _loop(self, row: Row, visits: list[Visit], rows: list[Origin | None]) -> None:
        start = visits.index(visits[-1])
        if start < len(rows):
            if not any(rows[start:]):
                return  # the rules' own, which may depend on what a made-up request lacks
            self._in_loops.update(filter(None, rows[start:]))
            message, fix = "redirect loop", "change or delete one of its steps"
        else:
            message, fix = "redirect loop, or more redirects than a browser follows", "point it at the last page"
            if row.tree and set(rows) == {row.origin}:
                message, fix = "redirect loop", "the new tree is inside the old: add a row from the new tree to itself"
        self._report.warn(row.origin, f"{message}: {_way([v.url for v in visits], rows)}", fix, name="redirect-loop")

    def _chain(self, row: Row, visits: list[Visit], requests: list[Pass], rows: list[Origin | None]) -> None:
        length = rows.index(None) if None in rows else len(rows)
        last = requests[length - 1].outcome
        urls = [visit.url for visit in visits[:length]]
        if last.location is None:
            end, fix = str(last.status), f"give this row the status {last.status} too"
        else:
            end = visits[length].url if length < len(visits) else to_text(last.location)
            fix = "point this row at the end of the chain"
        message = f"redirect chain: {_way([*urls, end], rows[:length])}"
        self._report.warn(row.origin, message, fix, name="redirect-chain")

    def _check_route(self, row: Row, request: Pass) -> None:
        if request.outcome.action not in ("pass", "rewrite") or route_for(request, request.path):
            return
        path, root = request.path, request.settings.root
        if _ANY_PAGE in path:  # the tree's real pages may have routes that ours does not fit
            folder = path.partition(_ANY_PAGE)[0]
            if _has_routes_near(self._browser.app, to_text(folder)) or (root and request.stat(root + folder)):
                return
            path = folder + b"*"
        elif root and request.stat(root + path):
            return
        other = path[:-1] if path.endswith(b"/") else path + b"/"
        fix = f"one takes {to_text(other)}" if other and route_for(request, other) else "correct it, or add the route"
        self._report.warn(row.origin, f"no route takes the new URL, {to_text(path)}", fix, name="no-route")


def _has_routes_near(app: object, folder: str) -> bool:
    """Whether some route may take a path in the folder, going by what its template starts with."""
    for route in routes_of(router_behind(app)):
        fixed, parameter, _ = (getattr(route, "path", None) or "").partition("{")
        if fixed.startswith(folder) or ((parameter or hasattr(route, "routes")) and folder.startswith(fixed)):
            return True
    return False


def _escaped(parameter: bytes) -> str:
    name, _, value = parameter.partition(b"=")
    return f"{quote_from_bytes(name, '%')}={quote_from_bytes(value)}"  # a name's own % is escaped already


def _way(urls: list[str], rows: list[Origin | None]) -> str:
    """Without the host, while that stays the same."""
    if len({host_of(url) for url in urls} - {""}) == 1 and all(not url.startswith("http:") for url in urls):
        urls = [url.removeprefix(f"https://{host_of(url)}") for url in urls]
    shown = " -> ".join(url[:120] for url in urls[:_MOST_SHOWN]) + " -> ..." * (len(urls) > _MOST_SHOWN)
    numbers = list(dict.fromkeys(str(row.line) for row in rows if row))
    listed = ", ".join(numbers[:_MOST_SHOWN]) + ", ..." * (len(numbers) > _MOST_SHOWN)
    return f"{shown}, by row{'s' * (len(numbers) > 1)} {listed}{' and the rules' * (None in rows)}"
