"""Rules that load, but do not do what their author meant."""

from __future__ import annotations

import re
from collections.abc import Container, Iterator, Sequence

from ..base.problems import Origin, did_you_mean
from ..base.urls import match_scheme
from ..config.report import Report
from ..request import variables
from ..syntax.pcre import Pattern, charsets, cost
from ..syntax.pcre.tree import is_anchored
from ..syntax.template import Lookup, Name, Piece
from . import upstream
from .condition import FILE_TESTS, Condition
from .provenance import through_echoes, variable_of
from .rule import URL, Rule
from .template import Template

_URL_PATHS = ("REQUEST_FILENAME", "SCRIPT_FILENAME", "REQUEST_URI")
_LOOKS_LIKE_FLAGS = re.compile(rb"\[[A-Z]+(=[^,\]]*)?(,[^\]]+)?\]").fullmatch
_PROXY_SCHEMES = (b"http://", b"https://", b"ws://", b"wss://")
_STARTS_AS_URL = re.compile(r"\^?[(?:]*(http[^/]*:\\?/|www\\?\.)", re.IGNORECASE).match
_MOST_PIECES = 100
_SLASH = charsets.of("/")


def conditions_of(rule: Rule) -> Sequence[Condition]:
    return rule.conditions.listed if rule.conditions else ()


def templates_of(rule: Rule) -> Iterator[tuple[Origin, Template]]:
    for condition in conditions_of(rule):
        yield condition.origin, condition.subject
    if rule.target:
        yield rule.origin, rule.target.template
    if rule.effects:
        yield from ((rule.origin, template) for template in rule.effects.templates())


def check_leftover(conditions: Sequence[Condition], report: Report) -> None:
    if conditions:
        message = "this condition has no rule after it, so it does nothing"
        report.warn(conditions[0].origin, message, "conditions go before their RewriteRule", name="leftover-condition")


def check_any(rules: Sequence[Rule], report: Report, maps: Container[str], *, has_root: bool) -> None:
    for rule in rules:
        for origin, template in templates_of(rule):
            for part in template.parts():
                if isinstance(part, Lookup) and part.map_name not in maps:
                    fix = "declare it with RewriteMap, or pass it in maps="
                    report.warn(
                        origin, f"map {part.map_name} is not declared, so every look-up misses", fix, name="unknown-map"
                    )
                elif isinstance(part, Name):
                    _check_variable(part.name, origin, template, report, has_root)
        if rule.target:
            _check_target(rule, rule.target.template, report)
        if rule.conditions and rule.conditions.always_pass_last_group:
            last = rule.conditions.listed[-1]
            report.warn(
                last.origin,
                "[OR] on the last condition makes its whole group always pass",
                "remove that [OR]",
                name="final-or",
            )


def check_upstreams(rules: Sequence[Rule], report: Report, echoing_maps: Container[str]) -> None:
    """Sees through int: maps, and through the variables that these rules set."""
    values: dict[bytes, list[Piece]] = {}

    def seen_through(pieces: Sequence[Piece]) -> list[Piece]:
        opened = through_echoes(pieces, echoing_maps.__contains__)
        return [own for piece in opened for own in values.get(_first_name(piece), [piece])][:_MOST_PIECES]

    for rule in rules if any(rule.flags.proxy for rule in rules) else ():
        if rule.target and rule.flags.proxy:
            _check_upstream(rule, seen_through(rule.target.template.pieces), report)
        for first, *rest in filter(None, (own.pieces for own in (rule.effects.env if rule.effects else ()))):
            if isinstance(first, bytes):
                name, _, lead = first.partition(b":")
                values[name.lower()] = seen_through([lead, *rest] if lead else rest)


def _first_name(piece: Piece) -> bytes:
    """Of a variable, before any restart renamed it."""
    return re.sub(rb"^(redirect_)+", b"", variable_of(piece) or b"\0")


def _check_variable(name: str, origin: Origin, template: Template, report: Report, has_root: bool) -> None:
    if not template.context.resolve(name).known:
        fix = did_you_mean(name, [*variables.PLAIN, *variables.NAMED_HEADERS])
        if name.upper().startswith("HTTP_") and not did_you_mean(name[5:], [n[5:] for n in variables.NAMED_HEADERS]):
            fix = f"for a header, write %{{HTTP:{name[5:].replace('_', '-').title()}}}"
        report.warn(origin, f"%{{{name}}} is not a variable, so it is always empty", fix, name="unknown-variable")
    elif name.upper() == "DOCUMENT_ROOT" and not has_root:
        report.warn(
            origin, "%{DOCUMENT_ROOT} is empty", "pass document_root=, or write DocumentRoot", name="missing-root"
        )


