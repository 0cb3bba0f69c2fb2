"""Targets that send something other than what they spell."""

from __future__ import annotations

import re
from dataclasses import replace
from urllib.parse import quote

from ..base.problems import Invalid, Origin
from ..base.urls import to_text
from ..config.report import Report
from ..httpd.draft import Place
from ..httpd.loading import Listing
from ..rules.rule import Rule
from ..rules.traps import conditions_of
from ..syntax.pcre import Pattern
from ..syntax.template import Group
from . import mending
from .samples import sample

# The first choice steps over what only looks like one: `\\1`, `%\20` and `${map:key}`.
_PYTHON = re.compile(r"\\\\|[%$]\\\d|%\{\w+\}|\\([1-9])|\\g<(\w+)>|\$?\{(\w+)\}")
_ESCAPED_AGAIN = re.compile(rb"#|%[0-9A-Fa-f]{2}").search
_ROOT = b"/document/root"


def check(listing: Listing, report: Report, dialect: str) -> None:
    for rule in listing.rules if dialect != "helicon" else ():
        _check_python(rule, report)
        if rule.target and not (rule.flags.no_escape or rule.flags.proxy):
            _check_escapes(rule, dialect, report)
        if rule.flags.proxy and listing.place in Place.LOCATION | Place.FILES | Place.BRANCH:
            _check_name_on_disk(rule, listing, report)
    for redirect in listing.redirects:
        if isinstance(redirect.source, Pattern) and isinstance(redirect.target, bytes):
            _check_references(redirect.origin, to_text(redirect.target), redirect.source, None, report)


def _check_python(rule: Rule, report: Report) -> None:
    own, captured = None if rule.negated else rule.pattern, None
    for condition in conditions_of(rule):
        if "\\" in condition.origin.text:
            _check_references(condition.origin, "".join(mending.words_of(condition.origin)[1:2]), own, captured, report)
        if isinstance(condition.test, Pattern) and not condition.negated:
            captured = condition.test
    if "\\" in rule.origin.text or "{" in rule.origin.text:
        for word in mending.words_of(rule.origin)[2:4]:
            _check_references(rule.origin, word, own, captured, report)


def _check_references(origin: Origin, text: str, own: Pattern | None, captured: Pattern | None, report: Report) -> None:
    changes: list[tuple[str, str]] = []

    def in_apache(found: re.Match[str]) -> str:
        name = found[found.lastindex] if found.lastindex else ""
        for sign, pattern in (("$", own), ("%", captured)):
            numbers = (int(name),) if name.isdigit() and not found[3] else pattern and pattern.names.get(name)
            if pattern and numbers and numbers[0] <= min(pattern.group_count, 9):
                changes.append((found[0], f"{sign}{numbers[0]}"))
                return changes[-1][1]
        return found[0]

    mended = _PYTHON.sub(in_apache, text)
    if changes:
        wrong, right = changes[0]
        message = f"{wrong} is no back-reference here, but the plain text {wrong.lstrip(chr(92))}"
        line = mending.swapped(origin, text, mended)
        report.warn(origin, message, f"write {right}", name="python-reference", mended=line)


def _check_escapes(rule: Rule, dialect: str, report: Report) -> None:
    assert rule.target is not None
    if not rule.flags.redirect and (rule.target.start != "url" or dialect == "tomcat"):
        return
    texts = (piece for piece in rule.target.template.pieces if isinstance(piece, bytes))
    # Tomcat leaves a % as it is.
    found = _ESCAPED_AGAIN(b" ".join(texts).replace(b"%", b"" if dialect == "tomcat" else b"%"))
    if found:
        spelt = found[0].decode()
        message = f"a redirect's target is escaped, so the visitor gets {quote(spelt)} for {spelt}"
        written = mending.written(rule)
        mended = mending.text_of(written and written.flagged("NE"))
        report.warn(rule.origin, message, "add [NE]", name="escaped-redirect", mended=mended)


def _check_name_on_disk(rule: Rule, listing: Listing, report: Report) -> None:
    """Only <Directory> and .htaccess have a folder to take off that name."""
    if rule.negated or rule.target is None:
        return
    section = listing.folder if listing.place is Place.LOCATION and listing.folder else b"/"
    try:
        groups = (
            rule.pattern.search_alone(_ROOT + b"/" + section.lstrip(b"^/") + sample(rule.pattern).lstrip(b"/")) or ()
        )
    except Invalid:
        return
    used = (part.number for part in rule.target.template.parts() if isinstance(part, Group) and not part.of_condition)
    leaking = [number for number in used if number < len(groups) and b"root" in (groups[number] or b"")[: len(_ROOT)]]
    if not leaking:
        return
    written = mending.written(rule) if mending.takes_a_condition(rule) else None
    if written is not None:
        moved = replace(written, pattern="^").renumbered({number: f"%{number}" for number in range(10)})
        written = moved.given("%{REQUEST_URI}", written.pattern, *["[NC]"] * rule.flags.caseless)
    message = f"in this section a pattern sees the name on disk, so ${leaking[0]} takes any document root upstream"
    report.warn(rule.origin, message, "match %{REQUEST_URI}", name="name-on-disk", mended=mending.text_of(written))
