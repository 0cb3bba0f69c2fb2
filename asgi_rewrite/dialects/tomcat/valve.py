"""What a rule does in Tomcat, and what becomes of its result."""

from __future__ import annotations

import re
from dataclasses import dataclass
from urllib.parse import unquote_to_bytes

from ...base.hosts import parse_host
from ...base.interrupts import Refusal
from ...base.urls import PATH_SAFE, WORD, decode_target, escaper, has_bad_escape, normalise, to_bytes, to_text
from ...request.answers import hand_over, respond
from ...request.outcome import Outcome
from ...request.passes import Pass
from ...request.settings import Settings
from ...request.variables import Variable
from ...rules.cookies import expiry, send_cookie
from ...rules.effects import Effects
from ...rules.flags import Flags
from ...rules.program import Program
from ...rules.rule import DialectRule, Rule
from ...tables.sources import Source
from .variables import env_key, host_name

escape_path = escaper(PATH_SAFE + b"%", upper=True)
escape_query = escaper(WORD + b"*-.=&%", upper=True, space=b"+")

_SYNTAX = re.compile(rb"[%;?]")
_COOKIE_VALUE = re.compile(rb'[^\x00-\x20",;\\\x7f-\xff]*').fullmatch


@dataclass(slots=True)
class TomcatFlags(Flags):
    host: bool = False


@dataclass(slots=True)
class _State:
    """[QSA] and [QSD] hold for the request, once their rule has matched."""

    host: bytes | None = None
    rewritten: bool = False
    append_query: bool = False
    discard_query: bool = False
    redirect: Rule | None = None


def _current_host(request: Pass) -> bytes:
    host: bytes | None = request.kept(_State).host
    return host_name(request) if host is None else host


CURRENT_HOST = Variable(_current_host)


class TomcatRule(DialectRule):
    __slots__ = ()
    flags: TomcatFlags

    @property
    def is_final(self) -> bool:
        return super().is_final or self.flags.redirect

    def apply(self, request: Pass) -> bool:
        flags, state = self.flags, request.kept(_State)
        request.last_line = self.origin
        if self.target is not None and (result := self.target.template.expand(request)) != self.subject.read(request):
            state.rewritten = True
            if flags.host:
                state.host = result
            else:
                self.move_to(request, result)
                request.aim()
        state.append_query |= flags.append_query
        state.discard_query |= flags.discard_query
        if flags.answers or flags.redirect:
            request.status, request.answered = flags.status, flags.answers
            state.redirect = None if flags.answers else self
            return False
        if self.effects is not None:
            self.set_variables(request, self.effects)
            request.outcome.force_type(to_bytes(flags.content_type))
        return not flags.last

    def set_variables(self, request: Pass, effects: Effects) -> None:
        names = [to_bytes(setting).partition(b":")[0] for setting in self.flags.env]
        values = [template.expand(request) for template in effects.env]
        for setting, template in zip(self.flags.cookies, effects.cookies, strict=True):
            _set_cookie(request, to_bytes(setting).split(b":"), template.expand(request))
        for name, value in zip(names, values, strict=True):
            request.outcome.put(env_key(name), name, value, None)
            if request.trace is not None:
                request.trace.note(request, f"variable {to_text(name)}:{to_text(value)}", self.origin, "result")


def _set_cookie(request: Pass, fields: list[bytes], value: bytes) -> None:
    name, _, domain, lifetime, path, secure, http_only = [*filter(None, fields), *[b""] * 5][:7]
    if not _COOKIE_VALUE(value):
        raise Refusal(500, "the cookie's value holds a character that a cookie cannot")
    attributes = []
    if lifetime and (seconds := int(lifetime)) >= 0:
        attributes += [b"Max-Age=%d" % seconds, b"Expires=" + (expiry(seconds) if seconds else _LONG_AGO)]
    attributes += [label + text for label, text in ((b"Domain=", domain), (b"Path=", path)) if text]
    attributes += [label for label, text in ((b"Secure", secure), (b"HttpOnly", http_only)) if text.lower() == b"true"]
    send_cookie(request, name, value, attributes)


_LONG_AGO = b"Thu, 01 Jan 1970 00:00:10 GMT"


class Valve:
    def __init__(self, rules: Program, settings: Settings, table: Source | None) -> None:
        self._rules = rules
        self._table = table
        self._settings = settings

    def decide(self, request: Pass) -> Outcome:
        settings = request.settings = self._settings
        if request.target == b"*":
            return hand_over(request, b"*")
        if request.trace is not None:
            request.trace.begin_pass(request, 1, request.target, request.query)
        path = request.uri = decode_target(request.target, settings.encoded_slashes, settings.merge_slashes)
        if self._table is not None and (answer := self._table.consult(request)):
            return answer
        # The result will be decoded, so what would then be syntax stays escaped.
        request.filename = request.subject = _SYNTAX.sub(lambda found: b"%%%02x" % found[0][0], path)
        state = _State()
        request.keep(_State, state)
        self._rules.run(request)
        if request.answered:
            return respond(request, request.status)
        if state.redirect is None and not state.rewritten:
            return hand_over(request, path)
        url, mark, query = request.filename.partition(b"?")
        query = _final_query(request, query if mark else None)
        if state.redirect is not None:
            return respond(request, request.status, _location(request, url, query, state.redirect))
        request.query = query
        if state.host is not None:
            _change_host(request, state.host)
        return hand_over(request, _final_path(url))

    def look_ahead(self, request: Pass, target: bytes, *, is_file: bool) -> Pass:
        raise Refusal(500, "Tomcat has no look-aheads")


def _final_query(request: Pass, written: bytes | None) -> bytes:
    state = request.kept(_State)
    old = b"" if state.discard_query else request.query or b""
    if written is None:
        return old
    new = escape_query(written)
    new = unquote_to_bytes(new) if state.redirect and state.redirect.flags.no_escape else new
    return b"&".join(filter(None, (new, old))) if state.append_query else new


def _location(request: Pass, url: bytes, query: bytes, rule: Rule) -> bytes:
    url = unquote_to_bytes(url) if rule.flags.no_escape else escape_path(url)
    if url.startswith(b"/") and not url.startswith(b"//"):
        url = request.client.prefix + url
    return url + b"?" + query if query else url


def _final_path(url: bytes) -> bytes:
    if has_bad_escape(url):
        raise Refusal(500, r"the rewritten path holds a % that starts no escape; write \%25")
    path, climbed = normalise(b"/" + unquote_to_bytes(url).removeprefix(b"/"))
    if climbed or b"\0" in path:
        raise Refusal(400, "the rewritten path climbs above the root, or holds a NUL")
    return path


def _change_host(request: Pass, name: bytes) -> None:
    header = name + request.client.host_header().removeprefix(host_name(request))
    if parse_host(header) is None:
        raise Refusal(400, "[H] made a malformed host name")
    request.client.set_header(b"host", header)
