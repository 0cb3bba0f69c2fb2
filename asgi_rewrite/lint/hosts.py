"""A scheme where a host belongs, and a host that lacks its scheme."""

from __future__ import annotations

import re

from ..base.urls import to_text
from ..config.report import Report
from ..httpd.loading import Listing
from ..rules.condition import Condition
from ..rules.rule import Rule
from ..rules.traps import conditions_of
from ..syntax.pcre import Pattern
from ..syntax.template import Name
from . import mending, spelling
from .mending import Line

_SCHEMES = r"(?:http(?:s\??|\[s\]\??|\((?:\?:)?s\??\)\??)?|\((?:\?:)?https?(?:\?|\|https?)\))\\?:(?:\\?/){2}"
SCHEME = re.compile(_SCHEMES, re.IGNORECASE).match
_IN_A_TEST = re.compile(rf"\((?:\?:)?{_SCHEMES}\)(?![?*])|{_SCHEMES}(?!\)[?*])", re.IGNORECASE)
_FINAL_SLASH = re.compile(r"(?<=\w)\\?/(?:\.\*)?\$?$")
_HOSTS = ("HTTP_HOST", "SERVER_NAME", "HTTP:HOST")
# Without those that are also the endings of files, such as pl and sh.
_DOMAINS = (
    "com org net edu gov int info biz io dev app eu xyz site online cloud tech test example invalid localhost"
    " at au be br ca ch cn co cz de dk es fi fr ie in it jp me mx nl no nz pt ru se tv uk us za"
).split()
_NAME = re.compile(
    rf"(?:www(?:\.[\w-]+){{2,}}|(?:[\w-]+\.)+(?:{'|'.join(_DOMAINS)}))(?::\d+)?", re.IGNORECASE
).fullmatch
_WITH_PORT = re.compile(r"[\w.-]+:\d{2,5}").fullmatch
_NAMED_BY_VARIABLE = re.compile(r"(?:[\w-]+\.)?%\{(?:HTTP_HOST|SERVER_NAME)\}|www\.%\d").match
_BROKEN_SCHEME = re.compile(r"(https?)(?::/?(?!/)|//|;//)", re.IGNORECASE).match


def is_a_host(name: str) -> bool:
    return _NAME(name) is not None or _WITH_PORT(name) is not None


def scheme_condition(scheme: str, host: str, target: str) -> tuple[str, str] | None:
    """What keeps a redirect from one scheme to the other, on the same host, from taking its own target."""
    own, wanted = scheme.replace("\\", "").lower(), re.match(r"(https?://)(%\{\w+\}|[^/$%]*)", target)
    if own not in ("http://", "https://") or wanted is None or wanted[1] == own:
        return None
    name = re.sub(r"\(.*\)\??|[\\$]", "", host).lower()
    stays = wanted[2].startswith("%") or wanted[2].lower() in (name, "www." * ("(" in host) + name)
    return ("%{HTTPS}", "=on" if own == "https://" else "!=on") if stays else None


def check(listing: Listing, report: Report) -> None:
    for rule in listing.rules:
        for condition in conditions_of(rule):
            if "/" in condition.source:
                _check_test(condition, rule, report)
        if rule.target and rule.target.start in ("relative", "unknown"):
            # An internal rewrite may well lead to a folder that is named after a host.
            leaves = rule.flags.redirect or rule.flags.proxy
            if leaves or (listing.folder is None and rule.target.starts_with(b"www.")):
                _check_target(rule, "".join(mending.words_of(rule.origin)[2:3]), report)
    for redirect in listing.redirects:
        if isinstance(redirect.target, bytes) and not redirect.target.startswith(b"/"):
            _check_target(redirect, to_text(redirect.target), report)


def _check_test(condition: Condition, rule: Rule, report: Report) -> None:
    pieces, source = condition.subject.pieces, condition.source
    if len(pieces) != 1 or not isinstance(pieces[0], Name) or pieces[0].name.upper() not in _HOSTS:
        return
    scheme = _IN_A_TEST.search(source)
    host = _FINAL_SLASH.sub("$" * isinstance(condition.test, Pattern), _IN_A_TEST.sub("", source))
    slash = next((at for at, token, depth in spelling.tokens(host) if token in ("/", "\\/") and not depth), None)
    if host == source and (slash is None or spelling.has_choice(source)):
        return
    sign, mended = "!" * condition.negated, ""
    renumbers = spelling.group_count(host) != spelling.group_count(source) and not mending.takes_a_condition(rule)
    if host.strip("^=$") and not renumbers and all(token not in ("/", "\\/") for _, token, _ in spelling.tokens(host)):
        mended = mending.swapped(condition.origin, sign + source, sign + host)
        target = "".join(mending.words_of(rule.origin)[2:3])
        other = scheme and scheme_condition(scheme[0], host.lstrip("^="), target)
        if mended and other and not sign:
            in_a_choice = any(own.or_next for own in conditions_of(rule))
            mended = "" if in_a_choice else f"{mending.joined('RewriteCond', *other)}\n{mended}"
    elif slash and not (sign or any(own.or_next for own in conditions_of(rule))) and mending.takes_a_condition(rule):
        mended = _with_path_apart(condition, host[:slash], host[slash:])
    message = f"%{{{pieces[0].name}}} holds a name such as example.com, never a scheme or a slash"
    fix = "test the name alone; %{HTTPS} tells the scheme, and the rule's pattern the path"
    report.warn(condition.origin, message, fix, name="scheme-in-host", mended=mended)


def _with_path_apart(condition: Condition, host: str, path: str) -> str:
    if not isinstance(condition.test, Pattern) or spelling.has_choice(condition.source):
        return ""
    first = mending.swapped(condition.origin, condition.source, host + "$")
    return first and f"{first}\n{mending.joined('RewriteCond', '%{REQUEST_URI}', '^' + path)}"


def _check_target(line: Line, target: str, report: Report) -> None:
    if broken := _BROKEN_SCHEME(target):
        whole = f"{broken[1]}://{target[broken.end() :]}"
    elif _NAMED_BY_VARIABLE(target) or is_a_host(re.split(r"[/?#$%]", target)[0]):
        whole = ("http://" if isinstance(line, Rule) and line.flags.proxy else "https://") + target
    else:
        return
    message = "this target does not start with a scheme and ://, so its host is not taken for one"
    mended = mending.swapped(line.origin, target, whole)
    report.warn(
        line.origin, message, f"start it with {whole.partition('/')[0]}//", name="target-without-scheme", mended=mended
    )
