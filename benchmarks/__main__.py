"""python -m benchmarks [PART...]. A run of every part rewrites the figures and the plot in docs/."""

from __future__ import annotations

import argparse
import os
import platform
import re
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

from . import holding, in_process, loading, plot, throughput
from .results import Results
from .servers import program

DOCS = Path(__file__).parent.parent / "docs"
PARTS = {
    "in-process": in_process.run,
    "servers": throughput.run_lists,
    "front-controller": throughput.run_front_controller,
    "loading": loading.run_lists,
    "tree": loading.run_tree,
    "proxy": throughput.run_proxy,
    "holding": holding.run,
}


def machine() -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    banners = (subprocess.run([program(name), "-v"], capture_output=True, text=True) for name in ("apache2", "nginx"))
    servers = (re.findall(r"(\w+)/([\d.]+)", banner.stdout + banner.stderr)[0] for banner in banners)
    return (
        f"Measured on {os.cpu_count()} cores of {model[1] if model else platform.machine()}, with CPython"
        f" {platform.python_version()}, uvicorn {version('uvicorn')}, Starlette {version('starlette')},"
        f" {' and '.join(map(' '.join, servers))}.\n"
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    chosen = parser.parse_args().parts
    if unknown := set(chosen) - set(PARTS):
        parser.error(f"no such part: {', '.join(unknown)}")
    results = Results()
    returned = {name: PARTS[name](results) for name in chosen or PARTS}
    if not chosen:
        plot.draw(returned["servers"], DOCS / "throughput.png")
        page = DOCS / "performance.md"
        start, end = "<!-- figures -->\n", "<!-- end of figures -->"
        before, _, rest = page.read_text().partition(start)
        page.write_text(f"{before}{start}{machine()}\n{results.markdown()}{end}{rest.partition(end)[2]}")
    return 0 if all(met for *_, met in results.targets) else 1


if __name__ == "__main__":
    sys.exit(main())
