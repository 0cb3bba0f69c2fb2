"""Start-up time and memory. Each measurement has a fresh process, so that no cache is warm."""

from __future__ import annotations

import logging
import multiprocessing
import random
import re
import statistics
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import psutil

from asgi_rewrite import Engine

from .results import Results
from .servers import fetch, uvicorn
from .shapes import ANCHORED

FOLDERS, BROKEN = 2_800, 5
_FORMATS = [
    ("text/turtle", "ttl"),
    (r"application/rdf\+xml", "rdf"),
    (r"application/ld\+json", "jsonld"),
    ("application/n-triples", "nt"),
    ("text/html", "html"),
]


def _fresh(job: Callable[[int], Any], size: int) -> Any:
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(job, (size,))


def _load(size: int) -> tuple[float, float]:
    logging.disable()
    text, process = ANCHORED.text(size), psutil.Process()
    Engine(rules=ANCHORED.text(1))
    before, started = process.memory_info().rss, time.perf_counter()
    engine = Engine(rules=text)
    took, grown = time.perf_counter() - started, process.memory_info().rss - before
    del engine
    return took, grown / 1e6


def _compile(size: int) -> float:
    patterns = [line.split()[1].encode() for line in ANCHORED.text(size).splitlines()]
    started = time.perf_counter()
    compiled = [re.compile(pattern) for pattern in patterns]
    return time.perf_counter() - started if compiled else 0


def run_lists(results: Results) -> None:
    rounds = [(_fresh(_compile, 10_000), *_fresh(_load, 10_000), *_fresh(_load, 100_000)) for _ in range(5)]
    plain, took, memory, long_took, long_memory = map(statistics.median, zip(*rounds, strict=True))
    rows = [["10,000", f"{took:.2f}", f"{memory:.0f}"], ["100,000", f"{long_took:.1f}", f"{long_memory:.0f}"]]
    results.table("Loading", ["rules", "seconds", "MB"], rows)
    results.target("loading 10,000 rules against `re.compile`", "at most 3x", f"{took / plain:.2f}x", took <= 3 * plain)
    slower, larger = long_took / took, long_memory / memory
    measured = f"{slower:.1f}x the time, {larger:.1f}x the memory"
    results.target("loading ten times as many", "linear: 10x, give or take 1", measured, max(slower, larger) <= 11)


def write_tree(root: Path) -> int:
    """A persistent-identifier service: a folder a vocabulary, choosing a format by Accept. Gives its rule count."""
    rng, count = random.Random(1), 0
    for number in range(FOLDERS):
        name = f"vocab-{number}"
        lines = ["# " + name, "Options -MultiViews", "AddType text/turtle .ttl", "RewriteEngine On"]
        for accept, suffix in _FORMATS:
            lines.append(f"RewriteCond %{{HTTP_ACCEPT}} {accept}" + " [OR]" * (suffix == "html"))
            lines += [r"RewriteCond %{HTTP_USER_AGENT} ^Mozilla/.*"] * (suffix == "html")
            pattern = rng.choice(["^$", "^(.*)$", rf"^v{number}/(\d+\.\d+)/?$"])
            lines.append(f"RewriteRule {pattern} https://{name}.test/$1/{name}.{suffix} [R=303,L]")
        lines += [f"RewriteRule ^terms-{number}/(.+)$ https://{name}.test/#$1 [R=303,NE,L]"] * (number % 7 < 3)
        lines.append(f"RewriteRule ^(.*)$ https://{name}.test/$1 [R=303,L]")
        count += sum(line.startswith("RewriteRule") for line in lines)
        lines += ["RewriteRule ^(unclosed /x"] * (number < BROKEN)
        folder = root / f"group-{number % 40}" / name
        folder.mkdir(parents=True)
        (folder / ".htaccess").write_text("\n".join(lines) + "\n")
    return count


def run_tree(results: Results) -> None:
    with tempfile.TemporaryDirectory() as folder:
        count = write_tree(Path(folder))
        started = time.perf_counter()
        with uvicorn({"document_root": folder, "htaccess": True}) as server:
            assert fetch(server.port, "/group-7/vocab-7/x")[0] == 303
            took = time.perf_counter() - started
            statuses = [fetch(server.port, f"/group-{n % 40}/vocab-{n}/x")[0] for n in range(FOLDERS)]
            memory = psutil.Process(server.pid).memory_info().rss / 1e6
    assert statuses == [500] * BROKEN + [303] * (FOLDERS - BROKEN)
    what = f"{FOLDERS:,} `.htaccess` files, {count:,} rules: from starting uvicorn to the first answer"
    results.target(what, "5 s, 200 MB", f"{took:.1f} s, {memory:.0f} MB", took <= 5 and memory < 200)
