"""Printing. click leaves colour out when the output is not a terminal."""

from __future__ import annotations

import json as json_module
import os
from dataclasses import asdict
from typing import Any

import click

from ..base.problems import Origin
from ..base.urls import printable, to_text
from ..config.diagnostics import Diagnostic
from ..decision import Decision
from ..request.credentials import Secrets
from ..trace import Preview, Trace, lines_of

_STYLES: dict[str, dict[str, Any]] = {
    "heading": {"bold": True},
    "hit": {"fg": "green"},
    "miss": {"dim": True},
    "error": {"fg": "red", "bold": True},
    "warning": {"fg": "yellow"},
}


def line(text: str = "", tone: str = "plain", *, err: bool = False) -> None:
    text = printable(text)
    styled = tone in _STYLES and not os.environ.get("NO_COLOR")
    click.echo(click.style(text, **_STYLES[tone]) if styled else text, err=err)


def progress(text: str, *, live: bool) -> None:
    """A `live` line is written over by the next."""
    click.echo(f"\r\x1b[K{printable(text)}" if live else printable(text), nl=not live, err=True)


def json(value: object) -> None:
    click.echo(json_module.dumps(value, indent=2))


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def quoted(origin: Origin) -> str:
    """For a list of lines."""
    return f"{origin}  {origin.text[:100].expandtabs(1)}"


def finding(found: Diagnostic, *, err: bool = False) -> None:
    line(f"{found.place}: {found.severity}: {found.message} [{found.name}]", found.severity, err=err)
    if found.origin.text:
        line(f"    {found.source}", err=err)
    if found.fix:
        line(f"    fix: {found.fix}", "hit", err=err)
    for mended in found.mended.splitlines():
        line(f"        {mended}", "hit", err=err)


def failures(errors: list[Diagnostic], as_json: bool) -> None:
    if as_json:
        json({"findings": [finding_as_json(found) for found in errors]})
    for found in () if as_json else errors:
        finding(found, err=True)


def finding_as_json(found: Diagnostic) -> dict[str, object]:
    advice = {"message": found.message, "fix": found.fix or None, "mended": found.mended or None}
    return {"severity": found.severity, "name": found.name, **found.origin._asdict(), **advice}


def trace(traced: Trace, *, fold: bool = True, indent: str = "") -> None:
    for text, tone in lines_of(traced, fold=fold):
        line(indent + text, tone)


def trace_as_json(traced: Trace) -> dict[str, object]:
    steps, response = [asdict(step) for step in traced.steps], traced.response
    return {"steps": steps, "decision": decision_as_json(traced.decision), "response": response and _preview(response)}


def _preview(response: Preview) -> dict[str, object]:
    headers = [[to_text(name), to_text(value)] for name, value in response.headers]
    return {"status": response.status, "supposed": response.supposed, "headers": headers}


def decision_as_json(decision: Decision) -> dict[str, object]:
    plain = ("action", "status", "location", "url", "path", "content_type", "handler")
    return {name: getattr(decision, name) for name in plain} | {
        "env": Secrets(decision._request.client).out_of_values(decision.env),
        "query_string": None if decision.query_string is None else to_text(decision.query_string),
        "response_headers": [[to_text(name), to_text(value)] for name, value in decision.response_headers],
    }
