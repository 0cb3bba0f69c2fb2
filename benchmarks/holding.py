"""How long one hostile request can hold the event loop."""

from __future__ import annotations

import asyncio
import logging
import time

from asgi_rewrite import Engine

from .in_process import scope_of
from .results import Results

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


def run(results: Results) -> None:
    logging.disable()
    stalls = {}
    for name, (rules, path) in _ATTACKS.items():
        engine = Engine(rules=rules)
        stalls[name] = max(asyncio.run(_longest_stall(engine, path)) for _ in range(3))
        print(f"     {name}: {stalls[name]:.0f} ms")
    worst = max(stalls.values())
    what = f"the event loop held by one request, worst of {len(stalls)} attacks"
    results.target(what, "at most 100 ms", f"{worst:.0f} ms", worst <= 100)
