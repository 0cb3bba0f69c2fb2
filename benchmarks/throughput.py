"""Requests a second over real sockets."""

from __future__ import annotations

import statistics
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import psutil

from .app import PAGE
from .results import Results
from .servers import CLIENT_CORE, Server, apache, fetch, nginx, uvicorn, wrk
from .shapes import ANCHORED

SIZES = (10, 100, 1_000, 10_000)
ROUNDS = 15
OURS, ALONE = "uvicorn with asgi-rewrite", "uvicorn alone"

Rounds = list[dict[str, float]]  # requests a second, by server

FRONT_CONTROLLER = """RewriteEngine On
RewriteCond %{REQUEST_FILENAME} !-f
RewriteCond %{REQUEST_FILENAME} !-d
RewriteRule ^ index.html [L]
"""


@contextmanager
def _home() -> Iterator[tuple[Path, Path]]:
    with tempfile.TemporaryDirectory() as name:
        home = Path(name)
        home.chmod(0o755)
        (home / "www").mkdir()
        yield home, home / "www"


def _rounds(servers: dict[str, Server], path: str) -> Rounds:
    """The servers take turns of a second, after one round to warm up."""
    return [{name: wrk(server.port, path, 1)[1] for name, server in servers.items()} for _ in range(ROUNDS + 1)][1:]


def _rates(rounds: Rounds) -> dict[str, float]:
    return {name: statistics.median(row[name] for row in rounds) for name in rounds[0]}


def _against(rounds: Rounds, other: str) -> float:
    return statistics.median(row[OURS] / row[other] for row in rounds)


def _redirect_list(size: int) -> Rounds:
    rules = ANCHORED.text(size)
    with _home() as (home, root), ExitStack() as stack:
        (home / "rewrite.conf").write_text(rules)
        servers = {
            OURS: stack.enter_context(uvicorn({"config": str(home / "rewrite.conf")})),
            "Apache": stack.enter_context(apache(home, root, "RewriteEngine On\n" + rules)),
            "nginx": stack.enter_context(nginx(home, rules)),
        }
        for entry in range(0, 2 * size, max(1, size // 50)):
            wanted = (301, f"http://example.com/new/page-{entry}/x") if entry < size else (404, None)
            for name, server in servers.items():
                assert fetch(server.port, f"/old/page-{entry}/x")[:2] == wanted, (name, entry)
        servers = {ALONE: stack.enter_context(uvicorn(None)), **servers}
        return _rounds(servers, f'string.format("/old/page-%d/item-%d", math.random(0, {2 * size - 1}), n)')


def run_lists(results: Results) -> dict[int, dict[str, float]]:
    rounds = {size: _redirect_list(size) for size in SIZES}
    rates = {size: _rates(rounds[size]) for size in SIZES}
    rows = [[f"{size:,}", *(f"{rate:,.0f}" for rate in row.values())] for size, row in rates.items()]
    results.table("Requests a second, half of them redirected", ["rules", *rates[SIZES[0]]], rows)
    share, apache_, nginx_ = (
        {size: _against(rounds[size], name) for size in SIZES} for name in (ALONE, "Apache", "nginx")
    )
    least = min(share.values())
    results.target("against uvicorn alone, worst size", "at least 80%", f"{least:.0%}", least >= 0.8)
    least, most = min(apache_.values()), apache_[10_000]
    measured = f"{least:.2f}x at worst; {most:.0f}x at 10,000"
    results.target("against Apache", "ahead at every size; 15x at 10,000", measured, least > 1 and most >= 15)
    measured = f"{nginx_[1_000]:.2f}x at 1,000; {nginx_[10_000]:.0f}x at 10,000"
    results.target("against nginx", "ahead from 1,000 rules", measured, min(nginx_[1_000], nginx_[10_000]) > 1)
    return rates


def run_front_controller(results: Results) -> None:
    with _home() as (home, root), ExitStack() as stack:
        (root / ".htaccess").write_text(FRONT_CONTROLLER)
        (root / "index.html").write_bytes(PAGE)
        servers = {
            OURS: stack.enter_context(uvicorn({"document_root": str(root), "htaccess": True})),
            "Apache": stack.enter_context(apache(home, root, "", htaccess=True)),
        }
        assert all(fetch(server.port, "/users-7/edit") == (200, None, PAGE) for server in servers.values())
        rounds = _rounds(servers, 'string.format("/users-%d/edit", n)')
    (ours, theirs), ratio = _rates(rounds).values(), _against(rounds, "Apache")
    measured = f"{ratio:.2f}x: {ours:,.0f} a second against {theirs:,.0f}"
    results.target("a front-controller `.htaccess`, against Apache", "ahead", measured, ratio > 1)


def run_proxy(results: Results) -> None:
    with uvicorn(None, CLIENT_CORE) as upstream:
        rules = f"RewriteRule ^/(.*) http://127.0.0.1:{upstream.port}/slow/$1 [P]"
        with uvicorn({"rules": rules}) as server:
            assert fetch(server.port, "/x") == (200, None, PAGE)
            process = psutil.Process(server.pid)

            def cpu_ms(connections: int) -> float:
                before = sum(process.cpu_times()[:2])
                count, _ = wrk(server.port, 'string.format("/%d", n)', 4, connections)
                return float(sum(process.cpu_times()[:2]) - before) / count * 1000

            few, many = map(statistics.median, zip(*((cpu_ms(10), cpu_ms(300)) for _ in range(3)), strict=True))
    measured = f"{many / few:.2f}x: {many:.2f} ms against {few:.2f}"
    results.target("`[P]`: CPU a request, 300 at once against 10", "at most 2x", measured, many <= 2 * few)
