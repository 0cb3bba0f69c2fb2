"""Rules that an earlier rule leaves nothing for."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from operator import attrgetter
from types import SimpleNamespace
from typing import cast

from ..base.problems import Invalid, Origin
from ..base.urls import to_text
from ..config.report import Report
from ..httpd.loading import Listing
from ..httpd.modules.redirect import Redirect
from ..request.passes import Pass
from ..rules.index import build
from ..rules.rule import Rule
from ..syntax.pcre import Pattern, charsets, tree
from ..syntax.pcre.tree import Anchor, Capture, CharSet, Choice, Literal, Node, Repeat
from .samples import starts_of

_TEXT = attrgetter("text")
_PLAIN_NODES = (Literal, CharSet, tree.Sequence, Choice, Capture, Repeat)


@dataclass(frozen=True)
class _Entry:
    origin: Origin
    pattern: Pattern | None  # None if negated
    takes_all: bool  # whatever its pattern matches ends here
    changes_url: bool = False
    subject: object = None
    redirects: bool = False  # and so is passed over in a look-ahead


def check(listing: Listing, report: Report) -> None:
    _check(_rule_entries(listing.rules), listing.folder is None, report)
    _check([_redirect_entry(redirect) for redirect in listing.redirects], True, report)


def _rule_entries(rules: Sequence[Rule]) -> list[_Entry]:
    entries, skipped_until, chained = [], -1, False
    for number, rule in enumerate(rules):
        certain = not (rule.conditions or chained or number <= skipped_until or rule.flags.not_in_subrequests)
        pattern = None if rule.negated else rule.pattern
        changes = rule.target is not None and not rule.is_final
        entries.append(
            _Entry(rule.origin, pattern, certain and rule.is_final, changes, rule.subject, rule.flags.redirect)
        )
        skipped_until, chained = max(skipped_until, number + rule.flags.skip), rule.flags.chain
    return entries


def _redirect_entry(redirect: Redirect) -> _Entry:
    source = redirect.source
    if isinstance(source, bytes):
        source = Pattern("^" + re.escape(to_text(source)) + "(/|$)" * (not source.endswith(b"/")))
    return _Entry(redirect.origin, source, True)


def _check(entries: list[_Entry], has_slash: bool, report: Report) -> None:
    finder = build([[(_TEXT, need) for need in entry.pattern.needs] if entry.pattern else [] for entry in entries])
    same: dict[object, _Entry] = {}
    since = 0  # the URL may have changed before here
    for number, entry in enumerate(entries):
        key = entry.pattern and (entry.pattern.source, entry.pattern.options, entry.subject)
        starts = starts_of(entry.pattern, b"/" * (has_slash and not since))
        nearby = finder.candidates(cast(Pass, SimpleNamespace(text=starts[0][0], time_left=float)))
        earlier = (entries[at] for at in nearby if since <= at < number and entries[at].takes_all)
        hiding = same.get(key) or next((other for other in earlier if _covers(other, entry, starts)), None)
        if hiding is not None and not ("dir" in report.modules and _may_serve_an_index(hiding, entry, starts[0][0])):
            message = f"this rule never applies: line {hiding.origin.line} takes every request that it would match"
            if hiding.origin.file != entry.origin.file:
                message = message.replace(f"line {hiding.origin.line}", str(hiding.origin))
            report.warn(entry.origin, message, "move it above that line, or delete it", name="hidden-rule")
        if entry.changes_url:
            since, same = number + 1, {}
        elif entry.takes_all and key:
            same.setdefault(key, entry)


def _may_serve_an_index(earlier: _Entry, later: _Entry, start: bytes) -> bool:
    """The dir module finds index pages by a look-ahead, unless the folder's own URL has been redirected."""
    if not earlier.redirects or later.redirects:
        return False
    return not _covers(earlier, later, [(start[: start.rfind(b"/") + 1], True)])


def _is_caseless(pattern: Pattern | None) -> bool:
    return pattern is not None and ("i" in pattern.options or "(?i" in pattern.source)


def _covers(earlier: _Entry, later: _Entry, starts: list[tuple[bytes, bool]]) -> bool:
    pattern = earlier.pattern
    if pattern is None or earlier.subject is not later.subject:
        return False
    ignores_case = "i" in pattern.options and "(?-i" not in pattern.source
    if _is_caseless(later.pattern) and not ignores_case and any(map(_has_letters, tree.walk(pattern.tree()))):
        return False
    try:
        return all(pattern.search_alone(text) if whole else _matches_all_after(pattern, text) for text, whole in starts)
    except Invalid:
        return False


def _has_letters(node: Node) -> bool:
    mask = node.mask if isinstance(node, CharSet) else charsets.of(node.text) if isinstance(node, Literal) else 0
    return charsets.fold_ascii(mask) != mask


def _matches_all_after(pattern: Pattern, text: bytes) -> bool:
    nodes = list(tree.walk(pattern.tree()))
    if not all(isinstance(node, _PLAIN_NODES) or node in (Anchor.START, Anchor.END) for node in nodes):
        return False
    if Anchor.END not in nodes or (_ends_in_anything(pattern.tree()) and nodes.count(Anchor.END) == 1):
        return pattern.search_alone(text) is not None
    groups = pattern.search_alone(text + b"\x01")
    return groups is not None and b"\x01" not in (groups[0] or b"") and tree.is_anchored(nodes[0])


def _ends_in_anything(node: Node) -> bool:
    while isinstance(node, tree.Sequence | Capture):
        kept = [child for child in tree.children(node) if child is not Anchor.END]
        if not kept:
            return False
        node = kept[-1]
    return tree.is_anything(node)
