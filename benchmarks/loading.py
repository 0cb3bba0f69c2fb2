"""Start-up time and memory for long lists. Each measurement has a fresh process, so that no cache is warm."""

from __future__ import annotations

import asyncio
import logging
import multiprocessing
import re
import statistics
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import psutil

from asgi_rewrite import Engine

from .in_process import scope_of
from .results import Results, Spread
from .settings import Settings
from .shapes import ANCHORED, SHAPES

SIZE, ROUNDS = 10_000, 3


class Load(NamedTuple):
    seconds: float  # up to the first answer, so that work put off until then counts
    first_answer: float
    megabytes: float


def fresh(job: Callable[..., Any], *arguments: object) -> Any:
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload([__name__])
    with context.Pool(1) as pool:
        return pool.apply(job, arguments)


async def _start(number: int, size: int) -> Load:
    shape, process = SHAPES[number], psutil.Process()
    with tempfile.TemporaryDirectory() as folder:
        options, scope = shape.options(size, Path(folder)), scope_of(*shape.probe(size - 1, 0))
        before, started = process.memory_info().rss, time.perf_counter()
        engine = Engine(**options)
        built = time.perf_counter()
        decision = await engine.decide(scope)
        answered = time.perf_counter()
    assert decision.status == 301, (shape.name, decision)
    return Load(answered - started, answered - built, (process.memory_info().rss - before) / 1e6)


def _load(number: int, size: int) -> Load:
    logging.disable()
    asyncio.run(_start(number, 1))  # imports are no part of loading
    return asyncio.run(_start(number, size))


def _compile(size: int) -> float:
    patterns = [line.split()[1].encode() for line in ANCHORED.text(size).splitlines()]
    started = time.perf_counter()
    compiled = [re.compile(pattern) for pattern in patterns]
    return time.perf_counter() - started if compiled else 0


def run(results: Results, settings: Settings) -> None:
    size, rounds = settings.pick((SIZE, ROUNDS), quick=(500, 1))
    plain, loads = [], [([], []) for _ in SHAPES]
    for _ in range(rounds):
        for number, (short, long) in enumerate(loads):
            if number % 3 == 0:
                plain.append(fresh(_compile, size))
            short.append(fresh(_load, number, size // 10))
            long.append(fresh(_load, number, size))

    rows, against, growth = [], {}, {}
    for shape, (short, long) in zip(SHAPES, loads, strict=True):
        load = _median(long)
        against[shape.name] = load.seconds / statistics.median(plain)
        growth[shape.name] = load.seconds / _median(short).seconds
        rows.append([shape.name, *_cells(load), f"{against[shape.name]:.2f}x", f"{growth[shape.name]:.1f}x"])
    number = SHAPES.index(ANCHORED)
    longest = fresh(_load, number, size * 10)
    tenfold = longest.seconds / _median(loads[number][1]).seconds
    rows.append([f"{ANCHORED.name}, {size * 10:,} rules", *_cells(longest), "", f"{tenfold:.1f}x"])
    head = ["shape", "seconds", "of which the first answer", "MB", "against `re.compile`", "against a tenth as many"]
    results.table(f"Loading {size:,} rules", head, rows)

    slower, what = Spread.of(against), f"loading {size:,} rules against `re.compile`, {len(SHAPES)} shapes"
    results.target(what, "worst at most 2.01x", slower.text("{:.2f}x"), slower.worst <= 2.01)
    slower, what = Spread.of(growth), f"loading {size:,} rules against {size // 10:,}, {len(SHAPES)} shapes"
    results.target(what, "linear: worst at most 11x", slower.text("{:.1f}x"), slower.worst <= 11)


def _median(loads: list[Load]) -> Load:
    return Load(*map(statistics.median, zip(*loads, strict=True)))


def _cells(load: Load) -> list[str]:
    return [f"{load.seconds:.2f}", f"{load.first_answer:.3f}", f"{load.megabytes:.0f}"]
