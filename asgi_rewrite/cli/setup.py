"""The options that every command shares, and loading rules with them."""

from __future__ import annotations

import functools
import logging
import os
import pkgutil
import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import click

from .. import dialects
from ..engine import handles
from ..httpd.loading import Options
from ..httpd.modules import NAMES, chosen
from ..log import logger
from ..runtime.runner import Runtime
from ..tables.loading import SUFFIXES
from . import output

Command = Callable[..., None]

_MOST_SHOWN = 5


@dataclass(frozen=True)
class Setup:
    arguments: dict[str, Any]  # for Engine
    map_flags: tuple[str, ...] = ()  # as they were written, for another process

    def runtime(self) -> Runtime:
        """Whatever is wrong with the rules."""
        maps = handles(self.arguments["maps"], self.arguments["map_timeout"])
        options = replace(Options(**self.arguments), maps=maps)
        logger.setLevel(logging.CRITICAL)  # reports and traces say it all
        return Runtime(options, dialects.load(options))

    def sound_runtime(self, as_json: bool) -> Runtime:
        """Exits if the rules do not load."""
        runtime = self.runtime()
        if failures := runtime.loaded.failures(runtime.options):
            output.failures(failures, as_json)
            raise SystemExit(1)
        findings = runtime.loaded.findings().ordered()
        for found in findings[:_MOST_SHOWN]:
            output.finding(found, err=True)
        if len(findings) > _MOST_SHOWN:
            output.line(f"and {len(findings) - _MOST_SHOWN:,} more, which `asgi-rewrite check` shows", err=True)
        return runtime


def imported(reference: str, option: str) -> Any:
    try:
        return pkgutil.resolve_name(reference)
    except Exception as error:
        raise click.BadParameter(f"cannot import {reference}: {error!r}", param_hint=option) from None


def custom_map(setting: str) -> tuple[str, Any]:
    name, equals, reference = setting.partition("=")
    if not (name and equals and ":" in reference):
        raise click.BadParameter(f"{setting!r} is not NAME=module:object", param_hint="--map")
    provider = imported(reference, "--map")
    try:
        provider = provider() if isinstance(provider, type) else provider
        handles({name: provider}, 1)
    except Exception as error:
        raise click.BadParameter(f"{reference} is not usable: {error}", param_hint="--map") from None
    return name, provider


def with_rules(command: Command) -> Command:
    """Gives the command a `Setup` in place of RULES and the middleware's options."""

    @click.argument("rules", type=click.Path(exists=True, path_type=Path))
    @_with_options
    @functools.wraps(command)
    def run(shared: Setup, rules: Path, **given: Any) -> None:
        command(_with(rules, shared), **given)

    return run


def with_many_rules(command: Command) -> Command:
    """The same, with a list of them."""

    @click.argument("rules", nargs=-1, required=True, type=click.Path(exists=True, path_type=Path))
    @_with_options
    @functools.wraps(command)
    def run(shared: Setup, rules: tuple[Path, ...], **given: Any) -> None:
        command([_with(path, shared) for path in dict.fromkeys(rules)], **given)

    return run


def _with_options(command: Command) -> Command:
    @click.option("--dialect", type=click.Choice(dialects.NAMES), default="apache", show_default=True)
    @click.option("--document-root", type=click.Path(exists=True, file_okay=False, path_type=Path))
    @click.option("--htaccess", is_flag=True, help="Read the .htaccess files under the document root.")
    @click.option("--redirects", type=click.Path(exists=True, dir_okay=False, path_type=Path), help="A redirect table.")
    @click.option("--map", "maps", multiple=True, metavar="NAME=MODULE:OBJECT", help="A map of your own.")
    @click.option("--map-timeout", type=click.FloatRange(0.001, 86400), default=5.0, metavar="SECONDS")
    @click.option("--modules", default="", metavar="all|NAME,...", help=f"Also run the lines of: {', '.join(NAMES)}.")
    @click.option("--strict", is_flag=True, help="Take start-up warnings for errors.")
    @functools.wraps(command)
    def run(maps: tuple[str, ...], **given: Any) -> None:
        sys.path.insert(0, os.getcwd())
        arguments = {
            name: given.pop(name) for name in ("dialect", "document_root", "htaccess", "map_timeout", "strict")
        }
        try:
            arguments["modules"] = chosen(given.pop("modules"))
        except ValueError as error:
            raise click.BadParameter(str(error), param_hint="--modules") from None
        arguments["redirects"] = given.pop("redirects")
        arguments["maps"] = dict(map(custom_map, maps))
        command(Setup(arguments, maps), **given)

    return run


def _with(rules: Path, shared: Setup) -> Setup:
    arguments = dict(shared.arguments)
    if rules.suffix.lower() in SUFFIXES and not rules.is_dir():
        if arguments["redirects"] is not None:
            raise click.UsageError("RULES is a redirect table, and there can be only one: drop --redirects")
        arguments["redirects"] = rules
    elif not rules.is_dir():
        arguments["config"] = rules
    elif arguments["document_root"] is None:
        arguments |= {"document_root": rules, "htaccess": True}
    else:
        raise click.UsageError("RULES is a folder, so it is the document root: drop --document-root")
    return replace(shared, arguments=arguments)
