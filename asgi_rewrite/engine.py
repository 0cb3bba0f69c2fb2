"""The public face of the engine."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Self

from .base.problems import Origin
from .decision import Decision
from .httpd.loading import Options
from .httpd.modules import chosen
from .maps.base import MapLike, as_map
from .maps.handle import MapHandle
from .runtime.scopes import scope_for
from .runtime.version import Version
from .runtime.versions import Versions
from .tables.sources import Given
from .trace import Trace

if TYPE_CHECKING:
    import httpx
    from starlette.types import Scope

FilePath = str | os.PathLike[str]
Redirects = FilePath | Mapping[str, str | int | tuple[str, int]] | MapLike


class Engine:
    """Compiles rules now, or raises ConfigError. docs/reference.md describes the options."""

    def __init__(
        self,
        *,
        rules: str | None = None,
        config: FilePath | None = None,
        document_root: FilePath | None = None,
        htaccess: bool = False,
        dialect: str = "apache",
        maps: Mapping[str, MapLike] | None = None,
        map_timeout: float = 5,
        proxy_transport: httpx.AsyncBaseTransport | None = None,
        strict: bool = False,
        reload: bool = False,
        modules: str | Iterable[str] = (),
        redirects: Redirects | None = None,
    ) -> None:
        _check_source(rules, config)
        if rules is None and config is None and redirects is None and not htaccess and not (modules and document_root):
            raise TypeError("pass rules, config, redirects, or document_root with htaccess=True")
        options = Options(
            rules=rules,
            config=None if config is None else Path(config),
            document_root=None if document_root is None else Path(document_root),
            htaccess=htaccess,
            dialect=dialect,
            maps=handles(maps or {}, map_timeout),
            map_timeout=map_timeout,
            strict=strict,
            reload=reload,
            modules=chosen(modules),
            redirects=None if redirects is None else _table(redirects, map_timeout),
        )
        self._versions = Versions(options)
        self._proxy_transport = proxy_transport

    @property
    def _runtime(self) -> Version:
        return self._versions.current

    async def __aenter__(self) -> Self:
        """Opens the maps. Without this, each opens when it is first asked."""
        await self._versions.open()
        return self

    async def __aexit__(self, *exc_info: object) -> None:
        await self._versions.close()

    async def decide(self, scope: Scope) -> Decision:
        """What the rules make of an HTTP or WebSocket scope, which is left as it is."""
        version = await self._versions.latest()
        return await version.decide(scope, None)

    async def explain(
        self, request: Scope | str, *, method: str = "GET", headers: Mapping[str, str] | None = None
    ) -> Trace:
        """The decision for a scope or a URL, with every step on the way to it."""
        scope = scope_for(request, method, (headers or {}).items()) if isinstance(request, str) else request
        version = await self._versions.latest()
        return await version.explain(scope, None)

    def hits(self) -> dict[Origin, int]:
        """How often each line has applied in this process, zeros included. Any thread may ask."""
        return self._versions.hits()

    async def replace(
        self, *, rules: str | None = None, config: FilePath | None = None, redirects: Redirects | None = None
    ) -> None:
        """Compiles off the event loop and swaps at once, or raises ConfigError and keeps the old rules."""
        _check_source(rules, config)
        if rules is None and config is None and redirects is None:
            raise TypeError("pass rules, config or redirects; redirects={} drops the table")
        table = None if redirects is None else _table(redirects, self._runtime.options.map_timeout)
        await self._versions.replace(rules, None if config is None else Path(config), table)


def _table(redirects: Redirects, timeout: float) -> Given:
    if isinstance(redirects, str | os.PathLike):
        return Path(redirects)
    if isinstance(redirects, Mapping):
        return dict(redirects)
    try:
        return MapHandle("redirects", as_map(redirects), timeout)
    except TypeError as error:
        raise TypeError(f"redirects is a path, a mapping or a map; {error}") from None


def _check_source(rules: object, config: object) -> None:
    if rules is not None and config is not None:
        raise TypeError("pass rules or config, not both; one can Include the other")
    if not isinstance(rules, str | None):
        raise TypeError("rules is text; for a file, pass config")


def handles(maps: Mapping[str, object], timeout: float) -> dict[str, MapHandle]:
    if not timeout > 0:
        raise ValueError("map_timeout must be above zero")
    return {name: MapHandle(name, as_map(provider), timeout) for name, provider in maps.items()}