def _check_target(rule: Rule, template: Template, report: Report) -> None:
    first = template.pieces[0] if template.pieces else b""
    if isinstance(first, bytes) and first[:1] == b"[" and _LOOKS_LIKE_FLAGS(first):
        report.warn(
            rule.origin, "the flags stand where the substitution belongs", "put a - before them", name="flags-as-target"
        )


def _check_upstream(rule: Rule, pieces: Sequence[Piece], report: Report) -> None:
    first = pieces[0] if pieces else b""
    start = first.lower() if isinstance(first, bytes) else b""
    if (match_scheme(start) or start.startswith(b"unix:")) and not start.startswith(_PROXY_SCHEMES):
        report.warn(rule.origin, "[P] speaks only http, https, ws and wss, so this rule cannot work", name="cannot-run")
    elif upstream.host_comes_from_request(pieces):
        fix = "name the host in the rule, or choose it with a map"
        report.warn(
            rule.origin,
            "the upstream host comes from the request, so clients choose where [P] connects",
            fix,
            name="open-proxy",
        )


def check_server_context(rules: Sequence[Rule], report: Report, *, like_apache: bool = True) -> None:
    rewritten_to_url = rewritten_to_file = False
    for rule in rules:
        starts = _first_characters(rule)
        if not starts & _SLASH and not (rewritten_to_url and (starts & charsets.of("hH") or not like_apache)):
            message = "this pattern cannot match: in server context the path has a leading slash"
            source = rule.pattern.source
            if _STARTS_AS_URL(source):
                fix, mended = "match the path alone, and test the host with RewriteCond %{HTTP_HOST}", ""
            elif source.startswith("^"):
                fix, mended = f"write ^/?{source[1:]}", _with_pattern(rule, f"^/?{source[1:]}")
            else:
                fix, mended = "start the pattern with /", ""
            report.warn(rule.origin, message, fix, name="leading-slash", mended=mended)
        for condition in conditions_of(rule) if like_apache and not rewritten_to_file else ():
            first = condition.subject.pieces[0] if condition.subject.pieces else None
            if condition.source in FILE_TESTS and isinstance(first, Name) and first.name.upper() in _URL_PATHS:
                message = f"in server context %{{{first.name}}} is the URL's path, not a file name"
                report.warn(
                    condition.origin, message, f"write %{{DOCUMENT_ROOT}}%{{{first.name}}}", name="path-as-file"
                )
        if rule.target and not rule.is_final:
            pieces = rule.target.template.pieces
            rewritten_to_url |= rule.flags.redirect or not rule.target.starts_with(b"/")
            rewritten_to_file |= Name("DOCUMENT_ROOT") in pieces


def _with_pattern(rule: Rule, source: str) -> str:
    """Empty where the line does not spell its pattern, or one change may not be enough."""
    old, origin = rule.pattern.source, rule.origin
    return origin.text.replace(old, source, 1) if old in origin.text and "|^" not in old and not origin.via else ""


def check_folder_context(rules: Sequence[Rule], report: Report) -> None:
    for rule in rules:
        if rule.pattern.source.startswith("^/") and _first_characters(rule, hurry=False) == _SLASH:
            message = "this pattern cannot match: in a folder the path has no leading slash"
            bare = f"^{rule.pattern.source[2:]}"
            report.warn(rule.origin, message, f"write {bare}", name="leading-slash", mended=_with_pattern(rule, bare))
        if rule.target and not rule.is_final and not rule.flags.redirect:
            first = rule.target.template.pieces[:1]
            if rule.target.starts_with(b"/") or (first and not isinstance(first[0], bytes)):
                return  # later patterns may see its slash


def _first_characters(rule: Rule, *, hurry: bool = True) -> int:
    """What a subject must start with for the rule to match."""
    pattern: Pattern = rule.pattern
    if rule.negated or rule.subject is not URL or (hurry and pattern.source.startswith(("^/", "/", "^(.", "."))):
        return charsets.ANY
    tree = pattern.tree()
    return cost.first_characters(tree) if is_anchored(tree) else charsets.ANY
