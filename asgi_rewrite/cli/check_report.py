"""What `check` found, as text, as JSON, or as annotations for GitHub Actions."""

from __future__ import annotations

import os
from collections.abc import Callable

import click

from ..base.urls import printable
from ..config.diagnostics import Diagnostic
from ..config.report import Omission
from . import output
from .check import Checked

_ABOUT_SKIPPING = ("left-out", "guard-skipped")
_IN_MESSAGE = str.maketrans({"%": "%25", "\r": "%0D", "\n": "%0A"})
_IN_PROPERTY = _IN_MESSAGE | str.maketrans({":": "%3A", ",": "%2C"})


def _as_text(checked: Checked) -> None:
    for found in checked.findings:
        output.finding(found)
    groups = checked.report.groups()
    if groups.switchable:
        names = ",".join(sorted(groups.modules | checked.report.modules))
        output.line(f"skipped, but --modules {names} would run them:", "heading")
        _list(groups.switchable)
    by_loss: dict[tuple[str, str], list[Omission]] = {}
    named = {found.origin[:2] for found in checked.findings if found.name in _ABOUT_SKIPPING}
    for skipped in (skipped for skipped in groups.missed if skipped.origin[:2] not in named):
        by_loss.setdefault((skipped.missed, skipped.instead), []).append(skipped)
    for (missed, instead), lines in by_loss.items():
        output.line(f"skipped, so a visitor will miss {missed}:", "heading")
        _list(lines)
        output.line(f"    instead: {instead}", "hit")
    if groups.harmless:
        output.line("skipped, and no visitor will miss them:", "heading")
        _list(groups.harmless, "miss")
    _summary(checked)


def _list(lines: list[Omission], tone: str = "plain") -> None:
    for origin in dict.fromkeys(skipped.origin for skipped in lines):
        output.line(f"    {output.quoted(origin)}", tone)


def _summary(checked: Checked) -> None:
    errors = sum(found.severity == "error" for found in checked.findings)
    skipped = len({found.origin[:2] for found in checked.report.omissions})
    warnings = len(checked.findings) - errors
    counts = (len(checked.rules), "rule"), (errors, "error"), (warnings, "warning"), (skipped, "line")
    output.line(", ".join(output.counted(*count) for count in counts) + " skipped", "heading")


def _as_json(checked: Checked) -> None:
    groups = checked.report.groups()._asdict()
    output.json(
        {
            "findings": [output.finding_as_json(found) for found in checked.findings],
            "skipped": [origin._asdict() for origin in sorted({origin for _, origin in checked.report.skipped})],
            "omissions": {name: [*map(_omission_as_json, lines)] for name, lines in groups.items()},
        }
    )


def _omission_as_json(skipped: Omission) -> dict[str, object]:
    cost = {"modules": sorted(skipped.modules), "missed": skipped.missed or None, "instead": skipped.instead or None}
    return {**skipped.origin._asdict(), **cost}


def _for_github(checked: Checked) -> None:
    for found in checked.findings:
        click.echo(_annotation(found))
    _summary(checked)


def _annotation(found: Diagnostic) -> str:
    file, line = found.origin[:2]
    if os.path.isabs(file) and file.startswith(here := os.path.join(os.getcwd(), "")):
        file = file.removeprefix(here)  # GitHub knows files by their place in the repository
    properties = {"file": file.replace(os.sep, "/"), "line": str(line or ""), "title": found.name}
    written = ",".join(f"{key}={printable(text).translate(_IN_PROPERTY)}" for key, text in properties.items() if text)
    lines = [found.message, found.fix and f"fix: {found.fix}", *found.mended.split("\n")]
    message = "\n".join(map(printable, filter(None, lines)))
    return f"::{found.severity} {written}::{message.translate(_IN_MESSAGE)}"


FORMATS: dict[str, Callable[[Checked], None]] = {"text": _as_text, "json": _as_json, "github": _for_github}
