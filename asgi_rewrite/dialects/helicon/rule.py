"""What RewriteRule, RewriteProxy and RewriteHeader do in Helicon."""

from __future__ import annotations

from dataclasses import dataclass
from urllib.parse import unquote_to_bytes

from ...base.interrupts import Refusal
from ...base.urls import escape_path_upper, match_scheme, to_text
from ...decision import header_value
from ...request.passes import Request
from ...rules.cookies import set_cookie
from ...rules.flags import Flags
from ...rules.rule import Effects, Rule
from ...rules.target import Target
from .state import raw_url, state_of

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


class HeliconRule(Rule):
    __slots__ = ()
    flags: HeliconFlags

    @property
    def is_final(self) -> bool:
        return super().is_final or self.flags.redirect

    def matches(self, request: Request) -> bool:
        if self.flags.not_in_subrequests and state_of(request).is_rerun:
            return False
        return super().matches(request)

    def restarts(self, request: Request, rounds_done: int) -> bool:
        return rounds_done < self.flags.rounds

    def apply(self, request: Request) -> bool:
        flags, state = self.flags, state_of(request)
        state.rule, request.last_line = self, self.origin
        url = None
        for done in range(1, flags.rounds + 1):
            result = self._result(request, self.target) if self.target else None
            if self.effects is not None:
                self.set_variables(request, self.effects)
                self.force_type(request, self.effects)
            if result is not None and flags.header:
                self._set_header(request, result)
            elif result is not None and self.target is not None:
                url = self._rewrite(request, self.target, result)
            if url is not None or not flags.loop or done == flags.rounds or not self.matches(request):
                break
        if flags.answers:
            request.status, request.answered = flags.status, True
            return False
        if self.target is not None and (url is not None or flags.redirect or flags.proxy):
            self._leave(request, url)
            return False
        return not flags.last

    def _result(self, request: Request, target: Target) -> bytes:
        result = target.expand(request)
        return {"upper": result.upper, "lower": result.lower}[self.flags.case]() if self.flags.case else result

    def _set_header(self, request: Request, value: bytes) -> None:
        request.set_header(self.flags.header, header_value(request, value, "RewriteHeader").strip())
        if request.trace is not None:
            request.trace.note(request, f"header {to_text(self.flags.header)}: {to_text(value)}", self.origin, "result")

    def _rewrite(self, request: Request, target: Target, result: bytes) -> bytes | None:
        """Gives the result back if it is a whole URL."""
        state, is_raw = state_of(request), self.subject is raw_url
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

    def _leave(self, request: Request, url: bytes | None) -> None:
        if self.flags.proxy and not (url or b"").lower().startswith((b"http://", b"https://")):
            raise Refusal(500, "a proxy rule needs a whole http or https URL")
        if url is None:
            state = state_of(request)
            url = request.base_url() + (state.raw_path if self.subject is raw_url else state.path)
            request.qualified = True
        request.status, request.proxied = self.flags.status, self.flags.proxy
        self.move_to(request, url)

    def set_variables(self, request: Request, effects: Effects) -> None:
        """[E] reaches the application, under a key that no directive can name."""
        for template in effects.env:
            name, _, value = template.expand(request).partition(b":")
            if name.startswith(b"!"):
                request.environment().pop(b"\0" + name[1:].lower(), None)
            else:
                request.environment()[b"\0" + name.lower()] = name, value
        for template in effects.cookies:
            set_cookie(request, template.expand(request))
