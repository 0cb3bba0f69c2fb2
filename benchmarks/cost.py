"""What the middleware adds to a request, counted in requests to a one-route Starlette application."""

from __future__ import annotations

import asyncio
import itertools
import statistics
import time
from typing import Any

import httpx
from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import PlainTextResponse
from starlette.routing import Route
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from asgi_rewrite import Engine, RewriteMiddleware
from tests.conformance.cases import Table, document_root

from .cases import Case, from_browser, scope_of
from .results import CannotMeasure, Results, Spread
from .settings import Settings

LAPS, REQUESTS_A_LAP = 9, 300

_CANONICAL = {
    "as one rule": """
        RewriteCond %{HTTPS} off [OR]
        RewriteCond %{HTTP_HOST} !=www.example.com [NC]
        RewriteRule ^ https://www.example.com%{REQUEST_URI} [R=301,L]
    """,
    "as two rules": r"""
        RewriteCond %{HTTPS} off
        RewriteRule ^ https://%{HTTP_HOST}%{REQUEST_URI} [R=301,L]
        RewriteCond %{HTTP_HOST} !^www\. [NC]
        RewriteRule ^(.*)$ https://www.%{HTTP_HOST}$1 [R=301,L]
    """,
}
_README = r"""
    RewriteRule ^/shop/(.*)$ /products/$1 [R=301,L]
    RewriteCond %{HTTP_ACCEPT} json
    RewriteRule ^/products/(\d+)$ /api/items?id=$1 [QSA,L]
"""
_STEPS = {  # server rules, a .htaccess, and the path that is asked for
    "no rules": ("", None, "/a"),
    "a server rule that redirects": ("RewriteRule ^/a /page [R,L]", None, "/a"),
    "a server rule that rewrites": ("RewriteRule ^/a /page [L]", None, "/a"),
    "an empty `.htaccess`, and a missing file": ("", "", "/a"),
    "an empty `.htaccess`, and a file that is there": ("", "", "/page"),
    "a `.htaccess` that rewrites the first to the second": ("", "RewriteEngine On\nRewriteRule ^a page [L]", "/a"),
}


async def _bare(scope: Scope, receive: Receive, send: Send) -> None:
    await send({"type": "http.response.start", "status": 200, "headers": []})
    await send({"type": "http.response.body", "body": b""})


async def _page(request: Request) -> PlainTextResponse:
    return PlainTextResponse("x")


async def _discard(message: Message) -> None:
    pass


async def _lap(app: ASGIApp, requests: list[Table]) -> float:
    scopes = [scope_of(from_browser(one)) for one in itertools.islice(itertools.cycle(requests), REQUESTS_A_LAP)]
    started = time.thread_time()
    for scope in scopes:
        await app(scope, None, _discard)  # type: ignore[arg-type]
    return (time.thread_time() - started) / len(scopes)


async def added(engine: Engine, requests: list[Table], settings: Settings) -> tuple[float, float]:
    """Microseconds added to a request, and the same in units."""
    unit, plain = Starlette(routes=[Route("/a", _page)]), [{"target": "/a"}]
    app, times, units = RewriteMiddleware(_bare, engine=engine), [], []
    for _ in range(settings.pick(LAPS, quick=3)):
        times.append(await _lap(app, requests) - await _lap(_bare, plain))
        units.append(times[-1] / await _lap(unit, plain))
    return statistics.median(times) * 1e6, statistics.median(units)


async def _of_case(case: Case, settings: Settings, options: dict[str, Any]) -> tuple[float, float]:
    with document_root(case.table) as root:
        nowhere = httpx.MockTransport(lambda request: httpx.Response(200))
        engine, requests = Engine(**case.options(root), **options, proxy_transport=nowhere), []
        for request in case.requests:
            decision = await engine.decide(scope_of(from_browser(request)))
            if decision.action != "proxy" and (decision.status or 0) < 500:
                requests.append(request)
        if not requests:
            raise CannotMeasure(f"{case.name}: every request is proxied or fails")
        return await added(engine, requests, settings)


def _of_sets(results: Results, settings: Settings, title: str, **options: Any) -> dict[str, Spread]:
    spreads, rows = {}, []
    for label, cases in settings.cases.items():
        costs = {case.name: asyncio.run(_of_case(case, settings, options)) for case in cases}
        rows += [[name, label, f"{micros:.1f}", f"{units:.2f}"] for name, (micros, units) in costs.items()]
        spreads[f"{len(cases)} {label} files"] = Spread.of({name: units for name, (_, units) in costs.items()})
    results.table(title, ["file", "set", "µs", "units"], rows)
    return spreads


def run_files(results: Results, settings: Settings) -> None:
    for files, cost in _of_sets(results, settings, "Cost of a request, by file").items():
        met = cost.median <= 1.3 and cost.worst <= 3
        results.target(f"cost in units, {files}", "median at most 1.3, worst at most 3", cost.text(), met)


def run_modules(results: Results, settings: Settings) -> None:
    for files, cost in _of_sets(
        results, settings, "Cost of a request with all modules, by file", modules="all"
    ).items():
        what = f'cost in units with `modules="all"`, {files}'
        results.target(what, "median at most 2", cost.text(), cost.median <= 2)


async def _of_rules(rules: str, request: Table, action: str, settings: Settings) -> float:
    engine = Engine(rules=rules)
    decision = await engine.decide(scope_of(from_browser(request)))
    if decision.action != action:
        raise CannotMeasure(f"{request['target']} should come to {action}, and came to {decision.action}")
    return (await added(engine, [request], settings))[1]


def run_short_lists(results: Results, settings: Settings) -> None:
    request = {"target": "/products/7", "https": True, "headers": {"Host": "www.example.com"}}
    costs = {form: asyncio.run(_of_rules(rules, request, "pass", settings)) for form, rules in _CANONICAL.items()}
    what = "cost in units, https and www rules and a request that they leave alone"
    measured = ", ".join(f"{cost:.2f} {form}" for form, cost in costs.items())
    results.target(what, "at most 0.4", measured, max(costs.values()) <= 0.4)

    request = {"target": "/products/7", "headers": {"Accept": "application/json"}}
    cost = asyncio.run(_of_rules(_README, request, "rewrite", settings))
    results.target("cost in units, the README's internal rewrite", "at most 0.6", f"{cost:.2f}", cost <= 0.6)


async def _of_step(rules: str, htaccess: str | None, path: str, settings: Settings) -> tuple[float, float]:
    with document_root({"files": {".htaccess": htaccess or "", "page": ""}}) as root:
        engine = Engine(rules=rules, document_root=root, htaccess=htaccess is not None)
        return await added(engine, [{"target": path}], settings)


def run_steps(results: Results, settings: Settings) -> None:
    costs = {name: asyncio.run(_of_step(*step, settings)) for name, step in _STEPS.items()}
    rows = [[name, f"{micros:.1f}", f"{units:.2f}"] for name, (micros, units) in costs.items()]
    results.table("Cost of the simplest requests", ["a request under", "µs", "units"], rows)
