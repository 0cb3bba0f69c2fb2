"""asgi-rewrite check."""

from __future__ import annotations

import os
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from ..base.problems import Origin
from ..config.diagnostics import Diagnostic
from ..config.report import Report
from ..lint import lint
from .roots import root_above
from .setup import Setup

_DEPEND_ON_THE_ROOT = ("engine-off", "redirect-loop", "rewrite-loop")


@dataclass
class Checked:
    findings: list[Diagnostic] = field(default_factory=list)
    report: Report = field(default_factory=Report)  # for the skipped lines
    rules: set[Origin] = field(default_factory=set)


@dataclass(frozen=True)
class _Part:
    """Some files and folders of a site."""

    paths: frozenset[str]

    def holds(self, file: str) -> bool:
        path = Path(os.path.abspath(file))
        return not self.paths.isdisjoint(map(str, (path, *path.parents)))


def run(setups: Sequence[Setup], ignored: Collection[str], app: object = None) -> Checked:
    checked = Checked()
    for setup, part in _sites(setups):
        runtime = setup.runtime()
        report, rules = runtime.loaded.findings(), runtime.loaded.rule_origins()
        if part is None:
            lint(runtime, report, app)
        else:
            files = {origin.file for origin in rules}.union(found.origin.file for found in report.diagnostics)
            wanted = set(filter(part.holds, files.union(found.origin.file for found in report.omissions)))
            lint(runtime, report, app, wanted)
            wanted.update(filter(part.holds, {silence.comment.file for silence in report.silences}))
            report.keep_only(wanted)
            rules = {origin for origin in rules if origin.file in wanted}
        findings = [found for found in report.ordered() if found.severity == "error" or found.name not in ignored]
        if runtime.options.access_file is not None and runtime.options.document_root is None:
            findings = [*map(_with_doubt, findings)]
        checked.findings += [replace(it, severity="error") for it in findings] if runtime.options.strict else findings
        checked.report.absorb(report)
        checked.rules |= rules
    checked.findings = [*dict.fromkeys(checked.findings)]
    return checked


def _with_doubt(found: Diagnostic) -> Diagnostic:
    """For a .htaccess that was taken for the site's top one."""
    if found.name not in _DEPEND_ON_THE_ROOT:
        return found
    return replace(found, fix=f"{found.fix}; if this is a sub-folder's file, pass --document-root")


def _sites(setups: Sequence[Setup]) -> Iterator[tuple[Setup, _Part | None]]:
    """The .htaccess files of sub-folders are read with their site, and each site once."""
    sites: dict[Path, tuple[Setup, set[str]]] = {}
    for setup in setups:
        file, given = setup.arguments.get("config"), setup.arguments["document_root"]
        root = root_above(file, given) if file and file.name == ".htaccess" else None
        if file is None or root is None:
            yield setup, None
            continue
        whole = replace(setup, arguments=setup.arguments | {"config": None, "document_root": root, "htaccess": True})
        wanted = file.parent if setup.arguments["htaccess"] else file
        sites.setdefault(root, (whole, set()))[1].add(os.path.abspath(wanted))
    yield from ((whole, _Part(frozenset(paths))) for whole, paths in sites.values())
