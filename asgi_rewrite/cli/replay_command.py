"""The options of asgi-rewrite test that are for access logs, and its exit code for them."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import click

from ..base.urls import to_bytes
from ..runtime.visits import Browser
from . import output, replay_report
from .access_log import is_log
from .replay import Assumptions, Replay
from .setup import Command


class LogOptions(NamedTuple):
    scheme: str | None
    aliases: tuple[str, ...]
    headers: tuple[str, ...]
    from_rules: tuple[int, ...]


def with_log_options(command: Command) -> Command:
    """Gives the command `logs`, which is None if `cases` is a file of cases."""

    @click.option("--scheme", type=click.Choice(["http", "https"]), help="For logs: the requests'.  [default: either]")
    @click.option("--alias", "aliases", multiple=True, metavar="HOST", help="For logs: another name of the host.")
    @click.option(
        "-H", "--header", "headers", multiple=True, metavar="'NAME: VALUE'", help="For logs: in each request."
    )
    @click.option(
        "--from-rules",
        multiple=True,
        type=click.IntRange(200, 599),
        metavar="STATUS",
        help="For logs: a status that the application never gave.",
    )
    @functools.wraps(command)
    def run(*arguments: Any, cases: Sequence[Path], **given: Any) -> None:
        options = LogOptions(*(given.pop(name) for name in LogOptions._fields))
        # Rotation leaves empty logs.
        others = [path for path in cases if not is_log(path) and (len(cases) == 1 or path.stat().st_size)]
        if others and (len(cases) > 1 or any(options)):
            raise click.UsageError(f"{others[0]} is no access log; several files, and options for logs, need those")
        if not others and given["max_hops"]:
            raise click.UsageError("--max-hops is for cases: a log has a line for each hop")
        command(*arguments, cases=cases, logs=None if others else options, **given)

    return run


async def run(browser: Browser, paths: Sequence[Path], options: LogOptions, as_json: bool, coverage: bool) -> int:
    try:
        given = browser.visit("/", "GET", options.headers)
    except ValueError as error:
        raise click.UsageError(str(error)) from None
    headers = [(to_bytes(name), to_bytes(value)) for name, value in given.headers]
    assumed = Assumptions(options.scheme, given.host, options.aliases, headers, frozenset(options.from_rules))
    outcome = await Replay(browser, assumed).run(paths)
    if as_json:
        output.json(replay_report.as_json(outcome))
    else:
        replay_report.show(outcome, assumed)
    if not (outcome.counts["passed"] or outcome.counts["failed"]):
        output.line("no request was replayed; the formats are common, combined and vhost_combined", "error", err=True)
        return 2
    return int(bool(outcome.counts["failed"] or outcome.broken or (coverage and outcome.unreached)))
