"""The file that `asgi-rewrite test` reads: whereto's `path status target` lines, and a little more."""

from __future__ import annotations

import itertools
import re
from dataclasses import dataclass
from pathlib import Path

from ..base.problems import Invalid, Origin, did_you_mean
from ..base.urls import escape_invisible, to_bytes, with_query
from ..config import words
from ..config.report import Report
from ..config.text import is_utf8, lines_of, read_source
from ..config.tree import check_characters, sound_lines
from ..decision import Decision
from ..runtime.filters import preview
from ..runtime.visits import Browser, Visit, host_of, resolved
from .expected_headers import ExpectedHeader, take_from

_KINDS = ("pass", "rewrite", "proxy")
_OPTIONS = {"-H": "-H", "--header": "-H", "-X": "-X", "--request": "-X"}
_FORM = "a line is like: /old 301 /new"


@dataclass(frozen=True)
class Expectation:
    origin: Origin
    visit: Visit
    outcome: str  # a status, or one of _KINDS
    target: str | None
    headers: tuple[ExpectedHeader, ...] = ()

    def __str__(self) -> str:
        return ", ".join([f"{self.outcome} {self.target}" if self.target else self.outcome, *map(str, self.headers)])

    def wrong_headers(self, decision: Decision) -> list[str]:
        """What the response has in place of each header that is not as expected."""
        given = preview(decision).headers if self.headers else ()
        return list(filter(None, (header.fault_in(given) for header in self.headers)))

    def is_met_by(self, decision: Decision) -> bool:
        if self.outcome == "proxy":
            return decision.url is not None and self._is_target(decision.url)
        if decision.action in ("pass", "rewrite"):
            given = with_query(decision.raw_path or b"", decision.query_string)
            unchanged = _same(resolved(self.visit.url, given), self.visit.url.partition("#")[0])
            if self.outcome == "rewrite":
                return self._is_target(given) if self.target else not unchanged
            return self.outcome == "200" or (self.outcome == "pass" and unchanged)
        if str(decision.status) != self.outcome:
            return False
        location = resolved(self.visit.url, decision.location or "")
        if self.target is None or not self.target.startswith("/") or self.target.startswith("//"):
            return self.target is None or _same(location, resolved(self.visit.url, self.target))
        return host_of(location) == self.visit.host and _same(location, resolved(location, self.target))

    def _is_target(self, url: str) -> bool:
        return self.target is None or _same(url, self.target)


def _same(one: str, other: str) -> bool:
    """The case of a %-escape, and whether non-ASCII text is written with them, make no difference."""
    first, second = (re.sub(rb"%\w\w", lambda m: m[0].upper(), escape_invisible(to_bytes(url))) for url in (one, other))
    return first == second


def read(path: Path, browser: Browser, report: Report) -> list[Expectation]:
    found = []
    try:
        source = read_source(path)
    except Invalid as problem:
        report.error(Origin(str(path)), problem)
        return []
    for origin in sound_lines(lines_of(source, join=False), report):
        try:
            given = list(itertools.takewhile(lambda word: not word.startswith("#"), words.split(origin.text)))
            found.append(_expectation(origin, given, browser))
            if not is_utf8(" ".join(given)):
                raise Invalid("the line is not UTF-8", "save the file as UTF-8")
            check_characters(origin._replace(text=" ".join(given)), report, lenient=False)
        except Invalid as problem:
            report.error(origin, problem)
    if not found and not report.diagnostics:
        report.error(Origin(str(path)), Invalid("the file holds no case", _FORM))
    return found


def _expectation(origin: Origin, given: list[str], browser: Browser) -> Expectation:
    plain: list[str] = []
    options: dict[str, list[str]] = {"-H": [], "-X": ["GET"]}
    rest = iter(given)
    for word in rest:
        if word in _OPTIONS:
            options[_OPTIONS[word]].append(next(rest, ""))
        else:
            plain.append(word)
    headers = take_from(plain) if len(plain) > 3 else ()
    if len(plain) not in (2, 3):
        raise Invalid("a case takes a path, a status and at most one target", f'{_FORM} -H "Accept: text/html"')
    url, outcome, target = *plain[:2], plain[2] if len(plain) == 3 else None
    if outcome not in _KINDS and not re.fullmatch("[2-5][0-9][0-9]", outcome):
        raise Invalid(f"{outcome} is not a status, pass, rewrite or proxy", did_you_mean(outcome, _KINDS))
    if target is not None and outcome in ("pass", "200"):
        raise Invalid(f"{outcome} takes no target", f"for an internal rewrite, write: {url} rewrite {target}")
    try:
        return Expectation(origin, browser.visit(url, options["-X"][-1], options["-H"]), outcome, target, headers)
    except ValueError as error:
        raise Invalid(str(error)) from None
