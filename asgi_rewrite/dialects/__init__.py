"""The dialects. Each module holds what differs from Apache, behind one `load` function."""

from __future__ import annotations

import gc
import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

from ..base.problems import did_you_mean
from ..config.report import Report
from ..httpd.loading import Loaded, Options
from ..tables import sources
from .hints import suggest

NAMES = ("apache", "tomcat", "helicon")


def load(options: Options, last: Loaded | None = None) -> Loaded:
    """Raises for no fault in the configuration: those are in the result's reports. `last` is from the same table."""
    if options.dialect not in NAMES:
        hint = did_you_mean(options.dialect, NAMES) or f"use one of {', '.join(NAMES)}"
        raise ValueError(f"unknown dialect {options.dialect!r} ({hint})")
    module = importlib.import_module(f"{__name__}.{options.dialect}")
    with _collector_paused():
        report = Report(partial(suggest, options.dialect))
        given, before = options.redirects, last.table if last else None
        table = None if given is None else sources.load(given, report, before)
        loaded: Loaded = module.load(replace(options, table=table), report)
    loaded.table = table
    loaded.maps += table.maps if table else ()
    return loaded


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Loading makes many objects and no garbage, and going through them again and again takes a third of the time."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()
