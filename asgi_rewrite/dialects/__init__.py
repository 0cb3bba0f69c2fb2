"""The dialects. Each module holds what differs from Apache, behind one `load` function."""

from __future__ import annotations

import gc
import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from ..base.problems import did_you_mean
from ..config.report import Report
from ..httpd.loading import Loaded, Options
from ..tables import sources
from .hints import suggest

NAMES = ("apache", "tomcat", "helicon")
_MANY_OBJECTS = 10_000


def load(options: Options) -> Loaded:
    """Raises for no fault in the configuration: those are in the result's reports."""
    return load_rules(options).with_table(*load_table(options))


def load_rules(options: Options) -> Loaded:
    if options.dialect not in NAMES:
        hint = did_you_mean(options.dialect, NAMES) or f"use one of {', '.join(NAMES)}"
        raise ValueError(f"unknown dialect {options.dialect!r} ({hint})")
    module = importlib.import_module(f"{__name__}.{options.dialect}")
    with _collector_paused():
        loaded: Loaded = module.load(options, Report(partial(suggest, options.dialect)))
    return loaded


def load_table(options: Options, last: sources.Source | None = None) -> tuple[sources.Source | None, Report]:
    """`last` is what the same file gave before."""
    report = Report()
    with _collector_paused():
        return None if options.redirects is None else sources.load(options.redirects, report, last), report


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Loading makes many objects and no garbage, and going through them again and again takes a third of the time."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            if gc.get_count()[0] > _MANY_OBJECTS:
                gc.collect(1)  # else they are gone through once now, and again during an early request
            gc.enable()
