"""What a map is."""

from __future__ import annotations

import inspect
from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Mapping
from typing import Any

from ..base.urls import to_bytes, to_text
from ..request.journal import MUST_AWAIT, Trust, Unready

_OUR_MODULES = __name__.partition(".")[0] + "."


class RewriteMap(ABC):
    """Answers `${name:key}`. Subclass it, and pass an instance in `maps`."""

    @abstractmethod
    async def lookup(self, key: str) -> str | None:
        """The value, or None if there is none. Raising, or taking too long, answers the request with 503."""

    async def open(self) -> None:  # noqa: B027
        """Runs before the first look-up in each event loop."""

    async def close(self) -> None:  # noqa: B027
        """Runs at shut-down, or when that event loop ends."""

    _trust = Trust.UNKNOWN

    def _runs_users_code(self) -> bool:
        """If so, an exception may be a bug that its author wants a traceback for."""
        return not type(self).__module__.startswith(_OUR_MODULES)


MapLike = RewriteMap | Mapping[str, str] | Callable[[str], Awaitable[str | None]]


class QuickMap(RewriteMap):
    """A map that can often answer from memory, which spares the request a coroutine."""

    @abstractmethod
    def _peek(self, key: bytes) -> bytes | Unready | None: ...

    async def lookup(self, key: str) -> str | None:
        value = self._peek(to_bytes(key))
        return None if value is None or value is MUST_AWAIT else to_text(value)


class PureFunction(QuickMap):
    _trust = Trust.KEY

    def __init__(self, function: Callable[[bytes], bytes | None]) -> None:
        self._function = function

    def _peek(self, key: bytes) -> bytes | None:
        return self._function(key)


class _Mapping(QuickMap):
    def __init__(self, mapping: Mapping[str, object]) -> None:
        self._mapping = mapping
        self._trust = Trust.TABLE if type(mapping) is dict else Trust.UNKNOWN

    def _peek(self, key: bytes) -> bytes | None:
        return as_value(self._mapping.get(to_text(key)))

    def _runs_users_code(self) -> bool:
        return True


class _Adapter(RewriteMap):
    """For a function, or an object with a `lookup` method; either may be plain or async."""

    def __init__(self, provider: Any) -> None:
        self._provider = provider

    async def lookup(self, key: str) -> str | None:
        value: str | None = await settled(getattr(self._provider, "lookup", self._provider)(key))
        return value

    async def open(self) -> None:
        if hasattr(self._provider, "open"):
            await settled(self._provider.open())

    async def close(self) -> None:
        if hasattr(self._provider, "close"):
            await settled(self._provider.close())

    def _runs_users_code(self) -> bool:
        return True


async def settled(result: Any) -> Any:
    return await result if inspect.isawaitable(result) else result


def as_map(provider: object) -> RewriteMap:
    if isinstance(provider, type):
        raise TypeError(f"a map is an instance, not a class: write {provider.__name__}()")
    if isinstance(provider, RewriteMap) and inspect.iscoroutinefunction(provider.lookup):
        return provider
    if isinstance(provider, Mapping):
        return _Mapping(provider)
    if hasattr(provider, "lookup") or callable(provider):
        return _Adapter(provider)
    raise TypeError(f"a map is a RewriteMap, an async function or a mapping, not {type(provider).__name__}")


def as_given(provider: RewriteMap) -> object:
    """What the user passed to `as_map`, if it may have something to open and close."""
    return provider._provider if isinstance(provider, _Adapter) else provider


def as_value(answer: object) -> bytes | None:
    if answer is None:
        return None
    if isinstance(answer, bool) or not isinstance(answer, str | bytes | int):
        raise TypeError(f"a look-up must give a string or None, not {type(answer).__name__}")
    return (answer if isinstance(answer, bytes) else to_bytes(str(answer))).partition(b"\0")[0]
