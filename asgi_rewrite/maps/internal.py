"""int: maps."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from urllib.parse import unquote_to_bytes

from ..base.problems import Invalid, did_you_mean
from ..base.urls import escape_path
from .base import PureFunction

Functions = Mapping[str, Callable[[bytes], bytes]]

FUNCTIONS: Functions = {
    "tolower": bytes.lower,
    "toupper": bytes.upper,
    "escape": escape_path,
    "unescape": lambda text: unquote_to_bytes(text).partition(b"\0")[0],
}


def internal_map(name: str, functions: Functions = FUNCTIONS) -> PureFunction:
    if name not in functions:
        raise Invalid(f"unknown function int:{name}", did_you_mean(name, functions) or f"use {', '.join(functions)}")
    return PureFunction(functions[name])
