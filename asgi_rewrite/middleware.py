"""Turns a decision into a changed scope, a response, or a proxied request."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from .asgi.calls import Call
from .asgi.error_pages import watched
from .asgi.frameworks import own_root_path
from .asgi.lifespan import Lifespan, refuse_to_start
from .asgi.responses import send_status
from .base.interrupts import Pending
from .decision import decision_of, info_of
from .engine import Engine, FilePath, Redirects
from .maps.base import MapLike
from .request.passes import Pass

if TYPE_CHECKING:
    import httpx
    from starlette.types import ASGIApp, Receive, Scope, Send

    from .proxy import Proxy

_REQUESTS = ("http", "websocket")


class RewriteMiddleware:
    """Takes an `engine`, or the options to make one."""

    def __init__(
        self,
        app: ASGIApp,
        *,
        engine: Engine | None = None,
        rules: str | None = None,
        config: FilePath | None = None,
        document_root: FilePath | None = None,
        htaccess: bool | None = None,
        dialect: str | None = None,
        maps: Mapping[str, MapLike] | None = None,
        map_timeout: float | None = None,
        proxy_transport: httpx.AsyncBaseTransport | None = None,
        strict: bool | None = None,
        reload: bool | None = None,
        modules: str | Iterable[str] | None = None,
        redirects: Redirects | None = None,
    ) -> None:
        self.app = app
        self._root_path = own_root_path(app)
        self._error: Exception | None = None
        self._proxy: Proxy | None = None
        offered: dict[str, Any] = {
            "rules": rules,
            "config": config,
            "document_root": document_root,
            "htaccess": htaccess,
            "dialect": dialect,
            "maps": maps,
            "map_timeout": map_timeout,
            "strict": strict,
            "reload": reload,
            "modules": modules,
            "redirects": redirects,
        }
        given = {name: value for name, value in offered.items() if value is not None}
        try:
            if engine is not None and given:
                raise TypeError(f"with engine=, pass {', '.join(given)} to the Engine instead")
            engine = engine or Engine(**given)
            self._engine, self._versions = engine, engine._versions
            self._proxy_transport = proxy_transport or engine._proxy_transport
        except Exception as error:  # under add_middleware, raising here would not stop the server
            self._error = error
        self._ready_for = () if self._error or self._root_path else _REQUESTS

    @property
    def engine(self) -> Engine:
        """The one that it was given, or made from its options."""
        if self._error is not None:
            raise self._error.with_traceback(None)
        return self._engine

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] not in self._ready_for:
            if self._error is not None or scope["type"] not in _REQUESTS:
                await self._other(scope, receive, send)
                return
            scope["root_path"] = self._root_path
        app, version = self.app, self._versions.current
        try:
            request: Pass | None = version.run_now(scope, app)
        except Pending:
            request = None
        if request is None:
            version = await self._versions.latest()
            request = await version.run(scope, app)
        info = scope["rewrite"] = info_of(request)
        outcome = request.outcome
        action = outcome.action

        if request.layer.sees_responses:
            send = watched(self, version, request, scope, receive, send)
        if action == "pass" and not (outcome.adds or request.client.changes):
            await app(scope, receive, send)
        elif action == "respond":
            await send_status(
                scope, send, outcome.status, outcome.response_headers() if outcome.adds else (), outcome.location
            )
        elif action == "proxy":
            await self._forward(request, scope, receive, send)
        else:
            call = Call(request, scope, send)
            try:
                await app(call.scope, receive, call.screened() if outcome.adds and outcome.screen else call.send)
            finally:
                call.write_back()
        info._request = None

    async def _forward(self, request: Pass, scope: Scope, receive: Receive, send: Send) -> None:
        if status := await self._upstream().forward(decision_of(request), scope, receive, send):
            request.outcome.author = "own"
            await send_status(scope, send, status, request.outcome.response_headers())

    async def _other(self, scope: Scope, receive: Receive, send: Send) -> None:
        if self._error is not None:
            error = self._error.with_traceback(None)
            if scope["type"] == "lifespan":
                await refuse_to_start(error, receive, send)
            raise error
        if scope["type"] == "lifespan":
            await Lifespan(receive, send, self._versions.open, self._close).run(self.app, scope)
        else:
            await self.app(scope, receive, send)

    def _upstream(self) -> Proxy:
        if self._proxy is None:
            from .proxy import Proxy

            self._proxy = Proxy(self._proxy_transport)
        return self._proxy

    async def _close(self) -> None:
        await self._versions.close()
        if self._proxy is not None:
            await self._proxy.close()
