"""What ends a loop: the advice, and the mended line where there is one."""

from __future__ import annotations

import re
from urllib.parse import unquote, unquote_to_bytes, urlsplit

from ..base.problems import Invalid
from ..base.urls import to_text
from ..httpd.loading import Listing
from ..httpd.modules.redirect import Redirect
from ..rules.rule import Rule
from ..rules.traps import conditions_of
from ..runtime.runner import Runtime
from . import mending, spelling
from .mending import Line
from .probing import ask, variable_of

_EXCLUDE = "add a condition that excludes the target"
_FIXED_PATH = re.compile(r"(?:https?://[^/]+)?(/[^$%?#\\]*)(.?)").match


def of_one_line(
    line: Line, listing: Listing, url: str, onward: str, restarted: bool, runtime: Runtime
) -> tuple[str, str]:
    dialect, (old, new) = runtime.options.dialect, map(urlsplit, (url, onward))
    rule = mending.written(line) if isinstance(line, Rule) else None
    if rule and isinstance(line, Rule) and old.query and _ends_without(line, onward, old.query, runtime):
        mended = rule.flagged(without="QSA qsappend").without_query(dialect)
        fix = "the query string is kept, and matches again: " + ("drop [QSA]" if "?" in rule.target else "add [QSD]")
        return fix, str(mended)
    if restarted and rule:
        fix = "another rule rewrites the target back: redirect only what the visitor asked for"
        return fix, str(rule.given("%{ENV:REDIRECT_STATUS}", "!."))
    if isinstance(line, Redirect) and old.path != new.path:
        if not _takes(line, unquote_to_bytes(new.path)):
            return "another line leads from the target back here: change one of them", ""
        return "exclude the target, with RedirectMatch", _excluding(line)
    rule = rule or (mending.as_rule(line, listing) if isinstance(line, Redirect) else None)
    rule = mending.placed(rule, listing) if rule and isinstance(line, Redirect) else rule
    if rule is None:
        return _EXCLUDE, ""
    if old.path == new.path:
        if old.netloc != new.netloc:
            return _EXCLUDE, str(rule.given("%{HTTP_HOST}", f"!^{spelling.literal(new.netloc)}$", "[NC]"))
        if old.scheme != new.scheme:
            return _EXCLUDE, str(rule.given("%{HTTPS}", "!=on" if new.scheme == "https" else "=on"))
        if old.query != new.query and (name := re.match(r"[^?]*\?(\w+=)", rule.target)):
            return _EXCLUDE, str(rule.given("%{QUERY_STRING}", f"!^(?:.*&)?{name[1]}.*"))
    fixed = _FIXED_PATH(rule.target)
    if fixed is None or fixed[1] == "/" or unquote(old.path).startswith(fixed[1]):
        return _EXCLUDE, ""
    rest = ".*" * (dialect == "tomcat") if fixed[2] in ("$", "%", "\\") else "$"
    return _EXCLUDE, str(rule.given("%{REQUEST_URI}", f"!^{spelling.literal(fixed[1])}{rest}"))


def _ends_without(rule: Rule, onward: str, query: str, runtime: Runtime) -> bool:
    """Whether the rule would let its target be, but for the query string that it has passed on."""
    if not any(variable_of(condition) in ("QUERY_STRING", "THE_REQUEST") for condition in conditions_of(rule)):
        return False
    answer = ask(runtime, onward.removesuffix(query).rstrip("?&")) if onward.endswith(query) else None
    return answer is not None and rule.origin not in answer[0].rules


def _takes(redirect: Redirect, path: bytes) -> bool:
    source = redirect.source or b""
    try:
        return path.startswith(source) if isinstance(source, bytes) else source.search_alone(path) is not None
    except Invalid:
        return False


def _excluding(redirect: Redirect) -> str:
    source, target = redirect.source, to_text(redirect.target) if isinstance(redirect.target, bytes) else ""
    fixed = _FIXED_PATH(target)
    if source is None or fixed is None or redirect.origin.via:
        return ""
    if isinstance(source, bytes):
        own = to_text(source)
        pattern, target = spelling.literal(own) + ("(.*)$" if own.endswith("/") else "(/.*)?$"), target + "$1"
        rest = "" if fixed[1].endswith("/") else "(?:/|$)"
    else:
        inner = f"(?:{source.source})" if spelling.has_choice(source.source) else source.source
        pattern, rest = inner[1:] if inner.startswith("^") else f".*?{inner}", "" if fixed[2] == "$" else "$"
    return mending.joined(
        "RedirectMatch", str(redirect.status), f"^(?!{spelling.literal(fixed[1])}{rest}){pattern}", target
    )


def of_several(line: Line, *, with_folder: bool) -> tuple[str, str]:
    rule = mending.written(line) if with_folder and isinstance(line, Rule) else None
    if rule is not None:
        return "leave folders alone", str(rule.given("%{DOCUMENT_ROOT}%{REQUEST_URI}", "!-d"))
    return "delete the line that is out of date, or point it at the last page", ""


def ended(rule: Rule) -> str:
    written = mending.written(rule)
    return mending.text_of(written and written.flagged("END", without="L last"))
