"""What ends a loop: the advice, and the mended line where there is one."""

from __future__ import annotations

import re
from urllib.parse import unquote, unquote_to_bytes, urlsplit

from ..base.problems import Invalid
from ..base.urls import to_text
from ..httpd.loading import Listing
from ..httpd.modules.redirect import Redirect
from ..rules.rule import Rule
from ..runtime.runner import Runtime
from ..runtime.visits import resolved
from . import mending, spelling
from .mending import Line
from .probing import ask

_EXCLUDE = "add a condition that excludes the target"
_FIXED_PATH = re.compile(r"(?:https?://[^/]+)?(/[^$%?#\\]*)(.?)").match


def of_one_line(line: Line, listing: Listing, url: str, onward: str, restarted: bool, dialect: str) -> tuple[str, str]:
    old, new = urlsplit(url), urlsplit(onward)
    rule = mending.written(line) if isinstance(line, Rule) else None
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


def of_a_kept_query(line: Line, url: str, onward: str, length: int, runtime: Runtime) -> tuple[str, str] | None:
    """If the loop would end, but for the query string that this line passes on."""
    rule, query = mending.written(line) if isinstance(line, Rule) else None, url.partition("?")[2]
    if rule is None or not query or not onward.endswith(query):
        return None
    mended = rule.flagged(without="QSA qsappend").without_query(runtime.options.dialect)
    if mended == rule or not _comes_to_rest(onward.removesuffix(query).rstrip("?&"), length, runtime):
        return None
    advice = "drop [QSA]" if "?" in rule.target else "add [QSD]"
    return f"the query string is kept, and matches again: {advice}", str(mended)


def _comes_to_rest(url: str, most_hops: int, runtime: Runtime) -> bool:
    for _ in range(most_hops):
        answer = ask(runtime, url)
        if answer is None or not answer[0].location:
            return answer is not None
        url = resolved(url, answer[0].location)
    return False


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
