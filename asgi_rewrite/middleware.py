"""Turns a decision into a changed scope, a response, or a proxied request."""

from __future__ import annotations

from collections.abc import Mapping
from time import monotonic
from typing import TYPE_CHECKING, Any

from .asgi.lifespan import Lifespan, refuse_to_start
from .asgi.responses import send_status, with_additions
from .base.interrupts import Pending
from .decision import Decision, lazy_info
from .engine import Engine, FilePath
from .httpd.shortcut import UNTOUCHED
from .maps.base import MapLike

if TYPE_CHECKING:
    import httpx
    from starlette.types import ASGIApp, Receive, Scope, Send

    from .proxy import Proxy

_OURS = ("path", "raw_path", "query_string", "headers")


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
    ) -> None:
        self.app = app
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
        runtime = self._runtime
        loaded = runtime.loaded
        if loaded.shortcut is not None and not (runtime.next_check and monotonic() >= runtime.next_check):
            answer = loaded.shortcut(scope)
            if answer is UNTOUCHED:
                scope["rewrite"] = lazy_info(scope, loaded.site)
                await self.app(scope, receive, send)
                return
            if answer is not None and scope["type"] == "http":
                headers = [(b"content-length", b"0"), (b"location", answer[1])]
                await send({"type": "http.response.start", "status": answer[0], "headers": headers})
                await send({"type": "http.response.body", "body": b""})
                return

        try:
            decision: Decision | None = runtime.decide_now(scope, self.app)
        except Pending:
            decision = None
        if decision is None:
            decision = await runtime.decide(scope, self.app)

        if decision.status is not None:
            await send_status(scope, send, decision.status, decision.response_headers, decision.location or None)
            return
        if decision.url is not None:
            await self._upstream().forward(decision, scope, receive, send)
            return
        if decision.response_headers or decision.content_type is not None:
            send = with_additions(send, decision)
        scope["rewrite"] = decision._info
        if decision.action == "pass":
            await self.app(scope, receive, send)
        else:
            await self._call_rewritten(decision, scope, receive, send)

    async def _call_rewritten(self, decision: Decision, scope: Scope, receive: Receive, send: Send) -> None:
        """On a copy, so that the server logs what the client asked for. Outer readers still get the route."""
        inner = {**scope, "path": decision.path, "raw_path": decision.raw_path, "query_string": decision.query_string}
        if decision.request_headers is not None:
            inner["headers"] = list(decision.request_headers)
        try:
            await self.app(inner, receive, send)
        finally:
            added = inner.copy()
            for key in _OURS:
                added.pop(key, None)
            scope.update(added)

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
