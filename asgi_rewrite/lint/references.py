"""Back-references that are empty or unescaped, and [R] without [L]."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

from ..base.problems import Origin
from ..config.report import Report
from ..httpd.loading import Listing
from ..rules.condition import Condition
from ..rules.expr import Expression
from ..rules.rule import Rule
from ..rules.template import Template
from ..rules.traps import conditions_of, templates_of
from ..syntax.pcre import Pattern, charsets, tree
from ..syntax.template import Group, Name, Piece
from . import mending
from .samples import capture, characters, starts_of

_USUAL_ESCAPES = (b"20", b"23", b"25", b"26", b"2C", b"2F", b"3A", b"3D", b"3F")
_BREAKS_A_QUERY = charsets.of("& ")
_ADD_GROUP = "put (...) round the part to keep"
_DECODED = ((Name("REQUEST_URI"),), (Name("REQUEST_FILENAME"),))


def check(listing: Listing, report: Report, dialect: str) -> None:
    _check_redirects_stop(listing.rules, report)
    for rule in listing.rules:
        conditions = conditions_of(rule)
        for number, (origin, template) in enumerate(templates_of(rule)):
            _check_groups(origin, template, rule, conditions[:number], report)
        if rule.target and dialect == "apache":  # the others have no flag that escapes for a query
            _check_query(rule, rule.target.template.pieces, report)
    for redirect in listing.redirects:
        if isinstance(redirect.source, Pattern) and isinstance(redirect.target, bytes):
            for digit in filter(None, re.findall(rb"\\.|\$([0-9])", redirect.target)):
                if int(digit) > redirect.source.group_count:
                    report.warn(
                        redirect.origin, _no_such_group(int(digit), redirect.source), _ADD_GROUP, name="empty-reference"
                    )


def _check_redirects_stop(rules: Sequence[Rule], report: Report) -> None:
    """A missing [L] is harmless until a later rule can match the URL that [R] has made."""
    catcher = None
    for rule in reversed(rules):
        if (
            catcher
            and rule.flags.redirect
            and rule.target
            and not (rule.is_final or rule.flags.chain or rule.flags.skip)
        ):
            message = (
                f"[R] without [L]: line {catcher.origin.line} still runs, and sees the whole URL, http://host and all"
            )
            report.warn(
                rule.origin, message, "add L to the flags", name="redirect-without-last", mended=_flagged(rule, "L")
            )
        if (rule.target or rule.flags.answers) and _may_match_a_url(rule):
            catcher = rule


def _may_match_a_url(rule: Rule) -> bool:
    starts = starts_of(None if rule.negated else rule.pattern)
    urls = (b"http://", b"https://")
    return any(
        text.lower().startswith(urls) or (not whole and urls[1].startswith(text[:5].lower())) for text, whole in starts
    )


def _no_such_group(number: int, pattern: Pattern) -> str:
    count = pattern.group_count
    return f"${number} is always empty: the pattern has {count or 'no'} group{'s' * (count != 1)}"


def _condition_groups(conditions: Sequence[Condition]) -> int:
    """The highest %N that can hold anything; -1 if not even %0 can."""
    tests = [condition.test for condition in conditions if not condition.negated]
    if any(isinstance(test, Expression) for test in tests):
        return 9
    counts = [test.group_count for test in tests if isinstance(test, Pattern)]
    return -1 if not counts else max(counts) if conditions[0].merge_groups is None else sum(counts)


def _check_groups(origin: Origin, template: Template, rule: Rule, before: Sequence[Condition], report: Report) -> None:
    following = {id(part): text for part, text in zip(template.pieces, template.pieces[1:], strict=False)}
    for part in template.parts():
        if not isinstance(part, Group):
            continue
        number = part.number
        if part.of_condition:
            after = following.get(id(part))
            escape = b"%d%b" % (number, after[:1] if isinstance(after, bytes) else b"")
            missing = number > _condition_groups(before)
            if escape.upper() in _USUAL_ESCAPES or (missing and re.fullmatch(rb"[0-9A-Fa-f]{2}", escape)):
                text = escape.decode()
                fix = f"write \\%{text}, and add [NE] to a redirect"
                message = f"%{text} is read as the back-reference %{number}, then {text[1]}"
                mended = _with_escapes(rule, before) if rule.target and template is rule.target.template else ""
                report.warn(origin, message, fix, name="escape-as-reference", mended=mended)
                return
            if missing:
                message = f"%{number} is always empty: no condition before it has such a group"
                report.warn(origin, message, f"the rule's own group is ${number}", name="empty-reference")
        elif rule.negated:
            report.warn(
                origin,
                f"${number} is always empty: a negated pattern has no groups",
                "use %{REQUEST_URI}",
                name="empty-reference",
            )
        elif number > rule.pattern.group_count:
            report.warn(origin, _no_such_group(number, rule.pattern), _ADD_GROUP, name="empty-reference")


def _with_escapes(rule: Rule, before: Sequence[Condition]) -> str:
    written, groups = mending.written(rule), _condition_groups(before)
    if written is None or rule.target is None:
        return ""

    def protected(found: re.Match[str]) -> str:
        is_escape = found[1] and (int(found[1][0]) > groups or found[1].upper().encode() in _USUAL_ESCAPES)
        return "\\" * bool(is_escape) + found[0]

    written = replace(written, target=re.sub(r"\\.|%([0-9][0-9A-Fa-f])", protected, written.target))
    return str(written.flagged("NE") if rule.flags.redirect or rule.target.start == "url" else written)


def _flagged(rule: Rule, *flags: str) -> str:
    written = mending.written(rule)
    return mending.text_of(written and written.flagged(*flags))


def _check_query(rule: Rule, pieces: Sequence[Piece], report: Report) -> None:
    if rule.flags.escape_groups:
        return
    in_query = False
    for piece in pieces:
        if isinstance(piece, bytes):
            in_query |= b"?" in piece
        elif in_query and isinstance(piece, Group) and _may_break_query(rule, piece):
            name = f"{'%' if piece.of_condition else '$'}{piece.number}"
            message = f"{name} goes into the query string decoded: a %26 or %20 in the path breaks the query"
            flags = ("B", "NE") if rule.flags.redirect else ("B",)
            fix = f"add [{','.join(flags)}]"
            report.warn(rule.origin, message, fix, name="unescaped-capture", mended=_flagged(rule, *flags))
            return


def _may_break_query(rule: Rule, group: Group) -> bool:
    pattern: object = None if rule.negated else rule.pattern
    if group.of_condition:
        capturing = [c for c in conditions_of(rule) if isinstance(c.test, Pattern) and not c.negated]
        pattern = capturing[-1].test if capturing and capturing[-1].subject.pieces in _DECODED else None
    node = capture(pattern.tree(), group.number) if isinstance(pattern, Pattern) else None
    sets = (inner for inner in tree.walk(node) if isinstance(inner, tree.CharSet)) if node else ()
    return node is not None and any(sets) and bool(characters(node) & _BREAKS_A_QUERY)
