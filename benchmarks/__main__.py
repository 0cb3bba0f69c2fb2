"""Measures the parts that are named, or all, and writes their figures into docs/performance.md.

The exit status is 0 if every target was met, 1 if one was missed, and 2 if a part could not be measured.
"""

from __future__ import annotations

import argparse
import logging
import os
import platform
import re
import subprocess
import sys
import sysconfig
import time
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path

from asgi_rewrite import ConfigError

from . import against_apache, cases, cost, holding, in_process, loading, page, small_file, tables, throughput, tree
from .results import CannotMeasure, Results
from .servers import program
from .settings import Settings

PAGE = Path(__file__).parent.parent / "docs" / "performance.md"
PARTS: dict[str, Callable[[Results, Settings], None]] = {  # in the order of the page
    "cost": cost.run_files,
    "apache": against_apache.run,
    "short-lists": cost.run_short_lists,
    "steps": cost.run_steps,
    "modules": cost.run_modules,
    "small-file": small_file.run,
    "long-lists": in_process.run,
    "servers": throughput.run_lists,
    "loading": loading.run,
    "tree": tree.run,
    "tables": tables.run,
    "proxy": throughput.run_proxy,
    "holding": holding.run,
}


def machine() -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    optimised = "--enable-optimizations" in (sysconfig.get_config_var("CONFIG_ARGS") or "")
    software = [
        f"CPython {platform.python_version()} (built {'with' if optimised else 'without'} optimisations)",
        f"uvicorn {version('uvicorn')}",
        f"Starlette {version('starlette')}",
    ]
    for name in ("apache2", "nginx"):
        try:
            banner = subprocess.run([program(name), "-v"], capture_output=True, text=True)
        except CannotMeasure:
            continue  # the parts that need it say so
        software.append(" ".join(re.findall(r"(\w+)/([\d.]+)", banner.stdout + banner.stderr)[0]))
    return f"{os.cpu_count()} cores of {model[1] if model else platform.machine()}, with {', '.join(software)}"


def _choices() -> tuple[list[str], Settings]:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--cases", type=Path, metavar="DIR", help="a folder of cases to run beside the bundled ones")
    parser.add_argument("--quick", action="store_true", help="short, rough runs, which leave the page alone")
    arguments = parser.parse_intermixed_args()
    if unknown := [name for name in arguments.parts if name not in PARTS]:
        parser.error(f"no such part: {', '.join(unknown)}. There are {', '.join(PARTS)}")
    sets = {}
    if arguments.cases:
        try:
            given = cases.read(arguments.cases)
        except ValueError as error:
            parser.error(str(error))
        sets["public" if all("source" in case.table for case in given) else "given"] = given
    return arguments.parts or list(PARTS), Settings(sets | {"bundled": cases.read(cases.BUNDLED)}, arguments.quick)


def main() -> int:
    parts, settings = _choices()
    logging.disable()
    missed, failed = False, []
    for name in parts:
        results, started = Results(), time.monotonic()
        try:
            PARTS[name](results, settings)
        except (CannotMeasure, ConfigError) as error:
            failed.append(f"{name} was not measured: {error}")
            print(failed[-1], file=sys.stderr, flush=True)
            continue
        print(f"{name} took {time.monotonic() - started:.0f} s\n", flush=True)
        missed |= results.missed
        if not settings.quick:
            page.record(PAGE, list(PARTS), name, results, machine())
    if failed and len(parts) > 1:  # again, since it has scrolled away
        print(*failed, sep="\n", file=sys.stderr)
    return 2 if failed else int(missed)


if __name__ == "__main__":
    sys.exit(main())
