"""PostgreSQL, MySQL and whatever else SQLAlchemy reaches."""

from __future__ import annotations

import asyncio
import re
from collections.abc import Sequence
from typing import Any
from urllib.parse import unquote

import sqlalchemy
from sqlalchemy.exc import ArgumentError, DBAPIError
from sqlalchemy.ext.asyncio import AsyncEngine, create_async_engine

from ..base.loops import PerLoop, current_loop

_ASYNC_DRIVERS = {
    "postgres": "postgresql+psycopg",
    "postgresql": "postgresql+psycopg",
    "mysql": "mysql+aiomysql",
    "mariadb": "mariadb+aiomysql",
}
_CONNECTIONS = 8
_MYSQL_CANNOT_CONVERT = (1267, 1270, 1271, 3854, 3988)  # the first three are "Illegal mix of collations"
_WHILE_BINDING = re.compile(r".*\$[0-9].*").fullmatch  # "unnamed portal parameter $1", in the server's language


class Alchemy:
    def __init__(self, database: str | sqlalchemy.URL | AsyncEngine, around_key: list[str]) -> None:
        self._statement = sqlalchemy.text("(:key)".join(piece.replace(":", "\\:") for piece in around_key))
        self._source = database if isinstance(database, AsyncEngine) else _usable_url(database)
        self._engines = PerLoop(self._start, self._stop)
        self._unfinished: set[asyncio.Task[Sequence[Any]]] = set()

    async def first_column(self, key: str, most: int) -> Sequence[Any]:
        # In a task of its own: a driver that is cancelled first tidies up, which takes long if the server is stuck,
        # and anyio's repeated cancelling would cut that short and cost the pool its connection.
        engine = await self._engines.get()
        task = asyncio.create_task(self._run(engine, key, most))
        self._unfinished.add(task)
        task.add_done_callback(self._forget)
        try:
            await asyncio.wait([task])
        finally:
            task.cancel()
        return task.result()

    def _forget(self, task: asyncio.Task[Sequence[Any]]) -> None:
        self._unfinished.discard(task)
        if not task.cancelled():
            task.exception()

    async def _run(self, engine: AsyncEngine, key: str, most: int, *, may_retry: bool = True) -> Sequence[Any]:
        try:
            async with engine.connect() as connection:
                return (await connection.execute(self._statement, {"key": key})).scalars().fetchmany(most)
        except UnicodeEncodeError as error:
            if error.object[error.start] in key:  # the connection's encoding has no such character
                return []
            raise
        except DBAPIError as error:
            if await self._no_row_can_hold(key, error.orig, engine):
                return []
            if not (error.connection_invalidated and may_retry):
                raise (error.orig or error) from None
        # The server restarted, and SQLAlchemy has now dropped every connection from before.
        return await self._run(engine, key, most, may_retry=False)

    async def _no_row_can_hold(self, key: str, error: Any, engine: AsyncEngine) -> bool:
        """Whether the key does not fit the column's type or encoding. Any other fault must not pass for a miss."""
        if engine.name == "postgresql":
            context = getattr(getattr(error, "diag", None), "context", None) or ""
            return str(getattr(error, "sqlstate", "")).startswith("22") and bool(_WHILE_BINDING(context))
        if key.isascii() or not error.args or error.args[0] not in _MYSQL_CANNOT_CONVERT:
            return False
        await self._run(engine, key.encode("ascii", "replace").decode(), 1)  # raises if the query itself is at fault
        return True

    async def close(self) -> None:
        await self._engines.close()

    async def _start(self) -> AsyncEngine:
        if not isinstance(current_loop(), asyncio.AbstractEventLoop):
            raise RuntimeError("SQLAlchemy runs on asyncio only; on trio, use SQLite or a map of your own")
        if isinstance(self._source, AsyncEngine):
            return self._source
        return create_async_engine(self._source, isolation_level="AUTOCOMMIT", pool_size=_CONNECTIONS, max_overflow=0)

    async def _stop(self, engine: AsyncEngine) -> None:
        if engine is not self._source:
            await engine.dispose()


def _usable_url(database: str | sqlalchemy.URL) -> sqlalchemy.URL:
    try:
        url = sqlalchemy.make_url(database)
        url = url.set(drivername=_ASYNC_DRIVERS.get(url.drivername, url.drivername))
        if url.get_backend_name() in ("mysql", "mariadb") and "charset" not in url.query:
            url = url.update_query_dict({"charset": "utf8mb4"})
        if url.get_driver_name() == "psycopg":
            url = _for_libpq(url)
        create_async_engine(url)  # connects to nothing, but loads the driver
    except ImportError as error:
        raise ValueError(f"the driver is missing: pip install 'asgi-rewrite[sql]' ({error})") from None
    except (ArgumentError, sqlalchemy.exc.InvalidRequestError) as error:
        raise ValueError(f"not the URL of a database with an async driver, nor an async engine: {error}") from None
    return url


def _for_libpq(url: sqlalchemy.URL) -> sqlalchemy.URL:
    if url.host and url.host.upper().startswith("%2F"):  # a socket's folder, which SQLAlchemy leaves escaped
        url = url.set(host=unquote(url.host))
    if "client_encoding" not in str(url.query):  # else an SQL_ASCII database gives bytes, which SQLAlchemy fails on
        url = url.update_query_dict({"client_encoding": "utf8"})
    return url
