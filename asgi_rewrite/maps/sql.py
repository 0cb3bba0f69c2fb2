"""SQL maps: dbd:, fastdbd: and SQLMap."""

from __future__ import annotations

import os
import random
import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol
from urllib.parse import unquote

from ..config.text import is_utf8
from .base import RewriteMap

if TYPE_CHECKING:
    from sqlalchemy import URL
    from sqlalchemy.ext.asyncio import AsyncEngine

MOST_ROWS = 1000

_QUERY_TOKEN = re.compile(r"%%|'%s'|%s|(?<![:\w]):key\b")
_NUMBER_TOKEN = re.compile(r"%%|%(?:hh?|ll?)?[du]\b")  # apr-util's; beside a %s it can only be a remainder
_SQLITE_URL = re.compile(r"sqlite3?(?:\+\w+)?:///([^?]+)")


class Database(Protocol):
    async def first_column(self, key: str, most: int) -> Sequence[Any]: ...

    async def close(self) -> None: ...


class SQLMap(RewriteMap):
    """Runs `query` with the key bound to `%s` or `:key`, and answers with the first column.

    `database` is a URL, or the application's own SQLAlchemy async engine, which stays the application's to dispose of.
    """

    def __init__(self, database: str | URL | AsyncEngine | os.PathLike[str], query: str) -> None:
        around_key = _split_at_key(query, _QUERY_TOKEN) or _split_at_key(query, _NUMBER_TOKEN)
        if not around_key:
            raise ValueError("the query has no %s for the key")
        self._database: Database
        if isinstance(database, str) and (found := _SQLITE_URL.match(database)):
            database = Path(unquote(found[1]))
        if isinstance(database, os.PathLike):
            from .sqlite import SQLite  # its library takes a megabyte

            self._database = SQLite(Path(database), around_key)
        else:
            try:
                from .alchemy import Alchemy
            except ImportError as error:
                raise ValueError(f"this database needs the extra: pip install 'asgi-rewrite[sql]' ({error})") from None
            self._database = Alchemy(database, around_key)

    async def lookup(self, key: str) -> str | None:
        if not is_utf8(key) or "\0" in key:  # no text column holds it, and drivers refuse it
            return None
        rows = await self._database.first_column(key, MOST_ROWS)
        value = random.choice(rows) if rows else None  # of several rows, Apache also takes one at random
        if isinstance(value, bytes | memoryview):
            return bytes(value).decode("utf-8", "surrogateescape")
        return None if value is None else str(value)

    async def close(self) -> None:
        await self._database.close()


def _split_at_key(query: str, tokens: re.Pattern[str]) -> list[str]:
    """The SQL on either side of each place where the key goes; empty if there is none."""
    pieces, at = [""], 0
    for token in tokens.finditer(query):
        pieces[-1] += query[at : token.start()]
        at = token.end()
        if token[0] == "'%s'":
            raise ValueError("the key is a bound parameter: write %s without quotes")
        if token[0] == "%%" or "".join(pieces).count("'") % 2:
            pieces[-1] += token[0].replace("%%", "%")
        else:
            pieces.append("")
    pieces[-1] += query[at:]
    return pieces if len(pieces) > 1 else []
