"""Arguments and exit codes: 0 fine, 1 findings or failures, 2 wrong usage."""

from __future__ import annotations

import io
import sys
from collections.abc import Awaitable
from pathlib import Path
from typing import Any, TypeVar

import anyio
import click

from .. import dialects
from ..config.report import Report
from ..lint import names
from ..runtime.visits import Browser
from . import check, check_report, code, expectations, explain, output, replay_command, testing
from .replay_command import LogOptions, with_log_options
from .server_options import server_options
from .setup import Command, Setup, imported, with_many_rules, with_rules

T = TypeVar("T")

_json = click.option("--json", "as_json", is_flag=True, help="Print JSON, for tools.")


def _request_options(command: Command) -> Command:
    for option in (
        click.option("--host", help="The host for a bare path.  [default: the first ServerName, or localhost]"),
        click.option("--client", default="127.0.0.1", show_default=True, help="The client's address."),
        click.option("--root-path", default="", help="The ASGI root_path."),
        click.option("--app", metavar="MODULE:APP", help="For %{ASGI:route}. It is not called."),
    ):
        command = option(command)
    return command


def _browser(setup: Setup, as_json: bool, app: str | None, **request: Any) -> Browser:
    return Browser(setup.sound_runtime(as_json), app=app and imported(app, "--app"), **request)


def _run(browser: Browser, work: Awaitable[T]) -> T:
    async def then_close_maps() -> T:
        try:
            return await work
        finally:
            await browser.runtime.close()

    return anyio.run(then_close_maps)


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(package_name="asgi-rewrite")
def main() -> None:
    """Check, explain, test and serve mod_rewrite rules.

    RULES is a rule file, a .htaccess, a document root, or a redirect table (.csv, .tsv, .xlsx).
    """
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


@main.command("check")
@with_many_rules
@click.option("--app", metavar="MODULE:APP", help="Find a table's new URLs that no route takes. It is not called.")
@click.option("--ignore", multiple=True, metavar="NAME,...", help="Leave out the warnings with these names.")
@click.option("--format", "form", type=click.Choice([*check_report.FORMATS]), help="[default: text]")
@_json
def check_command(
    setups: list[Setup], app: str | None, ignore: tuple[str, ...], form: str | None, as_json: bool
) -> None:
    """Find errors and likely mistakes."""
    if as_json and form not in (None, "json"):
        raise click.UsageError(f"--json and --format {form} contradict each other")
    ignored = ",".join(ignore).replace(",", " ").split()
    for problem in filter(None, map(names.objection, ignored)):
        raise click.BadParameter(problem, param_hint="--ignore")
    checked = check.run(setups, ignored, app and imported(app, "--app"))
    check_report.FORMATS["json" if as_json else form or "text"](checked)
    sys.exit(1 if checked.findings else 0)


@main.command("code")
@with_rules
def code_command(setup: Setup) -> None:
    """Print the Python that the rules are compiled to."""
    code.run(setup.sound_runtime(as_json=False))


@main.command("explain")
@with_rules
@click.argument("url")
@click.option("-X", "--request", "method", default="GET", metavar="METHOD")
@click.option("-H", "--header", "headers", multiple=True, metavar="'NAME: VALUE'")
@click.option("-L", "--location", "follow", is_flag=True, help="Follow redirects that stay within the rules.")
@click.option("--all", "unfolded", is_flag=True, help="Show every rule that did not match.")
@_request_options
@_json
def explain_command(
    setup: Setup, url: str, method: str, headers: tuple[str, ...], follow: bool, unfolded: bool, **rest: Any
) -> None:
    """Show a request's way through the rules. URL is a path or a whole URL."""
    browser = _browser(setup, **rest)
    try:
        visit = browser.visit(url, method, headers)
    except ValueError as error:
        raise click.UsageError(str(error)) from None
    fine = _run(browser, explain.run(browser, visit, follow=follow, fold=not unfolded, as_json=rest["as_json"]))
    sys.exit(0 if fine else 1)


@main.command("test")
@with_rules
@click.argument("cases", nargs=-1, required=True, type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.option("--max-hops", type=click.IntRange(1), metavar="N", help="Fail a case that takes more redirects.")
@click.option("--require-coverage", is_flag=True, help="Fail if there is a rule that no case reaches.")
@_request_options
@_json
@with_log_options
def test_command(
    setup: Setup,
    cases: tuple[Path, ...],
    logs: LogOptions | None,
    max_hops: int | None,
    require_coverage: bool,
    **rest: Any,
) -> None:
    """Run the expectations in CASES, a line each: /old 301 /new. Or replay Apache's access logs."""
    browser, report = _browser(setup, **rest), Report()
    if logs is not None:
        sys.exit(_run(browser, replay_command.run(browser, cases, logs, rest["as_json"], require_coverage)))
    expected = expectations.read(cases[0], browser, report)
    if failures := report.failures():
        output.failures(failures, rest["as_json"])
        sys.exit(2)
    for found in report.ordered():
        output.finding(found, err=True)
    outcome = _run(browser, testing.run(browser, expected, max_hops))
    if rest["as_json"]:
        output.json(testing.as_json(outcome))
    else:
        testing.show(outcome)
    sys.exit(1 if outcome.failed or (require_coverage and outcome.unreached) else 0)


@main.command("serve")
@with_rules
@click.option("--app", metavar="MODULE:APP", help="[default: the document root's files, or nothing]")
@click.option("--reload", is_flag=True, help="Follow edits to the rules.")
@server_options
def serve_command(setup: Setup, app: str | None, reload: bool, **server: Any) -> None:
    """Run the rules on uvicorn."""
    from . import serve

    serve.run(setup, app, reload, server)


@main.command("play")
@click.argument("rules", required=False, type=click.Path(exists=True, path_type=Path))
@click.option("--dialect", type=click.Choice(dialects.NAMES), default="apache", show_default=True)
@click.option("--document-root", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--htaccess", is_flag=True, help="Read the .htaccess files under the document root.")
@click.option("--modules", default="", metavar="all|NAME,...", help="Those that start switched on.")
@click.option("--port", type=click.IntRange(0, 65535), default=0, help="[default: any that is free]")
@click.option("--no-browser", is_flag=True, help="Only print the page's URL.")
def play_command(port: int, no_browser: bool, **site: Any) -> None:
    """Try rules and URLs in the browser. RULES is never changed."""
    from . import playing

    playing.run(site, port, open_browser=not no_browser)
