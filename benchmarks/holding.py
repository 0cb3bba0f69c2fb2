"""How long one hostile request can hold the event loop."""

from __future__ import annotations

import asyncio
import time

from asgi_rewrite import Engine

from .in_process import scope_of
from .results import Results, Spread
from .settings import Settings

_ATTACKS = {
    "an exponential pattern": (r"RewriteRule ^/(a|aa)+\1b$ -", "/" + "a" * 100 + "cb"),
    "nested repeats": (r"RewriteRule ^/(a+)+$ -", "/" + "a" * 16_000 + "!"),
    "a quartic pattern, short path": (r"RewriteRule ^(.*)/(.*)/(.*)/(.*)\.html$ -", "/x.html" + "/" + "a/" * 190),
    "a quartic pattern, long path": (r"RewriteRule ^(.*)/(.*)/(.*)/(.*)\.html$ -", "/x.html" + "/a" * 8_000),
    "10,000 quadratic patterns": (
        "".join(f"RewriteRule ([a-z])*[0-9]{{{n % 50 + 1}}}$ -\n" for n in range(10_000)),
        "/" + "a" * 390,
    ),
    "a path that every rule's text is in": (
        "".join(f"RewriteRule {'a' * n}[0-9] -\n" for n in range(2, 120)),
        "/" + "a" * 16_000,
    ),
    "an endless [N] that escapes": ("RewriteRule ^/(.*) /$1?$1 [N,B,E=V:$1]", "/" + "a" * 16_000),
}


async def _longest_stall(engine: Engine, path: str) -> float:
    task, longest = asyncio.create_task(engine.decide(scope_of("example.com", path))), 0.0
    while not task.done():
        started = time.perf_counter()
        await asyncio.sleep(0)
        longest = max(longest, time.perf_counter() - started)
    return longest * 1000


def run(results: Results, settings: Settings) -> None:
    stalls = {}
    for name, (rules, path) in _ATTACKS.items():
        engine = Engine(rules=rules)
        stalls[name] = max(asyncio.run(_longest_stall(engine, path)) for _ in range(settings.pick(3, quick=1)))
    rows = [[name, f"{stall:.0f}"] for name, stall in stalls.items()]
    results.table("The event loop held by one request", ["attack", "ms"], rows)
    held = Spread.of(stalls)
    what = f"the event loop held by one request, {len(stalls)} attacks"
    results.target(what, "worst at most 62 ms", held.text("{:.0f} ms"), held.worst <= 62)
