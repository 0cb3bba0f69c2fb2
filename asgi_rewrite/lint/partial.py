"""Tomcat patterns written as for Apache. In Tomcat a pattern must match its whole subject."""

from __future__ import annotations

from ..base.problems import Origin
from ..config.report import Report
from ..httpd.loading import Listing
from ..rules.rule import URL
from ..rules.traps import conditions_of
from ..syntax.pcre import Pattern, tree
from ..syntax.pcre.tree import Anchor, Capture, Choice, Node, Repeat
from ..syntax.template import Name
from . import mending, spelling

_LONG = ("HTTP_USER_AGENT", "HTTP_REFERER", "HTTP_COOKIE", "HTTP_ACCEPT", "THE_REQUEST")
_PATHS = ("REQUEST_URI", "REQUEST_PATH", "REQUEST_FILENAME", "SCRIPT_FILENAME", "SERVLET_PATH", "PATH_INFO")
_HOSTS = ("HTTP_HOST", "SERVER_NAME", "REMOTE_HOST", "REMOTE_ADDR")


def check(listing: Listing, report: Report) -> None:
    for rule in listing.rules:
        for condition in conditions_of(rule):
            first = condition.subject.pieces[0] if len(condition.subject.pieces) == 1 else None
            if isinstance(condition.test, Pattern):
                name = first.name.upper().replace(":", "_").replace("-", "_") if isinstance(first, Name) else ""
                _check(condition.origin, condition.test, condition.negated, name, report)
        if rule.subject is URL:
            _check(rule.origin, rule.pattern, rule.negated, "pattern", report)


def _check(origin: Origin, pattern: Pattern, negated: bool, subject: str, report: Report) -> None:
    source, root = pattern.source, pattern.tree()
    body = root.items[1] if isinstance(root, tree.Sequence) else root  # within the anchors that Tomcat implies
    start, end = _edge(body, 0), _edge(body, -1)
    if not _is_partial(source, start, end, subject):
        return
    inner = f"(?:{source})" if spelling.has_choice(source) else source
    whole = (
        ".+"
        if source == "."
        else (".*" + "?" * bool(pattern.group_count)) * (start == "bare") + inner + ".*" * (end == "bare")
    )
    side = "before or after" if start == end else "before" if start == "bare" else "after"
    message = f"in Tomcat a pattern must match all of its subject, so this one fails if there is any text {side} it"
    mended = mending.swapped(origin, "!" * negated + source, "!" * negated + whole)
    fix = f"write {whole}; or, if that is meant, put it between ^ and $"
    report.warn(origin, message, fix, name="partial-match", mended=mended)


def _is_partial(source: str, start: str, end: str, subject: str) -> bool:
    """Many patterns for a whole subject have no anchors, or only one, so there must be a sign."""
    if "bare" not in (start, end):
        return False
    if source in (".", "^") or subject.startswith(_LONG):
        return True
    if subject in _HOSTS:
        return (start == "bare" and source.startswith("\\.")) or (end == "bare" and source.endswith("\\."))
    if subject == "pattern":
        return (start == "bare" and source.startswith("\\.")) or (
            (start, end) == ("anchor", "bare") and source[-1] == "/"
        )
    if subject in _PATHS and start == "bare" and not source.lstrip("(?:\\").startswith("/"):
        return True
    return "anchor" in (start, end) and subject in (*_PATHS, "QUERY_STRING")


def _edge(node: Node, side: int) -> str:
    """How a pattern starts or ends: at an "anchor", "open" to any length, or "bare"."""
    match node:
        case Anchor():
            return "anchor"
        case Repeat(body, _, most):
            return "open" if most == tree.UNBOUNDED else _edge(body, side)
        case Capture(body):
            return _edge(body, side)
        case tree.Sequence(items) if items and (side == 0 or items != [Anchor.START]):
            return _edge(items[side], side)
        case Choice(branches):
            edges = {_edge(branch, side) for branch in branches}
            return "bare" if "bare" in edges else "anchor" if edges == {"anchor"} else "open"
    return "bare"
