"""What RewriteRule, RewriteProxy and RewriteHeader do in Helicon."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from urllib.parse import unquote_to_bytes

from ...base.interrupts import Refusal
from ...base.urls import escape_path_upper, match_scheme, to_text
from ...request.host_names import base_url
from ...request.passes import Pass
from ...rules.code import Code
from ...rules.cookies import set_cookie
from ...rules.effects import Effects
from ...rules.flags import Flags
from ...rules.rule import DialectRule
from ...rules.target import Target
from .format import FormatTarget
from .state import RAW_URL, state_of

REPEAT_LIMIT = 200


@dataclass(slots=True)
class HeliconFlags(Flags):
    case: str = ""  # "upper" or "lower"
    loop: bool = False
    other_url: bool = False  # [O]
    keep_host: bool = False
    log_in: bool = False
    header: bytes = b""  # for RewriteHeader
    ignored: tuple[str, ...] = ()


@dataclass(slots=True, eq=False)
class HeliconRule(DialectRule):
    flags: HeliconFlags
    _matches: Callable[[Pass], bool] | None = None  # for [LP]

    @property
    def is_final(self) -> bool:
        return self.flags.stops or self.flags.redirect

    def open(self, code: Code, *, sifted: bool = False) -> None:
        if self.flags.not_in_subrequests:
            code.open(f"if not {code.bind(state_of, 'state')}(r).is_rerun")
        DialectRule.open(self, code, sifted=sifted)

    def _matches_again(self, request: Pass) -> bool:
        matches = self._matches if request.trace is None else None
        if matches is None:
            code = Code(traced=request.trace is not None)
            self.open(code)
            code.add("return True")
            matches = code.function()
            self._matches = self._matches if code.traced else matches
        request.check_time()
        return matches(request)

    def goes_round(self, request: Pass, rounds_done: int) -> bool:
        return rounds_done < self.flags.rounds

    def apply(self, request: Pass) -> bool:
        flags, state = self.flags, state_of(request)
        state.rule, request.last_line = self, self.origin
        url = None
        for done in range(1, flags.rounds + 1):
            result = self._result(request, self.target) if self.target else None
            if self.effects is not None:
                self.set_variables(request, self.effects)
                if self.effects.content_type is not None:
                    request.outcome.force_type(self.effects.content_type.expand(request).lower())
            if result is not None and flags.header:
                self._set_header(request, result)
            elif result is not None and self.target is not None:
                url = self._rewrite(request, self.target, result)
            if url is not None or not flags.loop or done == flags.rounds or not self._matches_again(request):
                break
        if flags.answers:
            request.status, request.answered = flags.status, True
            return False
        if self.target is not None and (url is not None or flags.redirect or flags.proxy):
            self._leave(request, url)
            return False
        return not flags.last

    def _result(self, request: Pass, target: Target) -> bytes:
        assert isinstance(target, FormatTarget)
        result = target.expand(request)
        return {"upper": result.upper, "lower": result.lower}[self.flags.case]() if self.flags.case else result

    def _set_header(self, request: Pass, value: bytes) -> None:
        request.client.set_header(self.flags.header, request.outcome.header_value(value, "RewriteHeader"))
        if request.trace is not None:
            request.trace.note(request, f"header {to_text(self.flags.header)}: {to_text(value)}", self.origin, "result")

    def _rewrite(self, request: Pass, target: Target, result: bytes) -> bytes | None:
        """Gives the result back if it is a whole URL."""
        state, is_raw = state_of(request), self.subject is RAW_URL
        if is_raw and not self.flags.append_query:
            request.query = None
        result = target.take_query(request, result)
        if result[:1] != b"/":
            if match_scheme(result):
                return result
            result = (escape_path_upper(state.base) if is_raw else state.base) + result if state.base else b"/" + result
        state.path = unquote_to_bytes(result) if is_raw else result
        state.raw_path = result if is_raw else escape_path_upper(result)
        if b"\0" in state.path:
            raise Refusal(404, "the rewritten path holds a NUL byte")
        self.move_to(request, request.settings.root + state.path)
        return None

    def _leave(self, request: Pass, url: bytes | None) -> None:
        if self.flags.proxy and not (url or b"").lower().startswith((b"http://", b"https://")):
            raise Refusal(500, "a proxy rule needs a whole http or https URL")
        if url is None:
            state = state_of(request)
            url = base_url(request.client, request.settings) + (
                state.raw_path if self.subject is RAW_URL else state.path
            )
            request.qualified = True
        request.status, request.proxied = self.flags.status, self.flags.proxy
        self.move_to(request, url)

    def set_variables(self, request: Pass, effects: Effects) -> None:
        """[E] reaches the application, under a key that no directive can name."""
        for template in effects.env:
            name, _, value = template.expand(request).partition(b":")
            if name.startswith(b"!"):
                request.outcome.drop(b"\0" + name[1:].lower())
            else:
                request.outcome.put(b"\0" + name.lower(), name, value, None)
        for template in effects.cookies:
            set_cookie(request, template.expand(request))
