"""The middleware's own time a request, with no server and no event loop."""

from __future__ import annotations

import itertools
import random
import statistics
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

from starlette.middleware.trustedhost import TrustedHostMiddleware
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from asgi_rewrite import RewriteMiddleware

from .results import Results, Spread
from .settings import Settings
from .shapes import ANCHORED, SHAPES, Probe, Shape

SMALL, LARGE = 10, 10_000
BATCH, ROUNDS = 1_000, 15

_unique = itertools.count()
_rng = random.Random(1)


async def app(scope: Scope, receive: Receive, send: Send) -> None:
    await send({"type": "http.response.start", "status": 404, "headers": []})
    await send({"type": "http.response.body", "body": b""})


def scope_of(host: str, path: str) -> dict[str, Any]:
    return {
        "type": "http",
        "asgi": {"version": "3.0", "spec_version": "2.4"},
        "http_version": "1.1",
        "server": ("127.0.0.1", 8000),
        "client": ("127.0.0.1", 50000),
        "scheme": "http",
        "root_path": "",
        "headers": [(b"host", host.encode()), (b"user-agent", b"bench"), (b"accept", b"*/*")],
        "state": {},
        "method": "GET",
        "path": path,
        "raw_path": path.encode(),
        "query_string": b"",
    }


def probes(shape: Shape, size: int, hits: float) -> list[Probe]:
    return [shape.probe(_rng.randrange(size) + size * (n >= BATCH * hits), next(_unique)) for n in range(BATCH)]


def microseconds(subject: ASGIApp, batch: list[Probe], redirects: int) -> float:
    statuses: list[int] = []

    async def send(message: Message) -> None:
        statuses.append(message.get("status", 0))

    async def serve() -> None:
        while scopes:
            await subject(scopes.pop(), None, send)  # type: ignore[arg-type]

    scopes = [scope_of(*probe) for probe in batch]
    _rng.shuffle(scopes)
    started = time.perf_counter()
    for _ in serve().__await__():
        raise AssertionError("nothing here should wait")
    took = time.perf_counter() - started
    assert Counter(statuses) == Counter({0: BATCH, 301: redirects, 404: BATCH - redirects}), Counter(statuses)
    return took / BATCH * 1e6


def medians(*jobs: Callable[[], float], rounds: int = ROUNDS) -> list[float]:
    """The jobs take turns, so that a slow spell of the machine hits them alike."""
    times = [[job() for job in jobs] for _ in range(rounds)]
    return [statistics.median(column) for column in zip(*times, strict=True)]


def _measure(shape: Shape, small: ASGIApp, large: ASGIApp, size: int, rounds: int) -> list[float]:
    trusted = TrustedHostMiddleware(app, allowed_hosts=["example.com"])
    return medians(
        lambda: microseconds(small, probes(shape, SMALL, 0.5), BATCH // 2),
        lambda: microseconds(large, probes(shape, size, 0.5), BATCH // 2),
        lambda: microseconds(large, probes(shape, size, 0), 0),
        lambda: microseconds(trusted, probes(ANCHORED, size, 0), 0),
        lambda: microseconds(app, probes(ANCHORED, size, 0), 0),
        rounds=rounds,
    )


def run(results: Results, settings: Settings) -> None:
    size, rounds = settings.pick((LARGE, ROUNDS), quick=(500, 1))
    rows, growth = [], {}
    for shape in SHAPES:
        with tempfile.TemporaryDirectory() as one, tempfile.TemporaryDirectory() as other:
            small = RewriteMiddleware(app, **shape.options(SMALL, Path(one)))
            large = RewriteMiddleware(app, **shape.options(size, Path(other)))
            few, many, missed, trusted, bare = _measure(shape, small, large, size, rounds)
        growth[shape.name] = many / few
        ratio = (missed - bare) / (trusted - bare)
        rows.append(
            [
                shape.name,
                *(f"{n:.1f}" for n in (few, many)),
                f"{many / few:.2f}x",
                f"{missed - bare:.1f}",
                f"{ratio:.2f}x",
            ]
        )
    head = ["shape", "10 rules", f"{size:,} rules", "ratio", "added when none matches", "against TrustedHost"]
    results.table("Long lists: microseconds a request, half of them redirected", head, rows)
    slower = Spread.of(growth)
    what = f"{size:,} rules against 10, {len(growth)} shapes"
    results.target(what, "worst at most 1.55x", slower.text("{:.2f}x"), slower.worst <= 1.55)
