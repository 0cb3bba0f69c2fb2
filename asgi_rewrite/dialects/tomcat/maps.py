"""Tomcat's RewriteMap: int:, txt:, rnd:, or a class."""

from __future__ import annotations

import codecs
import importlib
import inspect
import re
from collections.abc import Awaitable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from urllib.parse import quote, unquote

import anyio

from ...base.problems import Invalid
from ...base.urls import PATH_SAFE, to_bytes, to_text
from ...maps import text
from ...maps.base import RewriteMap, as_map, settled
from ...maps.followed import FollowedFile, Table
from ...maps.internal import internal_map

_ENTRY = re.compile(rb"^[^\S\n]*([^\s#]+)[^\S\n]+([^\s#][^#\n]*)", re.MULTILINE)


def tomcat_map(source: str, parameters: list[str], folder: Path) -> RewriteMap:
    kind, _, rest = source.partition(":")
    if kind == "int":
        return _internal(rest, parameters)
    if kind in ("txt", "rnd"):
        return FollowedFile(folder / rest, _read_table, text.find_random if kind == "rnd" else dict.get)
    return _instance(source.removeprefix("prg:"), parameters)


def _read_table(path: Path) -> Table:
    return {key: value.rstrip() for block in text.blocks_of(path) for key, value in _ENTRY.findall(block)}


def _internal(name: str, parameters: list[str]) -> RewriteMap:
    """The case maps take a locale, which Python's do not need."""
    charset = parameters[0] if parameters and name.endswith("escape") else "utf-8"
    try:
        "".encode(codecs.lookup(charset).name)
    except (LookupError, ValueError):
        raise Invalid(f"unknown character set {charset}") from None
    errors = "surrogateescape" if codecs.lookup(charset).name == "utf-8" else "replace"
    return internal_map(
        name,
        {
            "tolower": lambda key: to_bytes(to_text(key).lower()),
            "toupper": lambda key: to_bytes(to_text(key).upper()),
            "escape": lambda key: quote(to_text(key), PATH_SAFE, charset, errors).encode(),
            "unescape": lambda key: to_bytes(unquote(to_text(key), charset, errors)).partition(b"\0")[0],
        },
    )


def _instance(path: str, parameters: list[str]) -> RewriteMap:
    module, _, name = path.rpartition(".")
    try:
        instance = getattr(importlib.import_module(module), name)()
    except Exception as error:
        fix = "name a Python class with a lookup method, as package.module.Class"
        raise Invalid(f"cannot make a map of {path}: {type(error).__name__}: {error}", fix) from None
    if not hasattr(instance, "lookup"):
        raise Invalid(f"{path} has no lookup method")
    try:
        if parameters and inspect.isawaitable(pending := instance.set_parameters(*parameters)):
            _finish(pending)
    except Exception as error:
        raise Invalid(f"{path} refused its parameters: {type(error).__name__}: {error}") from None
    return as_map(instance)


def _finish(pending: Awaitable[None]) -> None:
    """In a loop of its own: loading is not async, and may happen while a loop runs in this thread."""
    with ThreadPoolExecutor(1) as worker:
        worker.submit(anyio.run, settled, pending).result()
