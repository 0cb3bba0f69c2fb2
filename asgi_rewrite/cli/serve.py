"""asgi-rewrite serve."""

from __future__ import annotations

import logging
from pathlib import Path

import click
from starlette.exceptions import HTTPException
from starlette.staticfiles import StaticFiles
from starlette.types import ASGIApp, Receive, Scope, Send

from ..asgi.responses import send_status
from ..config.diagnostics import ConfigError
from ..engine import Engine
from ..log import logger
from ..middleware import RewriteMiddleware
from . import output
from .setup import Setup


def run(setup: Setup, app: ASGIApp | None, host: str, port: int, reload: bool) -> None:
    try:
        import uvicorn
    except ImportError:
        raise click.UsageError("serve needs uvicorn: pip install 'asgi-rewrite[serve]'") from None
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("%(levelname)s: %(message)s"))
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        engine = Engine(**setup.arguments, reload=reload)
    except ConfigError as error:
        output.failures(error.args[0], as_json=False)
        raise SystemExit(1) from None
    try:
        uvicorn.run(RewriteMiddleware(app or _Files(), engine=engine), host=host, port=port)
    except SystemExit as stop:
        raise SystemExit(1 if stop.code else 0) from None


class _Files:
    """The files under the request's document root, which each virtual host may have of its own; or else 404."""

    def __init__(self) -> None:
        self._by_root: dict[bytes, StaticFiles] = {}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return
        settings = scope["rewrite"]._request.settings
        name = scope["path"].rstrip("/").rpartition("/")[2].lower()
        try:
            if scope["type"] != "http" or not settings.root:
                raise HTTPException(404)
            if name.startswith(".ht") or name in settings.access_files:
                raise HTTPException(403)
            if settings.root not in self._by_root:
                folder = Path(settings.root.decode(errors="surrogateescape"))
                self._by_root[settings.root] = StaticFiles(directory=folder, html=True, check_dir=False)
            await self._by_root[settings.root](scope, receive, send)
        except HTTPException as refusal:
            await send_status(scope, send, refusal.status_code)
