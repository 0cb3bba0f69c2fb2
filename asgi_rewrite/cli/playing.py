"""asgi-rewrite play."""

from __future__ import annotations

import contextlib
import os
import signal
import threading
import webbrowser
from typing import Any

import click

from ..base.problems import Invalid
from ..httpd.modules import chosen
from ..play.opening import Opening
from ..play.server import PlayServer


def run(site: dict[str, Any], port: int, open_browser: bool) -> None:
    if os.name != "posix":
        raise click.ClickException("play's sandbox needs Linux or macOS; on Windows, run it in WSL")
    try:
        opening = Opening(modules=chosen(site.pop("modules")), **site)
    except ValueError as error:
        raise click.BadParameter(str(error), param_hint="--modules") from None
    try:
        opening()
        server = PlayServer(port, opening)
    except Invalid as problem:
        raise click.ClickException(problem.message + f" ({problem.fix})" * bool(problem.fix)) from None
    except OSError as error:
        raise click.ClickException(f"cannot listen on port {port}: {error.strerror}") from None
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with server, contextlib.suppress(KeyboardInterrupt):
        click.echo(server.url)
        click.echo("Open that in a browser on this machine. Ctrl+C ends it.", err=True)
        if open_browser:  # in a thread, since a browser in the terminal does not return
            threading.Thread(target=webbrowser.open, args=[server.url], daemon=True).start()
        server.serve_forever()
