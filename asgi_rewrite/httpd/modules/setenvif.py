"""mod_setenvif: SetEnvIf and its kin."""

from __future__ import annotations

import functools
import re
from collections.abc import Iterable
from dataclasses import dataclass, field

from ...base.problems import Invalid, Origin
from ...base.urls import to_bytes
from ...config import words
from ...config.tree import Directive
from ...request import variables
from ...request.passes import Pass
from ...request.variables import Variable
from ...rules.compiler import Compiler
from ...rules.expr import NO_MATCH
from ...rules.matchers import Matcher
from ...rules.program import Program
from ...rules.template import group_of
from ...syntax.pcre import Found
from ...syntax.template import Group, parse_groups
from ..draft import Draft, Place
from ..layer import Hook, Layer, Part, Stage
from ..reader import Reader, Table

TABLE = Table()

_PLAIN_TEXT = re.compile(r"(?:[^\\^.$|()\[\]*+?{}]|\\[\\^.$|()\[\]*+?{}])*").fullmatch
_HEADER_NAME = re.compile(r"[-\w]*", re.ASCII).fullmatch
_ATTRIBUTES = {
    "host": "HTTP_HOST",
    "remote_addr": "REMOTE_ADDR",
    "remote_host": "REMOTE_ADDR",
    "request_method": "REQUEST_METHOD",
    "request_protocol": "SERVER_PROTOCOL",
    "request_uri": "REQUEST_URI",
    "server_addr": "SERVER_ADDR",
}


@dataclass(frozen=True, slots=True)
class Setting:
    name: bytes
    value: bytes  # one that starts with "!" unsets
    pieces: tuple[bytes | Group, ...] | None = None  # the value, if it is to be filled in

    def apply(self, request: Pass, found: Found) -> None:
        if self.value[:1] == b"!":
            request.unset_env(self.name)
        elif self.pieces is None or found == NO_MATCH:
            request.set_env(self.name, self.value, None)
        else:
            spans = tuple((own, own if isinstance(own, bytes) else group_of(found, own.number)) for own in self.pieces)
            request.set_env(self.name, b"".join([value for _, value in spans]), spans)


@dataclass(frozen=True, slots=True)
class Settings:
    origin: Origin
    listed: tuple[Setting, ...]

    def apply(self, request: Pass, found: Found) -> None:
        for setting in self.listed:
            setting.apply(request, found)
        if request.trace is not None:
            request.trace.note(request, self.origin.text, self.origin)


@dataclass(slots=True, eq=False)
class SectionVariables(Part):
    listed: list[Matcher] = field(default_factory=list)
    lists: tuple[Program, ...] = ()

    def seal(self) -> None:
        self.lists = (Program(self.listed),)

    def under(self, parent: SectionVariables) -> SectionVariables:
        return type(self)(self.listed, parent.lists + self.lists)

    def hooks(self, layer: Layer) -> Iterable[Hook]:
        yield Hook(Stage.ADMIT, 10, self.run)

    def run(self, request: Pass) -> None:
        if request.parent is None:
            for lines in self.lists:
                lines.run(request)


class ServerVariables(SectionVariables):
    __slots__ = ()

    def hooks(self, layer: Layer) -> Iterable[Hook]:
        yield Hook(Stage.ARRIVE, 30, self.run)


@TABLE.directive("SetEnvIf SetEnvIfNoCase SetEnvIfExpr BrowserMatch BrowserMatchNoCase")
def _set_if(reader: Reader, draft: Draft, line: Directive) -> None:
    given, compiler = words.split(line.arguments), reader.compiler
    if line.key.startswith("browsermatch"):
        given.insert(0, "User-Agent")
    tested = 1 if line.key == "setenvifexpr" else 2
    if len(given) <= tested or not all(given[:tested]):
        raise Invalid(f"{line.name} needs something to test, and then variables to set")
    fills_in = tested == 1 or not _PLAIN_TEXT(given[1])
    settings = Settings(line.origin, tuple(_setting(word, fills_in) for word in given[tested:]))
    if tested == 1:
        matcher = Matcher(line.origin, compiler.expression(given[0]), settings.apply, changes_subjects=True)
    else:
        pattern = compiler.pattern(given[1], line.key.endswith("nocase"))
        captures = any(setting.pieces for setting in settings.listed)
        subject = _subject(given[0], compiler)
        matcher = Matcher(line.origin, pattern, settings.apply, subject, captures, changes_subjects=True)
    draft.part(SectionVariables if draft.place in Place.SECTION else ServerVariables).listed.append(matcher)


def _setting(word: str, fills_in: bool) -> Setting:
    name, _, value = to_bytes(word).partition(b"=")
    if value := value.lstrip(b"="):
        return Setting(name, value, parse_groups(value) if fills_in and re.search(rb"[$\\]", value) else None)
    return Setting(name[1:], b"!") if name.startswith(b"!") else Setting(name, b"1")


def _subject(name: str, compiler: Compiler) -> Variable:
    if name.lower() in _ATTRIBUTES:
        return variables.resolve(_ATTRIBUTES[name.lower()])
    if _HEADER_NAME(name):
        return _header_or_variable(to_bytes(name).lower())
    names = compiler.pattern(name, caseless=True)  # ASGI servers do not keep the case of header names

    def last_matching_header(request: Pass) -> bytes:
        values = [value for header, value in request.client.headers().items() if names.locate(header, request)]
        return values[-1] if values else b""

    return Variable(last_matching_header)


@functools.lru_cache(maxsize=256)  # the index tells subjects apart by identity
def _header_or_variable(key: bytes) -> Variable:
    def read(request: Pass) -> bytes:
        header = request.client.header(key)
        return request.env(key) or b"" if header is None else header

    return Variable(read)
