"""Requests a second over real sockets: long lists of redirects, and the proxy."""

from __future__ import annotations

import statistics
from contextlib import ExitStack

import psutil

from tests.conformance.cases import document_root

from . import plot
from .app import PAGE
from .results import Results
from .servers import ALONE, CLIENT_CORE, OURS, Race, apache, fetch, nginx, path_script, uvicorn, wrk
from .settings import Settings
from .shapes import ANCHORED

SIZES = (10, 100, 1_000, 10_000)
ROUNDS = 13


def _redirect_list(size: int, rounds: int) -> Race:
    rules = ANCHORED.text(size)
    with document_root({}) as root, ExitStack() as stack:
        servers = {
            OURS: stack.enter_context(uvicorn({"rules": rules})),
            "Apache": stack.enter_context(apache(root, "RewriteEngine On\n" + rules)),
            "nginx": stack.enter_context(nginx(root.parent, rules)),
        }
        for entry in range(0, 2 * size, max(1, size // 50)):
            wanted = (301, f"http://example.com/new/page-{entry}/x") if entry < size else (404, None)
            for name, server in servers.items():
                assert fetch(server.port, f"/old/page-{entry}/x")[:2] == wanted, (name, entry)
        servers = {ALONE: stack.enter_context(uvicorn(None)), **servers}
        script = path_script(f'string.format("/old/page-%d/item-%d", math.random(0, {2 * size - 1}), n)')
        return Race(servers, script, rounds)


def run_lists(results: Results, settings: Settings) -> None:
    races = {
        size: _redirect_list(size, settings.pick(ROUNDS, quick=1)) for size in settings.pick(SIZES, quick=SIZES[2:])
    }
    rates = {size: race.rates for size, race in races.items()}
    rows = [[f"{size:,}", *(f"{rate:,.0f}" for rate in row.values())] for size, row in rates.items()]
    results.table("Long lists: requests a second, half of them redirected", ["rules", *rates[SIZES[-1]]], rows)
    results.pictures["throughput.png"] = plot.draw(rates)

    share, apache_, nginx_ = (
        {size: race.ratio(OURS, name) for size, race in races.items()} for name in (ALONE, "Apache", "nginx")
    )
    what = "a list of anchored redirects, against"
    measured = f"{nginx_[1_000]:.2f}x at 1,000; {nginx_[10_000]:.1f}x at 10,000"
    met = nginx_[1_000] >= 2.01 and nginx_[10_000] >= 38
    results.target(f"{what} nginx", "at least 2.01x at 1,000 rules; 38x at 10,000", measured, met)
    least, most = min(apache_.values()), apache_[10_000]
    measured = f"{least:.2f}x at worst; {most:.1f}x at 10,000"
    results.target(f"{what} Apache", "ahead at every size; 15x at 10,000", measured, least > 1 and most >= 15)
    least = min(share.values())
    results.target(f"{what} uvicorn alone", "at least 80% at every size", f"{least:.1%} at worst", least >= 0.8)


def run_proxy(results: Results, settings: Settings) -> None:
    seconds, rounds = settings.pick((3, 3), quick=(1, 1))
    with uvicorn(None, CLIENT_CORE) as upstream:
        rules = f"RewriteRule ^/(.*) http://127.0.0.1:{upstream.port}/slow/$1 [P]"
        with uvicorn({"rules": rules}) as server:
            assert fetch(server.port, "/x") == (200, None, PAGE)
            process = psutil.Process(server.pid)

            def cpu_ms(connections: int) -> float:
                before = sum(process.cpu_times()[:2])
                count, _ = wrk(server.port, path_script('string.format("/%d", n)'), seconds, connections)
                return float(sum(process.cpu_times()[:2]) - before) / count * 1000

            few, many = map(statistics.median, zip(*((cpu_ms(10), cpu_ms(300)) for _ in range(rounds)), strict=True))
    measured = f"{many / few:.2f}x: {many:.2f} ms against {few:.2f}"
    results.target("`[P]`: CPU a request, 300 at once against 10", "at most 2x", measured, many <= 2 * few)
