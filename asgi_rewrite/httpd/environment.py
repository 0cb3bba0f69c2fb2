"""SetEnv, SetEnvIf and their kin."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, field

from ..base.interrupts import Interrupt
from ..base.problems import Invalid, Origin
from ..base.urls import to_bytes
from ..config import words
from ..config.tree import Directive
from ..request import variables
from ..request.passes import Reader, Request
from ..rules.compiler import Compiler
from ..syntax.expr import NO_MATCH, Expression
from ..syntax.pcre import Groups

_GROUP_OR_ESCAPE = re.compile(rb"\$([0-9])|\\(.)", re.DOTALL)
_PLAIN_TEXT = re.compile(r"(?:[^\\^.$|()\[\]*+?{}]|\\[\\^.$|()\[\]*+?{}])*").fullmatch
_HEADER_NAME = re.compile(r"[-\w]*", re.ASCII).fullmatch
_ATTRIBUTES = {
    "remote_addr": "REMOTE_ADDR",
    "remote_host": "REMOTE_HOST",
    "request_method": "REQUEST_METHOD",
    "request_protocol": "SERVER_PROTOCOL",
    "request_uri": "REQUEST_URI",
    "server_addr": "SERVER_ADDR",
}


def fill_in(text: bytes, groups: Groups) -> bytes:
    """The simpler substitution that modules other than mod_rewrite use: only $N and backslashes."""

    def value(found: re.Match[bytes]) -> bytes:
        if found[1] is None:
            return found[2]
        return groups[int(found[1])] or b"" if int(found[1]) < len(groups) else b""

    return _GROUP_OR_ESCAPE.sub(value, text)


@dataclass(slots=True)
class FixedEnv:
    values: dict[bytes, tuple[bytes, bytes]] = field(default_factory=dict)  # by lower-case name
    unset: set[bytes] = field(default_factory=set)

    def read(self, directive: Directive) -> None:
        if directive.key == "setenv":
            name, value = map(to_bytes, [*directive.words(1, 2, "a name and an optional value"), ""][:2])
            self.values[name.lower()] = name, value
            return
        for name in map(to_bytes, directive.words(1, None, "names")):
            if directive.key == "unsetenv":
                self.values.pop(name.lower(), None)
                self.unset.add(name.lower())
            elif value := variables.process_env(name):
                self.values[name.lower()] = name, value

    def under(self, parent: FixedEnv) -> FixedEnv:
        return FixedEnv({key: pair for key, pair in parent.values.items() if key not in self.unset} | self.values)

    def apply(self, request: Request, *, restarting: bool = False) -> None:
        """Apache keeps both values of a name. The application reads the first; a restart renames the last."""
        for name, value in self.values.values():
            if restarting or request.env(name) is None:
                request.set_env(name, value)


@dataclass(frozen=True, slots=True)
class EnvRule:
    origin: Origin
    test: Callable[[Request], Groups | None]
    settings: tuple[tuple[bytes, bytes], ...]  # a value that starts with "!" unsets
    fills_in: bool

    def apply(self, request: Request) -> None:
        try:
            groups = self.test(request)
        except Interrupt as interrupt:
            interrupt.origin = interrupt.origin or self.origin
            raise
        if groups is None:
            return
        for name, value in self.settings:
            if value.startswith(b"!"):
                request.unset_env(name)
            else:
                request.set_env(name, fill_in(value, groups) if self.fills_in and groups != NO_MATCH else value)
        if request.trace is not None:
            request.trace.note(request, self.origin.text, self.origin)


def read_env_rule(directive: Directive, compiler: Compiler) -> EnvRule:
    given = words.split(directive.arguments)
    if directive.key.startswith("browsermatch"):
        given.insert(0, "User-Agent")
    tested = 1 if directive.key == "setenvifexpr" else 2
    if len(given) <= tested or not all(given[:tested]):
        raise Invalid(f"{directive.name} needs something to test, and then variables to set")
    settings = tuple(map(_setting, given[tested:]))
    if tested == 1:
        expression = Expression(given[0], compiler.pattern_options)
        return EnvRule(directive.origin, lambda request: _expression_groups(expression, request), settings, True)
    caseless = directive.key.endswith("nocase")
    read, pattern = _attribute(given[0], compiler), compiler.pattern(given[1], caseless)
    fills_in = not _PLAIN_TEXT(given[1])
    return EnvRule(directive.origin, lambda request: pattern.search(read(request), request), settings, fills_in)


def _expression_groups(expression: Expression, request: Request) -> Groups | None:
    return request.expression_groups if expression.holds(request, on_error=500) else None


def _setting(word: str) -> tuple[bytes, bytes]:
    name, _, value = to_bytes(word).partition(b"=")
    if value.lstrip(b"="):
        return name, value.lstrip(b"=")
    return (name[1:], b"!") if name.startswith(b"!") else (name, b"1")


def _attribute(name: str, compiler: Compiler) -> Reader:
    if name.lower() in _ATTRIBUTES:
        return variables.PLAIN[_ATTRIBUTES[name.lower()]]
    if name.lower() == "host":
        return Request.host_header
    if _HEADER_NAME(name):
        key = to_bytes(name).lower()
        return lambda request: request.headers().get(key, request.env(key) or b"")
    names = compiler.pattern(name, caseless=True)  # ASGI servers do not keep the case of header names

    def last_matching_header(request: Request) -> bytes:
        values = [value for header, value in request.headers().items() if names.search(header, request)]
        return values[-1] if values else b""

    return last_matching_header
