"""Turns a decision into a changed scope, a response, or a proxied request."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from .asgi.calls import Call
from .asgi.frameworks import own_root_path
from .asgi.lifespan import Lifespan, refuse_to_start
from .asgi.responses import send_status, through_filters
from .base.interrupts import Pending
from .decision import Decision
from .engine import Engine, FilePath
from .maps.base import MapLike

if TYPE_CHECKING:
    import httpx
    from starlette.types import ASGIApp, Receive, Scope, Send

    from .proxy import Proxy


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
        }
        given = {name: value for name, value in offered.items() if value is not None}
        try:
            if engine is not None and given:
                raise TypeError(f"with engine=, pass {', '.join(given)} to the Engine instead")
            engine = engine or Engine(**given)
            self._runtime = engine._runtime
            self._proxy_transport = proxy_transport or engine._proxy_transport
        except Exception as error:  # under add_middleware, raising here would not stop the server
            self._error = error

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if self._error is not None or scope["type"] not in ("http", "websocket"):
            await self._other(scope, receive, send)
            return
        if self._root_path:
            scope["root_path"] = self._root_path
        try:
            decision: Decision | None = self._runtime.decide_now(scope, self.app)
        except Pending:
            decision = None
        if decision is None:
            decision = await self._runtime.decide(scope, self.app)
        info = scope["rewrite"] = decision._info
        request = info._request

        if decision.status is not None:
            send = through_filters(send, request, "own") if request.layer.filters else send
            await send_status(scope, send, decision.status, decision.response_headers, decision.location or None)
        elif decision.url is not None:
            send = through_filters(send, request, "upstream") if request.layer.filters else send
            await self._upstream().forward(decision, scope, receive, send)
        else:
            if request.layer.filters:
                send = through_filters(send, request, "application")
            if decision.action == "pass" and not (
                decision.response_headers or decision.content_type or request.client.changes
            ):
                await self.app(scope, receive, send)
                return
            call = Call(decision, scope, send)
            try:
                await self.app(call.scope, receive, call.send)
            finally:
                call.write_back()

    async def _other(self, scope: Scope, receive: Receive, send: Send) -> None:
        if self._error is not None:
            error = self._error.with_traceback(None)
            if scope["type"] == "lifespan":
                await refuse_to_start(error, receive, send)
            raise error
        if scope["type"] == "lifespan":
            await Lifespan(receive, send, self._runtime.open, self._close).run(self.app, scope)
        else:
            await self.app(scope, receive, send)

    def _upstream(self) -> Proxy:
        if self._proxy is None:
            from .proxy import Proxy

            self._proxy = Proxy(self._proxy_transport)
        return self._proxy

    async def _close(self) -> None:
        await self._runtime.close()
        if self._proxy is not None:
            await self._proxy.close()
