"""A map in use: opened when needed, held to a time limit, and failing closed."""

from __future__ import annotations

from typing import TYPE_CHECKING

import anyio

from ..base.interrupts import Failure
from ..base.loops import PerLoop
from ..base.problems import Origin
from ..base.urls import printable, to_text
from ..log import logger
from ..request.journal import MUST_AWAIT, Trust, Unready
from .base import QuickMap, RewriteMap, as_given, as_value
from .context import asking

if TYPE_CHECKING:
    from starlette.types import Scope


class MapHandle:
    def __init__(self, name: str, provider: RewriteMap, timeout: float, origin: Origin | None = None) -> None:
        self.name = name
        self.origin = origin or Origin(f"<{name}>")  # the line that declares it
        self.provider = provider
        self.trust = provider._trust
        self._quick = provider if isinstance(provider, QuickMap) else None
        self._may_read_scope = self._quick is not None and self.trust is Trust.UNKNOWN
        self._timeout = timeout
        self._opened = PerLoop(provider.open, self._close)
        self._busy = 0
        self._retired = False

    def asks_the_same_as(self, other: MapHandle) -> bool:
        return as_given(self.provider) is as_given(other.provider)

    def peek(self, key: bytes, scope: Scope) -> bytes | Unready | None:
        token = asking.set(scope) if self._may_read_scope else None
        try:
            return MUST_AWAIT if self._quick is None else self._quick._peek(key)
        except Exception as error:
            raise self._failure(error) from self._bug(error)
        finally:
            if token is not None:
                asking.reset(token)

    async def fetch(self, key: bytes, scope: Scope) -> bytes | None:
        self._busy += 1
        try:
            with anyio.move_on_after(self._timeout):
                await self._opened.get()
                token = asking.set(scope)
                try:
                    return as_value(await self.provider.lookup(to_text(key)))
                finally:
                    asking.reset(token)
        except Exception as error:
            raise self._failure(error) from self._bug(error)
        finally:
            self._busy -= 1
            if self._retired and not self._busy:
                await self._opened.close_everywhere()
        raise Failure(503, f"map {self.name} gave no answer within {self._timeout:g} s")

    def _failure(self, error: Exception) -> Failure:
        return Failure(503, f"map {self.name} failed: {type(error).__name__}: {str(error)[:500]}")

    def _bug(self, error: Exception) -> Exception | None:
        """What to log with a traceback. A dead database or program is worth one line."""
        return error if self.provider._runs_users_code() else None

    async def open(self) -> None:
        self._retired = False
        with anyio.move_on_after(self._timeout):
            await self._opened.get()
            return
        raise TimeoutError(f"map {self.name} did not open within {self._timeout:g} s")

    async def close(self) -> None:
        await self._opened.close()

    async def retire(self) -> None:
        """Closes the map in every loop, once the look-ups under way have their answers."""
        self._retired = True
        if not self._busy:
            await self._opened.close_everywhere()

    async def _close(self, _: None) -> None:
        try:
            with anyio.fail_after(self._timeout):
                await self.provider.close()
        except Exception as error:
            logger.error("map %s failed to close: %s", self.name, printable(repr(error)), exc_info=self._bug(error))
