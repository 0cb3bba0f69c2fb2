"""Patterns that start with what Apache has already taken off: the scheme and host, or the folder."""

from __future__ import annotations

import os
import re
from dataclasses import replace

from ..base.urls import to_bytes, to_text
from ..config.report import Report
from ..httpd.draft import Place
from ..httpd.loading import Listing
from ..httpd.modules.redirect import Redirect
from ..rules.rule import URL, Rule
from ..runtime.runner import Runtime
from ..syntax.pcre import Pattern
from . import hosts, mending, spelling
from .mending import Line, Written

_HOST = re.compile(r"(?:\((?:\?:)?www\\?\.\)\??|\w|\\?[-.])+(?::\d+)?").match
_PATH_START = re.compile(r"\(?(?:\?:)?\\?/").match
_WHOLE_URL = re.compile(r"(https?):/+([^/]*)(.*)", re.IGNORECASE | re.DOTALL).fullmatch
_SEES_NO_HOST = "a path never holds the scheme or the host, so this does not match the URL that it spells"
_TEST_THE_HOST = "match the path alone, and test the host with RewriteCond %{HTTP_HOST}"


def check(listing: Listing, report: Report, runtime: Runtime) -> None:
    sees_url = sees_slash = False  # an earlier rule may have left one
    in_a_sub_folder = listing.folder != b"/" and mending.is_a_folder(listing)
    for rule in listing.rules if runtime.options.dialect != "helicon" else ():
        if rule.subject is URL and not (rule.negated or sees_url):
            _check_url(rule, rule.pattern.source, listing, report)
        if rule.subject is URL and in_a_sub_folder and not (sees_slash and rule.pattern.source.startswith("^/")):
            _check_folder(rule, listing, report, runtime)
        if rule.target and not rule.is_final:
            sees_url |= rule.flags.redirect or rule.target.start in ("url", "unknown")
            sees_slash |= not rule.flags.redirect and rule.target.start in ("path", "unknown")
    for redirect in listing.redirects:
        if isinstance(redirect.source, Pattern):
            _check_url(redirect, redirect.source.source, listing, report)
        elif redirect.source is not None and not redirect.source.startswith(b"/"):
            _check_redirect_path(redirect, to_text(redirect.source), listing, report)


def _divided(source: str, has_slash: bool) -> tuple[str, str] | None:
    """A pattern's scheme, and the rest. In a folder, a bare host may be the name of a folder."""
    text = source.removeprefix("^")
    if scheme := hosts.SCHEME(text):
        return (scheme[0], text[scheme.end() :]) if source != text or _HOST(text, scheme.end()) else None
    host = _HOST(text) if has_slash and source != text else None
    return ("", text) if host and hosts.is_a_host(re.sub(r"[\\()?]|\?:", "", host[0])) else None


def _check_url(line: Line, source: str, listing: Listing, report: Report) -> None:
    if _divided(source, listing.folder is None or isinstance(line, Redirect)):
        rule = mending.written(line) if isinstance(line, Rule) else mending.as_rule(line, listing)
        mended = _with_host_condition(rule, listing) if rule and mending.takes_a_condition(line) else None
        report.warn(line.origin, _SEES_NO_HOST, _TEST_THE_HOST, name="url-in-pattern", mended=mending.text_of(mended))


def _with_host_condition(rule: Written, listing: Listing) -> Written | None:
    scheme, rest = _divided(rule.pattern, True) or ("", "")
    host = _HOST(rest)
    if host is None or spelling.has_choice(rule.pattern):
        return None
    path = rest[host.end() :]
    if not _PATH_START(path) and path not in ("", "$", "(.*)", "(.*)$"):
        return None
    lost, moved = spelling.group_count(scheme), spelling.group_count(host[0])
    if lost and "$1" in rule.target:
        return None
    names = {lost + n: f"%{n}" if n <= moved else f"${n - moved}" for n in range(1, 10)}
    rule = replace(rule, pattern="^" + ("/$" if path in ("", "$") else path)).renumbered(names)
    if other := hosts.scheme_condition(scheme, host[0], rule.target):
        rule = rule.given(*other)
    return mending.placed(rule.given("%{HTTP_HOST}", f"^{host[0]}$", "[NC]"), listing)


def _check_redirect_path(redirect: Redirect, path: str, listing: Listing, report: Report) -> None:
    """The path has lost any doubled slash."""
    as_written = next((word for word in mending.words_of(redirect.origin) if re.sub("/+", "/", word) == path), "")
    url = _WHOLE_URL(path) or (hosts.is_a_host(path.partition("/")[0]) and _WHOLE_URL(f"http://{path}"))
    if not url:
        start = to_text(listing.folder or b"/") if mending.is_a_folder(listing) else "/"
        mended = "" if path.startswith("^") else mending.swapped(redirect.origin, as_written, start + path)
        fix = "for a pattern, use RedirectMatch" if path.startswith("^") else "write the whole path"
        message = "this path cannot match: a request's path starts with a slash"
        report.warn(redirect.origin, message, fix, name="leading-slash", mended=mended)
        return
    own, target = url[3] or "/", _WHOLE_URL(to_text(redirect.target) if isinstance(redirect.target, bytes) else "")
    fix, mended = "write the path alone", mending.swapped(redirect.origin, as_written, own)
    if target and (target[3] or "/").startswith(own):  # without a test of the host, it would take its own target
        rule = mending.as_rule(replace(redirect, source=to_bytes(f"{url[1]}://{url[2]}{own}")), listing)
        if rule and not target[3] and own == "/":
            rule = replace(rule, target=rule.target.removesuffix("$1") + "/$1")
        fix, mended = _TEST_THE_HOST, mending.text_of(rule and _with_host_condition(rule, listing))
    report.warn(redirect.origin, _SEES_NO_HOST, fix, name="url-in-pattern", mended=mended)


def _check_folder(rule: Rule, listing: Listing, report: Report, runtime: Runtime) -> None:
    source, folder = rule.pattern.source, to_text(listing.folder or b"/")
    if not source.startswith("^") or spelling.has_choice(source):
        return
    text, names = re.sub(r"^\^(\\?/\??)?", "", source), folder.strip("/").split("/")
    for skipped in range(len(names)):
        own = "/".join(names[skipped:])
        rest = spelling.after(text, own)
        # `^name$` alone is as likely a page of that name in the folder.
        slash = None if rest is None else re.match(r"\\?/\??" + r"|(?=\$)" * ("/" in own), rest)
        if rest is None or slash is None or (rest in ("/?$", "/?") and "/" not in own):
            continue
        if _is_meant(rule, listing, own, runtime):
            return
        sign = "!" * rule.negated
        mended = mending.swapped(rule.origin, sign + source, f"{sign}^{rest[slash.end() :]}")
        message = f"in this folder a pattern sees the path without {folder}, so this one is for {folder}{own}"
        report.warn(rule.origin, message, f"leave out {own}/", name="folder-in-pattern", mended=mended)
        return


def _is_meant(rule: Rule, listing: Listing, own: str, runtime: Runtime) -> bool:
    """Whether there is such a folder within the folder, or the rule is there to undo a doubled name."""
    folder = listing.folder or b"/"
    roots = (server.disk.native(server.root + folder) for server in runtime.loaded.servers if server.root)
    if any(os.path.isdir(root + to_bytes(own)) for root in roots):
        return True
    if listing.place is Place.DIRECTORY and not any(server.root for server in runtime.loaded.servers):
        return True
    written = mending.written(rule)
    return written is not None and written.target.removeprefix(to_text(folder)) == "$1"
