"""asgi-rewrite code."""

from __future__ import annotations

from ..runtime.runner import Runtime
from . import output


def run(runtime: Runtime) -> None:
    programs = (program for listing in runtime.loaded.listings for program in listing.programs if program.entries)
    for program in sorted(programs, key=lambda program: program.entries[0].origin[:2]):
        first, last = program.entries[0].origin, program.entries[-1].origin
        output.line(f"# {first}" + f" to {last}" * (last != first), "heading")
        for line in program.listing().split("\n"):
            output.line(line)
        output.line()
