"""The flags of `serve` that go to uvicorn, under uvicorn's own names."""

from __future__ import annotations

import ipaddress

import click

from .setup import Command


def _peers(context: click.Context, parameter: click.Parameter, text: str | None) -> str | None:
    """uvicorn takes a misspelt address for a name, which then matches no peer."""
    for peer in () if text in (None, "", "*") else str(text).split(","):
        try:
            ipaddress.ip_network(peer.strip())
        except ValueError as error:
            raise click.BadParameter(f"{error}; write it like 10.0.0.0/8,192.0.2.1, or * alone") from None
    return text


def _prefix(context: click.Context, parameter: click.Parameter, text: str) -> str:
    if text and not (text.startswith("/") and text.isascii()):
        raise click.BadParameter("write it like /shop, in ASCII")
    return text.rstrip("/")


_OPTIONS = (
    click.option("--host", default="127.0.0.1", show_default=True, help="The address to listen on."),
    click.option("--port", type=click.IntRange(0, 65535), default=8000, show_default=True),
    click.option("--uds", type=click.Path(dir_okay=False), help="Listen on this Unix socket instead."),
    click.option("--workers", type=click.IntRange(1), default=1, metavar="N", help="Processes.  [default: 1]"),
    click.option(
        "--proxy-headers/--no-proxy-headers",
        default=None,
        help="Take the client and scheme from a trusted peer's X-Forwarded-For and -Proto."
        "  [default: on, but with the module remoteip only if you name the trusted peers]",
    ),
    click.option(
        "--forwarded-allow-ips",
        callback=_peers,
        metavar="ADDRESS,...",
        help="The trusted peers: addresses, networks or *.  [default: $FORWARDED_ALLOW_IPS, or this machine]",
    ),
    click.option("--root-path", default="", callback=_prefix, help="The prefix that a proxy in front takes off."),
    click.option(
        "--timeout-keep-alive",
        type=click.IntRange(0),
        default=5,
        metavar="SECONDS",
        help="How long an idle connection stays open.  [default: 5]",
    ),
    click.option(
        "--timeout-graceful-shutdown",
        type=click.IntRange(0),
        metavar="SECONDS",
        help="How long requests get to finish at shut-down.  [default: no limit]",
    ),
    click.option("--access-log/--no-access-log", default=True, help="Print a line for each request.  [default: on]"),
)


def server_options(command: Command) -> Command:
    for option in reversed(_OPTIONS):
        command = option(command)
    return command
