"""asgi-rewrite serve."""

from __future__ import annotations

import contextlib
import json
import logging
import os
import signal
import socket
from collections.abc import Iterator
from typing import Any

import click
from starlette.types import ASGIApp

from ..asgi.files import PlainFiles, SiteFiles
from ..config.diagnostics import ConfigError
from ..engine import Engine
from ..log import logger
from ..middleware import RewriteMiddleware
from ..request.client import CONNECTED
from . import output
from .setup import Setup, custom_map, imported

_PLAN = "ASGI_REWRITE_SERVE"  # a worker is a fresh interpreter, and finds in this variable what to run


def run(setup: Setup, app: str | None, reload: bool, server: dict[str, Any]) -> None:
    """`server` holds uvicorn's options."""
    try:
        import uvicorn
    except ImportError:
        raise click.UsageError("serve needs uvicorn: pip install 'asgi-rewrite[serve]'") from None
    trusted = None
    if "remoteip" in setup.arguments["modules"]:  # then, as in Apache, no peer is believed unless someone says so
        named = server["forwarded_allow_ips"] or os.environ.get("FORWARDED_ALLOW_IPS")
        if server["proxy_headers"] or (named and server["proxy_headers"] is None):
            trusted = named or "127.0.0.1,::1"
        server["proxy_headers"] = False
    server["proxy_headers"] = server["proxy_headers"] is not False
    served = _application(app, bool(setup.arguments["modules"]))
    _start_logging(logging.INFO)
    try:
        engine = Engine(**setup.arguments, reload=reload)
    except ConfigError as error:
        output.failures(error.args[0], as_json=False)
        raise SystemExit(1) from None
    try:
        if server["workers"] == 1:
            uvicorn.run(_behind(trusted, RewriteMiddleware(served, engine=engine)), **server)
            return
        del engine  # it was only to check the rules
        options = setup.arguments | {"maps": setup.map_flags, "modules": sorted(setup.arguments["modules"])}
        os.environ[_PLAN] = json.dumps([options | {"reload": reload}, app, trusted], default=os.fspath)
        with _failing_unless_told_to_stop():
            uvicorn.run(f"{__name__}:{worker.__name__}", factory=True, **server)
    except SystemExit as stop:
        raise SystemExit(1 if stop.code else 0) from None


def worker() -> Any:
    """If the rules have broken since they were checked, its lifespan fails."""
    options, app, trusted = json.loads(os.environ.pop(_PLAN))
    served, maps = _application(app, bool(options["modules"])), dict(map(custom_map, options.pop("maps")))
    _start_logging(logging.CRITICAL)  # the findings have been shown once
    middleware = RewriteMiddleware(served, maps=maps, **options)
    logger.setLevel(logging.INFO)
    return _behind(trusted, middleware)


def _behind(trusted: str | None, app: Any) -> Any:
    """uvicorn's reading of forwarded headers, with a note of the real peer for RemoteIPHeader to start from."""
    from uvicorn.middleware.proxy_headers import ProxyHeadersMiddleware

    if trusted is None:
        return app
    forwarding = ProxyHeadersMiddleware(app, trusted)

    async def noting_the_peer(scope: Any, receive: Any, send: Any) -> None:
        scope[CONNECTED] = scope.get("client")
        await forwarding(scope, receive, send)

    return noting_the_peer


def _application(reference: str | None, has_modules: bool) -> ASGIApp:
    if not reference:
        return SiteFiles() if has_modules else PlainFiles()
    app: ASGIApp = imported(reference, "--app")
    if not callable(app) or ":" not in reference:
        raise click.BadParameter(f"{reference} is not an ASGI application; write it like main:app", param_hint="--app")
    return app


def _start_logging(level: int) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("%(levelname)s: %(message)s"))
    logger.addHandler(handler)
    logger.setLevel(level)


@contextlib.contextmanager
def _failing_unless_told_to_stop() -> Iterator[None]:
    """uvicorn returns as if all were well when a worker cannot start, and keeps the signal handlers to itself."""
    heard, told = socket.socketpair()
    with heard, told:
        told.setblocking(False)
        before = signal.set_wakeup_fd(told.fileno(), warn_on_full_buffer=False)
        try:
            yield
        finally:
            signal.set_wakeup_fd(before)
        told.shutdown(socket.SHUT_WR)
        signals = b"".join(iter(lambda: heard.recv(4096), b""))
    if not any(getattr(signal, name, 0) in signals for name in ("SIGINT", "SIGTERM", "SIGBREAK")):
        raise SystemExit(1)
