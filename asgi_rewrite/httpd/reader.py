"""Reads directives into drafts, by a table that says what each does and where it may stand."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field

from ..base.problems import Invalid, nearest
from ..config import dormant, foreign, preprocess
from ..config.modules import BY_DIRECTIVE
from ..config.report import Report
from ..config.text import from_windows_1252
from ..config.tree import Directive, check_characters
from ..rules.compiler import Compiler
from . import scripts
from .draft import Draft, Place
from .layer import Layer
from .overrides import Allowed
from .tracelog import TraceLog

Handler = Callable[["Reader", Draft, Directive], None]


@dataclass(frozen=True, slots=True)
class Entry:
    name: str
    places: Place
    handle: Handler
    override: str  # the kind of AllowOverride that lets a .htaccess say it


class Table(dict[str, Entry]):
    def directive(
        self, names: str, places: Place = Place.ANYWHERE, override: str = "FileInfo"
    ) -> Callable[[Handler], Handler]:
        def register(handle: Handler) -> Handler:
            self.update({name.lower(): Entry(name, places, handle, override) for name in names.split()})
            return handle

        return register


def whole_number(word: str, line: Directive, least: int, most: int) -> int:
    """Apache reads as far as the digits go."""
    digits = re.match("[0-9]{1,9}(?![0-9])", word)
    if digits is None or not least <= int(digits[0]) <= most:
        raise Invalid(f"{line.name} takes a number from {least} to {most:,}")
    return int(digits[0])


_PLACE_NAMES = {
    Place.MAIN: "at the top level",
    Place.VIRTUAL_HOST: "in <VirtualHost>",
    Place.DIRECTORY: "in <Directory>",
    Place.HTACCESS: "in a .htaccess file",
    Place.FILES: "in <Files>",
    Place.LOCATION: "in <Location>",
    Place.BRANCH: "in <If>",
    Place.PROXY: "in <Proxy>",
}
_ANYWHERE = Place.ANYWHERE
_ACCESS_WORDS = ("require", "deny", "allow", "order", "<requireall", "<requireany", "<requirenone", "<limit")


@dataclass
class Reader:
    table: Mapping[str, Entry]
    compiler: Compiler
    report: Report
    tracing: TraceLog = field(default_factory=TraceLog)
    allowed: Allowed | None = None  # in a .htaccess, where AllowOverride counts
    virtual_hosts: list[Draft] = field(default_factory=list)
    finished: list[Draft] = field(default_factory=list)
    has_server: bool = True  # false for a .htaccess that came without its server's lines

    def knows(self, key: str) -> bool:
        return key in self.table or key in map(str.lower, preprocess.NAMES)

    def read(self, directives: Iterable[Directive], draft: Draft) -> None:
        for directive in directives:
            try:
                self._read_one(directive, draft)
            except Invalid as problem:
                self.report.error(directive.origin, problem)

    def finish(self, draft: Draft) -> Layer:
        self.finished.append(draft)
        return draft.layer()

    def _read_one(self, directive: Directive, draft: Draft) -> None:
        key = directive.key
        if isinstance(directive, dormant.Unrun):
            scripts.note_unrun(directive.body, None, draft, self.compiler)
            return
        if key in dormant.ABOUT_SCRIPTS:
            scripts.note(directive, draft, self.compiler)
        entry = self.table.get(key)
        if entry is None:
            self._not_ours(directive, draft)
            return
        if entry.places is not _ANYWHERE and draft.place not in entry.places:
            if key in foreign.names() and draft.in_htaccess and key not in BY_DIRECTIVE:
                foreign.skip(directive, self.report)
                return
            allowed = " or ".join(name for place, name in _PLACE_NAMES.items() if place in entry.places)
            fix = "put it in <Location />" if key in _ACCESS_WORDS else f"it belongs {allowed}"
            raise Invalid(f"{directive.title} is not allowed {_PLACE_NAMES[draft.place]}", fix)
        if self.allowed is not None and not self.allowed.permits(key, entry.override):
            kind = entry.override.split()[0]
            problem = Invalid(f"AllowOverride does not allow {directive.title} here", f"add {kind} to it")
            self.report.error(directive.origin, problem, "warning" if self.allowed.lenient else "error")
            return
        entry.handle(self, draft, directive)
        check_characters(directive.origin, self.report, lenient=draft.in_htaccess)

    def _not_ours(self, directive: Directive, draft: Draft) -> None:
        if foreign.is_foreign(directive.key):
            foreign.skip(directive, self.report)
            return
        ours = [*(entry.name for entry in self.table.values()), *preprocess.NAMES]
        close = nearest(directive.name, [*ours, *foreign.names().values()])
        problem = Invalid(f"unknown directive {directive.title[:80]}", f"did you mean {close}?" if close else "")
        # A .htaccess may hold lines for modules that we have never heard of. But a pasted blank hides no guard.
        first_word = next(iter(from_windows_1252(directive.key).split()), "")
        if not draft.in_htaccess or first_word in _ACCESS_WORDS:
            raise problem
        foreign.check_skippable(directive, self.report)
        self.report.error(directive.origin, problem, "warning")
