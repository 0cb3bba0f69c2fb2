"""One RewriteRule, as Apache applies it."""

from __future__ import annotations

import re
from dataclasses import dataclass
from operator import attrgetter

from .. import limits
from ..base.interrupts import Refusal
from ..base.problems import Origin
from ..base.urls import COLON, match_scheme, to_text
from ..request.passes import Reader, Request
from ..syntax.pcre import Pattern
from ..syntax.template import Template
from ..trace import with_query
from .condition import Conditions
from .cookies import set_cookie
from .flags import Flags
from .index import Key
from .query_check import check_query
from .target import Target

URL: Reader = attrgetter("subject")

_AUTHORITY = re.compile(rb"(https?)://([^/:]*)(?::([0-9]{0,9})[^/]*)?", re.IGNORECASE).match


@dataclass(frozen=True, slots=True)
class Effects:
    """The templates in a rule's flags."""

    env: tuple[Template, ...]
    cookies: tuple[Template, ...]
    content_type: Template | None
    handler: Template | None

    def templates(self) -> list[Template]:
        return [*self.env, *self.cookies, *filter(None, (self.content_type, self.handler))]


@dataclass(slots=True, eq=False)
class Rule:
    origin: Origin
    pattern: Pattern
    negated: bool
    conditions: Conditions | None
    target: Target | None  # None for "-"
    flags: Flags
    effects: Effects | None
    subject: Reader = URL

    def keys(self) -> list[Key]:
        """What a request must show for this rule to be worth trying."""
        if self.flags.chain and self.skipped_in_look_aheads:
            return []  # being skipped there does not break its chain, as failing would
        keys = [] if self.negated else [(self.subject, need) for need in self.pattern.needs]
        return keys + self.conditions.keys() if self.conditions else keys

    @property
    def skipped_in_look_aheads(self) -> bool:
        return self.flags.not_in_subrequests or self.flags.redirect

    @property
    def is_final(self) -> bool:
        """Whether applying it ends its list."""
        flags = self.flags
        return flags.last or flags.end or flags.answers or flags.proxy or flags.pass_through

    def matches(self, request: Request) -> bool:
        subject = self.subject(request)
        groups = self.pattern.search(subject, request)
        matched = (groups is None) == self.negated
        if request.trace is not None:
            request.trace.tried(request, "rule", self.origin, subject, matched, groups if matched else None)
        if not matched:
            return False
        request.groups, request.condition_groups = groups or (), ()
        return self.conditions is None or self.conditions.hold(request)

    def apply(self, request: Request) -> bool:
        """Says whether later rules still run."""
        flags = self.flags
        if self.target is None:
            if self.effects is not None:
                self.set_variables(request, self.effects)
                self.force_type(request, self.effects)
        else:
            self.substitute(request, self.target)
        if flags.answers:
            request.status, request.answered, request.last_line = flags.status, True, self.origin
            return False
        if flags.pass_through:
            request.passed_through, request.last_line = True, self.origin
            return False
        if flags.end:
            request.ended = True
        return not (flags.last or flags.end or flags.proxy)

    def restarts(self, request: Request, rounds_done: int) -> bool:
        """For [N]: whether the list runs again."""
        if rounds_done + 1 >= self.flags.rounds:
            check_query(request)
            raise Refusal(
                500, f"[N] reached its limit of {self.flags.rounds:,} rounds: the rule matches its own result"
            )
        return True

    def substitute(self, request: Request, target: Target) -> None:
        flags = self.flags
        url = target.expand(request)
        if self.effects is not None:
            self.set_variables(request, self.effects)
        request.names_file = target.names_root or (request.names_file and target.has_groups)
        if url[:1] != b"/" and not (COLON in url and match_scheme(url)):
            url = (b"/" if request.folder is None else request.folder) + url
            request.names_file |= request.folder is not None
        if flags.discard_path_info:
            request.path_info = b""
        url = target.take_query(request, url)
        absolute = url[:1] != b"/" and match_scheme(url) is not None
        if flags.proxy or flags.redirect:
            if not absolute:
                url = request.base_url() + (url if url[:1] == b"/" else b"/" + url)
                request.qualified = True
            request.proxied = flags.proxy
            request.status = flags.status
        elif absolute and (path := _own_path(request, url)) is None:
            request.status = flags.status
        else:
            url = path if absolute and path is not None else url
            if url[:2] == b"//" and not flags.keep_leading_slashes and not target.starts_with(b"//"):
                url = b"/" + url.lstrip(b"/")
            if self.effects is not None:
                self.force_type(request, self.effects)
        self.move_to(request, url)

    def move_to(self, request: Request, url: bytes) -> None:
        if len(url) > limits.URL_BYTES or len(request.query or b"") > 2 * limits.QUERY_BYTES:
            raise Refusal(500, f"the rewritten URL is longer than the limit of {limits.URL_BYTES:,} bytes")
        request.filename, request.last_change, request.last_line = url, self, self.origin
        request.aim()
        if request.trace is not None:
            request.trace.note(request, with_query(request.without_root(url), request.query), self.origin, "result")

    def set_variables(self, request: Request, effects: Effects) -> None:
        for template in effects.env:
            setting = template.expand(request)
            if setting.startswith(b"!"):
                request.unset_env(setting[1:])
            else:
                name, _, value = setting.partition(b":")
                request.set_env(name, value)
            if request.trace is not None:
                request.trace.note(request, f"variable {to_text(setting)}", self.origin, "result")
        for template in effects.cookies:
            set_cookie(request, template.expand(request))

    def force_type(self, request: Request, effects: Effects) -> None:
        if effects.content_type is not None:
            request.content_type = effects.content_type.expand(request).lower() or request.content_type
        if effects.handler is not None:
            request.handler = effects.handler.expand(request).lower() or request.handler


def _own_path(request: Request, url: bytes) -> bytes | None:
    """The path of a URL on a host that the configuration declares; the client's Host has no say."""
    found, settings = _AUTHORITY(url), request.settings
    if found is None or found[1].lower() != request.scheme:
        return None
    port = request.default_port if found[3] is None else int(found[3] or 0)
    if port != request.own_port() or not settings.is_named(found[2].lower(), request):
        return None
    path, prefix = url[found.end() :] or b"/", request.decoded_prefix()
    return path[len(prefix) :] or b"/" if (path + b"/").startswith(prefix + b"/") else None
