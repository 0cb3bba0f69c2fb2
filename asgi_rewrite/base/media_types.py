"""The type of a file by its name. The table is our own, so the answer is the same on every machine."""

from __future__ import annotations

import functools
from importlib import resources


@functools.cache
def stock_types() -> dict[bytes, bytes]:
    """By extension, in lower case and without its dot."""
    rows = map(bytes.split, resources.files(__package__).joinpath("media_types.txt").read_bytes().splitlines())
    return {extension: row[0] for row in rows for extension in row[1:]}


def extensions(name: bytes) -> list[bytes]:
    """To Apache, each part after a dot is one. Dots at the start of a name do not count."""
    return name.rpartition(b"/")[2].lstrip(b".").lower().split(b".")[1:]


def stock_type(name: bytes) -> bytes | None:
    """That of the last extension that has one."""
    return next(filter(None, map(stock_types().get, reversed(extensions(name)))), None)
