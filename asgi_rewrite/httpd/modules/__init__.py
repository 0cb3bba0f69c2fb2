"""Apache's modules, one to a file, each with its directives (TABLE), its merging and its hooks (a Part)."""

from __future__ import annotations

import importlib
from collections.abc import Iterable

from ...base.problems import did_you_mean
from ...request.passes import Reader
from ..reader import Entry

NAMES = ("headers", "expires", "mime", "dir", "errors", "alias", "proxy", "remoteip", "auth_basic", "macro")

_ALWAYS = ("core", "blocks", "rewrite", "redirect", "env", "setenvif", "access", "access_compat", "upstream")
_WITH_ANY = ("options", "path_info")
_WHILE_READING = "macro"  # config/ has it


def chosen(names: str | Iterable[str] | None) -> frozenset[str]:
    """The value of the `modules` option."""
    given = names.split(",") if isinstance(names, str) else list(names or ())
    if not all(isinstance(name, str) for name in given):
        raise TypeError('modules is "all", or a list of names')
    wanted = {name.strip() for name in given} - {""}
    for name in sorted(wanted - {*NAMES, "all"}):
        hint = did_you_mean(name.removeprefix("mod_"), NAMES) or f"use all, or some of {', '.join(NAMES)}"
        raise ValueError(f"unknown module {name!r} ({hint})")
    return frozenset(NAMES if "all" in wanted else wanted)


def table_for(names: frozenset[str]) -> dict[str, Entry]:
    """A module that is switched on may replace a directive of one that always is."""
    table: dict[str, Entry] = {}
    switched_on = [name for name in NAMES if name in names and name != _WHILE_READING]
    for name in (*_ALWAYS, *(_WITH_ANY if names else ()), *switched_on):
        table |= importlib.import_module(f"{__name__}.{name}").TABLE
    return table


def expression_variables(names: frozenset[str]) -> dict[str, Reader]:
    """Those that have a value only if a module is on."""
    return importlib.import_module(f"{__name__}.mime").VARIABLES if "mime" in names else {}
