"""Puts a site's files on the pretend disk, and loads its rules as production would."""

from __future__ import annotations

import os
import posixpath
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .. import dialects
from ..base.problems import Origin
from ..base.urls import printable, to_bytes, to_text
from ..config.diagnostics import Diagnostic
from ..config.report import Omission
from ..engine import handles
from ..httpd.loading import Options
from ..lint import lint
from ..runtime.runner import Runtime
from .job import SECONDS, Site
from .notices import Notice, Screening
from .pretend import PretendDisk, listed

_USUAL_ROOT = "/var/www/html"
_INLINE = "<rules>"
_TABLE = "/redirects.csv"
_MOST_FINDINGS = 300
_MOST_LINTED = 1000  # beyond that, looking for mistakes takes too long for each keystroke


@dataclass
class _AbsentMap:
    """Stands in for a map that play cannot ask, and notes that an outcome rests on it."""

    name: str
    asked: set[str]

    def lookup(self, key: str) -> None:
        self.asked.add(self.name)


class Mounted:
    def __init__(self, site: Site, disk: PretendDisk) -> None:
        self.site = site
        self.asked_maps: set[str] = set()
        self._disk = disk
        self._root = posixpath.normpath("/" + site.root.strip().lstrip("/")) if site.root.strip() else _USUAL_ROOT
        self._files = listed(site.files)
        self._own_file = _TABLE if site.context == "table" else _INLINE
        if site.context == "htaccess":
            folder = posixpath.normpath("/" + site.folder.strip().lstrip("/"))
            self._own_file = posixpath.join(self._root, folder[1:], ".htaccess")
        self.runtime, screening = self._load([self._root])
        roots = {to_text(server.root) for server in self.runtime.loaded.servers if server.root}
        if roots - {self._root} and not site.root.strip():  # the files lie under each root that the rules name
            self.runtime, screening = self._load([self._root, *sorted(roots)])
        loaded = self.runtime.loaded
        self.starts = not loaded.failures(self.runtime.options)
        report = loaded.findings()
        screening.explain(report.failures())
        if sum(len(listing.rules) + len(listing.redirects) for listing in loaded.listings) <= _MOST_LINTED:
            lint(self.runtime, report)
        else:
            message = f"with more than {_MOST_LINTED:,} rules, play shows only what start-up would report"
            screening.notices.append(Notice(Origin(self._own_file), message, "asgi-rewrite check finds the rest"))
        findings = [self._finding(it.severity, it.origin, it.message, it.fix) | _advice(it) for it in report.ordered()]
        findings += [self._finding("sandbox", it.origin, it.message, it.fix) for it in screening.notices]
        named = {found.origin[:2] for found in report.diagnostics}
        skipped = (omission for group in report.groups() for omission in group if omission.origin[:2] not in named)
        findings += [self._finding("skipped", omission.origin, *_cost_of(omission)) for omission in skipped]
        findings.sort(key=lambda found: ("error", "sandbox", "warning", "skipped").index(found["severity"]))
        self.unshown_findings = max(0, len(findings) - _MOST_FINDINGS)
        self.findings = sorted(findings[:_MOST_FINDINGS], key=lambda found: (found["file"] or "", found["line"]))

    def name_of(self, file: str | None) -> str | None:
        """None for the text in the editor."""
        return None if file in (self._own_file, None) else printable(str(file).removeprefix(self._root + "/"))

    def worded(self, message: str) -> str:
        return printable(message.replace(f"{self._own_file}:", "line ").replace("; pass --app MODULE:APP", ""))

    def _finding(self, severity: str, origin: Origin, message: str, fix: str = "") -> dict[str, Any]:
        place = {"file": self.name_of(origin.file), "line": origin.line}
        return {"severity": severity, **place, "message": self.worded(message), "fix": self.worded(fix)}

    def _load(self, roots: list[str]) -> tuple[Runtime, Screening]:
        site, disk, inline = self.site, self._disk, self._own_file == _INLINE
        disk.clear(self._root)
        if not inline:
            disk.add(self._own_file, to_bytes(site.rules))
        for root in roots:
            disk.add(root + "/")
            for name, content in self._files.items():
                disk.add(posixpath.join(root, name), content)
        texts = {name: to_text(content) for name, content in self._files.items() if content}
        own = {} if site.context == "table" else {self._own_file: site.rules}
        screening = Screening(texts | own, site.dialect, disk)
        names_root = inline and any(line.lower().split()[:1] == ["documentroot"] for line in site.rules.split("\n"))
        options = Options(
            rules=site.rules if inline else None,
            document_root=None if names_root and not site.root.strip() else Path(self._root),
            htaccess=site.context == "htaccess" or any(os.path.basename(name) == ".htaccess" for name in texts),
            dialect=site.dialect,
            maps=handles({name: _AbsentMap(name, self.asked_maps) for name in screening.absent_maps}, SECONDS),
            modules=frozenset(site.modules),
            redirects=Path(_TABLE) if site.context == "table" else None,
        )
        return Runtime(options, dialects.load(options)), screening


def _advice(found: Diagnostic) -> dict[str, str]:
    """Only a warning can be silenced, so only its name is of use."""
    mended = "\n".join(map(printable, found.mended.split("\n")))
    return {"name": found.name if found.severity == "warning" else "", "mended": mended}


def _cost_of(skipped: Omission) -> tuple[str, str]:
    if skipped.modules:
        return "its module is off", f"under Modules, switch on {' and '.join(sorted(skipped.modules))}"
    if skipped.missed:
        return f"a visitor will miss {skipped.missed}", skipped.instead
    return "it is another module's work, and no visitor will miss it", ""
