"""Patterns that expect what a decoded path never holds: a query string, or an escape."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from urllib.parse import unquote

from ..base.problems import Invalid, Origin
from ..base.urls import EncodedSlashes, to_bytes, to_text
from ..config.report import Report
from ..dialects.helicon.state import DECODED_URL
from ..httpd.loading import Listing
from ..httpd.modules.redirect import Redirect
from ..rules.rule import URL, Rule
from ..rules.traps import conditions_of
from ..runtime.runner import Runtime
from ..syntax.pcre import Pattern, tree
from ..syntax.template import Group, Name
from . import mending, spelling
from .mending import Line, Written
from .samples import encoded, spelt

_ESCAPES = re.compile(r"(?:\\?%[0-9A-Fa-f]{2})+")
_PARAMETER = re.compile(r"(?:\w|\\?[-.])+\\?=").match
_HAS_A_NAME = re.compile(r"(?<![\\\[-])[A-Za-z]{2}|/\w").search
_SEES_NO_QUERY = "a path never holds the query string, so this does not match the URL that it spells"
_TEST_THE_QUERY = "test the query string with RewriteCond %{QUERY_STRING}"


@dataclass(frozen=True)
class _Test:
    """Something that is matched against the decoded path."""

    origin: Origin
    source: Pattern | bytes
    line: Line | None = None  # None for a condition
    sign: str = ""

    @property
    def text(self) -> str:
        return self.source.source if isinstance(self.source, Pattern) else to_text(self.source)

    def with_text(self, text: str) -> str:
        return mending.swapped(self.origin, self.sign + self.text, self.sign + text)


def check(listing: Listing, report: Report, runtime: Runtime) -> None:
    dialect = runtime.options.dialect
    for test in _tests(listing, dialect):
        if "?" in test.text:
            _check_query(test, listing, dialect, report)
        if "%" in test.text:
            keeps_slashes = any(own.encoded_slashes is EncodedSlashes.NODECODE for own in runtime.loaded.servers)
            _check_escapes(test, "%;?" if dialect == "tomcat" else "/" * keeps_slashes, dialect, report)


def _tests(listing: Listing, dialect: str) -> Iterator[_Test]:
    is_decoded = True
    for rule in listing.rules:
        for condition in conditions_of(rule) if dialect == "apache" else ():
            if condition.subject.pieces == (Name("REQUEST_URI"),) and isinstance(condition.test, Pattern):
                yield _Test(condition.origin, condition.test, None, "!" * condition.negated)
        if is_decoded and rule.subject in (URL, DECODED_URL):
            yield _Test(rule.origin, rule.pattern, rule, "!" * rule.negated)
        is_decoded &= not _may_write_escapes(rule, dialect)
    yield from (_Test(line.origin, line.source, line) for line in listing.redirects if line.source is not None)


def _may_write_escapes(rule: Rule, dialect: str) -> bool:
    """Whether later patterns may see an escape, or in Tomcat a query string, that this rule has put there."""
    if rule.target is None or rule.is_final or rule.flags.redirect:
        return False
    marks = b"%?" if dialect == "tomcat" else b"%"
    return rule.flags.escape_groups or any(
        any(mark in piece for mark in marks)
        if isinstance(piece, bytes)
        else piece != Name("REQUEST_URI") and (not isinstance(piece, Group) or piece.of_condition)
        for piece in rule.target.template.pieces
    )


def _divided(source: str) -> tuple[str, str] | None:
    """A pattern's path and query string. Not every ? counts: a rule may be there to repair a %3F."""
    for at, token, depth in spelling.tokens(source):
        path, query = source[:at], source[at + len(token) :]
        if depth or not query.strip("$") or query[0] in "?*":
            continue
        if token in ("\\?", "[?]") and (_PARAMETER(query) or _HAS_A_NAME(path)):
            return path, query
        if token == "?" and _PARAMETER(query) and re.search(r"[A-Za-z]{2}$", path):
            return path, query
    return None


def _check_query(test: _Test, listing: Listing, dialect: str, report: Report) -> None:
    line = test.line
    if not _divided(test.text if isinstance(test.source, Pattern) else spelling.literal(test.text)):
        return
    fix, rule = _TEST_THE_QUERY, None
    if isinstance(line, Redirect):
        fix, rule = f"{fix}, and a rule above any that takes this path", mending.as_rule(line, listing)
        rule = rule and mending.placed(rule, listing)
    elif line is not None and not line.negated and mending.takes_a_condition(line):
        rule = None if dialect == "helicon" and line.conditions else mending.written(line)
    mended = rule and _with_query_condition(rule, isinstance(line, Rule) and line.flags.caseless, dialect)
    report.warn(test.origin, _SEES_NO_QUERY, fix, name="query-in-pattern", mended=mending.text_of(mended))


def _with_query_condition(rule: Written, caseless: bool, dialect: str) -> Written | None:
    parts = _divided(rule.pattern)
    if parts is None or spelling.has_choice(rule.pattern):
        return None
    path, query = parts
    own, moved = spelling.group_count(path), spelling.group_count(query)
    rule = replace(rule, pattern=path + "$").renumbered({own + n: f"%{n}" for n in range(1, moved + 1)})
    query = query.replace("\\x25", "%")  # a query string keeps its escapes
    return rule.given("%{QUERY_STRING}", "^" + query, *["[NC]"] * caseless).without_query(dialect)


def _check_escapes(test: _Test, kept: str, dialect: str, report: Report) -> None:
    """`kept` holds the characters that do stay escaped."""
    source, text = test.source, test.text
    parts = _divided(text if isinstance(source, Pattern) else spelling.literal(text))
    if parts and not isinstance(source, Pattern):
        return  # the rule that is offered in its place is checked in turn
    starts = {at for at, _, _ in spelling.tokens(parts[0] if parts else text)}
    wrong: list[str] = []

    def decoded(found: re.Match[str]) -> str:
        escapes = found[0].replace("\\", "")
        plain = unquote(escapes, errors="surrogateescape")
        if isinstance(source, bytes):
            wrong.extend([escapes] * (plain not in kept))
            return found[0] if plain in kept else plain
        if found.start() not in starts or not set(plain).isdisjoint(kept) or _takes_both(source, escapes, plain):
            return found[0]
        wrong.append(escapes)
        return spelling.literal(plain).replace(" ", "\\x20" if dialect == "tomcat" else " ")

    mended = _ESCAPES.sub(decoded, text)
    if wrong:
        message = f"the path is decoded before it is matched, so {wrong[0]} matches only {wrong[0].replace('%', '%25')}"
        line = test.with_text(mended) if mended.isprintable() and '"' not in mended and "\\x00" not in mended else ""
        report.warn(test.origin, message, "write the character itself", name="escape-in-pattern", mended=line)


def _takes_both(pattern: Pattern, escapes: str, plain: str) -> bool:
    """As `(%20| )` does."""
    root, char = pattern.tree(), plain if pattern.reads_utf() else to_bytes(plain).decode("latin-1")
    holders = (node for node in tree.walk(root) if isinstance(node, tree.Literal) and escapes in node.text)
    try:
        return any(
            pattern.search_alone(encoded(pattern, spelt(root, node, node.text.replace(escapes, char))))
            for node in holders
        )
    except Invalid:
        return True
