"""asgi-rewrite serve."""

from __future__ import annotations

import logging

import click
from starlette.types import ASGIApp

from ..asgi.files import SiteFiles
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
        uvicorn.run(RewriteMiddleware(app or SiteFiles(), engine=engine), host=host, port=port)
    except SystemExit as stop:
        raise SystemExit(1 if stop.code else 0) from None
