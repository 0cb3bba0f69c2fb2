"""Redirect tables: the time and memory that loading takes, and what a request costs at each size."""

from __future__ import annotations

import asyncio
import random
import re
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from asgi_rewrite import Engine
from tests.conformance.cases import HOST

from .cases import from_browser, scope_of
from .cost import REQUESTS_A_LAP, added
from .loading import fresh
from .results import CannotMeasure, Results, Spread
from .settings import Settings

FEW, MANY = 10, 200_000


class Shape(NamedTuple):
    old: str
    new: str
    request: str

    def rows(self, size: int) -> list[tuple[str, str, int]]:
        return [(self.old.format(n), self.new.format(n), 301) for n in range(size)]


SHAPES = {
    "pages": Shape("/old/products/item-{}.html", "/shop/items/{}", "/old/products/item-{}.html"),
    "whole URLs": Shape(f"https://{HOST}/café/{{}}", "https://new.test/menü/{}#top", "/caf%C3%A9/{}"),
    "trees": Shape("/blog/author-{}/*", "/news/{}/*", "/blog/author-{}/2024/hello"),
    "queries": Shape("/index.php?option=content&id={}", "/articles/{}", "/index.php?id={}&option=content"),
}


class Figures(NamedTuple):
    seconds: float  # of CPU time
    megabytes: float  # the most that loading added to the process
    miss: float  # in units
    near_miss: float
    hit: float


def _write_csv(path: Path, shape: Shape, size: int) -> None:
    path.write_text("".join(f"{old},{new},{status}\n" for old, new, status in shape.rows(size)), encoding="utf-8")


def _write_xlsx(path: Path, shape: Shape, size: int) -> None:
    try:
        import openpyxl
    except ImportError:
        raise CannotMeasure("it needs openpyxl: pip install 'asgi-rewrite[bench]'") from None
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    for row in shape.rows(size):
        sheet.append(row)
    book.save(path)


def _megabytes(name: str) -> float:
    return int(re.findall(rf"{name}:\s*(\d+)", Path("/proc/self/status").read_text())[0]) * 1024 / 1e6


async def _cost(engine: Engine, targets: list[str], status: int | None, settings: Settings) -> float:
    requests = [{"target": target} for target in targets]
    for request in requests:
        assert (await engine.decide(scope_of(from_browser(request)))).status == status, request
    return (await added(engine, requests, settings))[1]


def _measure(path: Path, shape: Shape, size: int, quick: bool) -> Figures:
    before, started = _megabytes("VmRSS"), time.process_time()
    engine = Engine(redirects=path)
    seconds, megabytes = time.process_time() - started, _megabytes("VmHWM") - before
    numbers, settings = random.Random(1).choices(range(size), k=REQUESTS_A_LAP), Settings({}, quick)
    kinds = [
        ([f"/shop/items/{n}" for n in numbers], None),
        ([shape.request.format(size + n) for n in numbers], None),
        ([shape.request.format(n) for n in numbers], 301),
    ]
    return Figures(seconds, megabytes, *(asyncio.run(_cost(engine, *kind, settings)) for kind in kinds))


def _figures(name: str, size: int, settings: Settings, write: Callable[..., None] = _write_csv) -> Figures:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table")
        write(path, SHAPES[name], size)
        figures: Figures = fresh(_measure, path, SHAPES[name], size, settings.quick)
    return figures


def run(results: Results, settings: Settings) -> None:
    size = settings.pick(MANY, quick=2_000)
    few = {name: _figures(name, FEW, settings) for name in SHAPES}
    many = {name: _figures(name, size, settings) for name in SHAPES}
    tenfold = _figures("pages", size * 10, settings)
    workbooks = {name: _figures(name, size, settings, _write_xlsx) for name in ("pages", "whole URLs")}
    listed = [(name, rows, of[name]) for name in SHAPES for rows, of in ((FEW, few), (size, many))]
    listed += [("pages", size * 10, tenfold), *((f"{name}, as xlsx", size, one) for name, one in workbooks.items())]
    results.table(
        "Redirect tables: loading, and the units added to a request",
        ["shape", "rows", "seconds", "MB", "miss", "near miss", "redirect"],
        [
            [name, f"{rows:,}", f"{one.seconds:.1f}", f"{one.megabytes:.0f}", *(f"{units:.2f}" for units in one[2:])]
            for name, rows, one in listed
        ],
    )
    for what, of in (("CSV, worst shape", many), ("xlsx, worst shape", workbooks)):
        seconds, megabytes = (max(one[at] for one in of.values()) for at in (0, 1))
        measured, met = f"{seconds:.1f} s, {megabytes:.0f} MB", seconds < 5 and megabytes < 200
        results.target(f"loading a table of {size:,} rows, {what}", "under 5 s and 200 MB", measured, met)
    misses = Spread.of({f"{name}, {rows:,} rows": one.miss for name, rows, one in listed})
    results.target("a request that a table does not have", "at most 0.4 units", misses.text(), misses.worst <= 0.4)
    near = Spread.of({f"{name}, {rows:,} rows": one.near_miss for name, rows, one in listed})
    results.target("one that it nearly has", "at most 0.4 units", near.text(), near.worst <= 0.4)
    slower, larger = tenfold.seconds / many["pages"].seconds, tenfold.megabytes / max(many["pages"].megabytes, 1)
    results.figure("loading ten times as many rows", f"{slower:.1f}x the time, {larger:.1f}x the memory")
