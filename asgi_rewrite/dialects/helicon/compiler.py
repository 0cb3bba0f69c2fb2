"""Rules, conditions and variables as Helicon reads them."""

from __future__ import annotations

import contextlib
import functools
from dataclasses import replace

from ...base.problems import Invalid, Origin
from ...request import variables
from ...request.variables import Variable
from ...rules import flags
from ...rules.compiler import Compiler
from ...rules.condition import Condition
from ...rules.flags import Flags
from ...rules.rule import Rule
from ...rules.target import Target, with_root_path
from ...rules.template import Context, Template
from ...syntax.pcre import Groups, Pattern
from . import format
from .format import FormatTarget
from .rule import REPEAT_LIMIT, HeliconFlags, HeliconRule
from .state import DECODED_URL, RAW_URL

_AS_IN_APACHE = (
    "c chain co cookie e env f forbidden g gone l last n next nc nocase ne noescape ns nosubreq p proxy"
    " qsa qsappend r redirect s skip t type"
).split()
_WITHOUT_EFFECT = ("h", "handler", "pt", "passthrough", "u", "")
_SYNONYMS = {
    "URL": "REQUEST_URI",
    "SCRIPT_NAME": "REQUEST_URI",
    "LOGON_USER": "REMOTE_USER",
    "AUTH_USER": "REMOTE_USER",
}


def resolve(name: str) -> Variable:
    name = _SYNONYMS.get(name.upper(), name)
    if name.upper() == "SERVER_PORT_SECURE":
        return Variable(lambda request: b"1" if request.client.secure else b"0")
    if name.upper().startswith("HTTP_") and len(name) > 5:
        return variables.header(name[5:].replace("_", "-").title())
    return variables.resolve(name)


def _numbered_on(earlier: Groups, groups: Groups) -> Groups:
    """%N counts across all of a rule's conditions."""
    return (groups[0], *earlier[1:], *groups[1:])


@functools.lru_cache(maxsize=256)
def _header(name: bytes) -> Variable:
    return variables.header(name.decode())


class HeliconCompiler(Compiler):
    """`directive_rule` sets what the file and the directive add to a rule's own flags."""

    context = Context(resolve)

    def __init__(self) -> None:
        super().__init__()
        self.ignored: list[str] = []  # flags of the last line that have no effect
        self._start = HeliconFlags(rounds=REPEAT_LIMIT)

    def directive_rule(self, origin: Origin, arguments: str, conditions: list[Condition], start: HeliconFlags) -> Rule:
        if start != self._start:
            self._start = start
            self.forget_flags()
        rule = self.rule(origin, arguments, conditions)
        self.ignored = list(rule.flags.ignored) if isinstance(rule.flags, HeliconFlags) else []
        return rule

    def flags(self, field: str | None) -> Flags:
        read = replace(self._start)
        for name, value in () if field is None else flags.split(field):
            _apply(read, name, value, is_proxy=self._start.proxy)
        if read.header:
            return replace(read, redirect=False, proxy=False, allow_question_mark=True)
        return replace(read, no_escape=True, allow_question_mark=True) if read.other_url else read

    def target(self, text: str, pattern: Pattern, read: Flags, context: Context) -> Target:
        pieces = with_root_path(format.parse(text, pattern.group_count))
        last = pieces[-1] if pieces and not self._start.header else b""
        ended = isinstance(last, bytes) and last.endswith(b"?") and not read.allow_question_mark
        if ended and isinstance(last, bytes) and not read.append_query:
            pieces[-1] = last[:-1]
        return FormatTarget(Template(pieces, context), read, ended_in_question_mark=ended)

    def finish(self, rule: Rule) -> Rule:
        read = rule.flags
        assert isinstance(read, HeliconFlags)
        subject = _header(read.header) if read.header else RAW_URL if read.other_url else DECODED_URL
        return HeliconRule(
            rule.origin, rule.pattern, rule.negated, rule.conditions, rule.target, read, rule.effects, subject
        )

    def condition(self, origin: Origin, arguments: str) -> Condition:
        self.ignored = []
        made = super().condition(origin, arguments)
        made.merge_groups = _numbered_on
        return made

    def condition_flags(self, field: str) -> set[str]:
        marks: set[str] = set()
        for name, _ in flags.split(field):
            with contextlib.suppress(Invalid):
                marks |= super().condition_flags(f"[{name}]")
                continue
            self.ignored += [name] * bool(name)
        return marks


def _apply(read: HeliconFlags, name: str, value: str, *, is_proxy: bool) -> None:
    match name.lower():
        case "cu" | "cl" as key:
            read.case = "upper" if key == "cu" else "lower"
        case "lp" | "loop":
            read.loop = True
        case "o":
            read.other_url = not read.other_url
        case "h" if is_proxy:
            read.keep_host = True
        case "cr" if is_proxy:
            read.log_in = True
        case "a" | "k" if is_proxy:
            pass
        case "n" | "next":
            read.next_round = True
        case key if key in _AS_IN_APACHE:
            flags.apply(read, name, value)
        case key if key not in _WITHOUT_EFFECT:
            read.ignored += (name,)
