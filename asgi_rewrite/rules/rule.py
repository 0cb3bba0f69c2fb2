"""One RewriteRule, and the code that applies it as Apache does."""

from __future__ import annotations

import re
from dataclasses import dataclass

from .. import limits
from ..base.interrupts import Refusal
from ..base.problems import Origin
from ..base.urls import COLON, QUESTION_MARK, match_scheme, with_query
from ..request.host_names import base_url, default_port, own_port
from ..request.passes import Pass
from ..request.variables import Variable, inline
from ..syntax.pcre import Pattern, as_groups
from ..syntax.template import Group
from . import upstream
from .code import Code
from .condition import Conditions, Uses
from .effects import Effects
from .flags import Flags
from .index import Key
from .patterns import open_test, pattern_test
from .program import Block
from .query_check import check_query
from .target import LONGEST_QUERY, Target, refuse_length, refuse_question_mark
from .template import any_holds, read_variable, with_commas

URL = inline("r.subject")

_AUTHORITY = re.compile(rb"(https?)://([^/:]*)(?::([0-9]{0,9})[^/]*)?", re.IGNORECASE).match
_LOOK_FOR_PROXIES = 50  # how many rules ahead


@dataclass(slots=True, eq=False)
class Rule:
    origin: Origin
    pattern: Pattern
    negated: bool
    conditions: Conditions | None
    target: Target | None  # None for "-"
    flags: Flags
    effects: Effects | None
    subject: Variable = URL

    @property
    def chained(self) -> bool:
        return self.flags.chain

    @property
    def skipped_in_look_aheads(self) -> bool:
        return self.flags.not_in_subrequests or self.flags.redirect

    @property
    def is_final(self) -> bool:
        """Whether applying it ends its list."""
        return self.flags.stops

    def keys(self) -> list[Key]:
        if self.flags.chain and self.skipped_in_look_aheads:
            return []  # being skipped there does not break its chain, as failing would
        keys = [] if self.negated else [(self.subject.read, need) for need in self.pattern.needs]
        return keys + self.conditions.keys() if self.conditions else keys

    def groups_used(self) -> list[Group]:
        templates = [
            *([self.target.template] if self.target else ()),
            *(self.effects.templates() if self.effects else ()),
        ]
        used = [part for template in templates for part in template.parts() if isinstance(part, Group)]
        return used + self.conditions.groups_used() if self.conditions else used

    def emit(self, block: Block) -> None:
        code, flags = block.code, self.flags
        if self.skipped_in_look_aheads:
            code.open("if r.parent is None")
        depth = code.depth
        if flags.chain:
            code.add("applied = False")
        self.open(code, sifted=block.sifted)
        code.add(f"r.outcome.applied += {code.bind((self.origin,), 'lines')}")
        if self.emit_effect(block):
            if flags.next_round:
                code.when(f"{code.bind(self.goes_round, 'goes_round')}(r, rounds)", block.jump(0))
            if flags.skip:
                code.add(block.jump(block.position + 1 + flags.skip))
            block.changed()
        if flags.chain:
            code.add("applied = True")
            code.depth = depth
            code.when("not applied", block.jump(block.after_chain()))

    def open(self, code: Code, *, sifted: bool = False) -> None:
        """Opens the `if` in which the pattern matches and the conditions hold."""
        uses = {group.of_condition for group in self.groups_used()}
        apart = self.conditions is not None and self.conditions.run_apart
        into = "m" * (False in uses and not self.negated)
        code.at(self.origin)
        plain = self.pattern.plain
        is_unread = plain is not None and plain.kind == "always" and not into and not code.traced
        subject = "None" if is_unread and self.subject is URL else code.hold(read_variable(code, self.subject))
        test = pattern_test(code, self.pattern, subject, into=into, sifted=sifted)
        open_test(
            code, f"not ({test})" if self.negated else test, "rule", subject, None if self.negated else self.pattern
        )
        if not into and (apart or False in uses):
            code.add("m = ()")
        if apart or True in uses:
            code.add("c = ()")
        if self.conditions is not None:
            self.conditions.open(code, Uses(self._group_count, True in uses))
            code.at(self.origin)

    @property
    def _group_count(self) -> int:
        return -1 if self.negated else self.pattern.group_count

    def emit_effect(self, block: Block) -> bool:
        """Says whether later rules still run."""
        code, flags = block.code, self.flags
        if self.target is None and (flags.answers or flags.pass_through):
            code.add(f"r.last_line = {code.bind(self.origin, 'line')}")
        if self.target is not None:
            self._emit_substitution(block, self.target)
        elif self.effects is not None:
            self.effects.emit_variables(code, self._group_count)
            self.effects.emit_type(code, self._group_count)
        if flags.answers:
            code.add(f"r.status, r.answered = {code.bind(flags.status)}, True")
        elif flags.pass_through:
            code.add("r.passed_through = True")
        elif flags.end:
            code.add("r.ended = True")
        if self.is_final:
            code.add("return None")
        elif self.target is not None:
            code.add("r.aim()")
        return not self.is_final

    def _emit_substitution(self, block: Block, target: Target) -> None:
        code, flags, start = block.code, self.flags, target.start
        plain = None if flags.proxy or flags.redirect else target.plain_path
        self._emit_expansion(block, target)
        if self.effects is not None:
            self.effects.emit_variables(code, self._group_count)
        self._emit_place(code, target)
        if flags.discard_path_info:
            code.add('r.path_info = b""')
        if target.divided is not None:
            code.add(f"{code.bind(target.set_query, 'set_query')}(r, query)")
        elif target.touches_query or start == "unknown" or (start == "url" and not target.starts_with(b"http")):
            code.add(f"url = {code.bind(target.take_query, 'take_query')}(r, url)")
        if flags.proxy or flags.redirect:
            if start != "url":
                code.add(f"url = {code.bind(_qualified, 'qualified')}(r, url)")
            code.add(f"r.proxied = {flags.proxy}; r.status = {code.bind(flags.status)}")
        else:
            self._emit_internal(code, target)
        if not plain:
            code.when(f"len(url) > {limits.URL_BYTES}", f"{code.bind(refuse_length, 'refuse')}()")
        rule, line = code.bind(self, "rule"), code.bind(self.origin, "line")
        code.add(f"r.filename = url; r.last_change = {rule}; r.last_line = {line}")
        if code.traced:
            code.add(f"{code.bind(note_result, 'note')}(r)")

    @staticmethod
    def _emit_place(code: Code, target: Target) -> None:
        """Puts the folder before a relative result, and notes whether the result is meant as a name on disk."""
        depth = code.depth
        if target.start == "relative":
            code.when("r.folder is not None", "url = r.folder + url; r.names_file = True")
            code.open("else")
        if target.names("DOCUMENT_ROOT"):
            code.add("r.names_file = True")
        elif not target.may_keep_file_name:
            code.add("r.names_file = False")
        else:  # a section that is no folder sees the name on disk
            code.when("r.last_change is None", 'r.names_file = r.folder is not None and r.subject[:1] == b"/"')
        if target.start == "relative":
            code.add('url = b"/" + url')
        elif target.start == "unknown":
            code.open(f'if url[:1] != b"/" and not ({COLON} in url and {code.bind(match_scheme, "scheme")}(url))')
            code.when("r.folder is None", 'url = b"/" + url')
            code.add("else: url, r.names_file = r.folder + url, True")
        code.depth = depth

    def _emit_expansion(self, block: Block, target: Target) -> None:
        code, template = block.code, target.template
        pieces, values = template.pieces, template.values(code, self._group_count)
        if unsafe := target.unsafe_pieces(pieces):
            code.when(any_holds(code, values, unsafe, QUESTION_MARK), f"{code.bind(refuse_question_mark, 'refuse')}()")
        goes_on = not self.is_final and target.start in ("url", "unknown")
        if self.flags.proxy or (goes_on and (self.flags.next_round or _proxy_follows(block))):
            check = code.bind(upstream.check_host if self.flags.proxy else upstream.note_host, "check_host")
            code.add(f"{check}(r, {code.bind(pieces)}, ({with_commas(code, values)}))")
        if target.divided is None:
            code.add(f"url = {template.joined(code, pieces, values)}")
            return
        at, before, after = target.divided
        code.add(f"url = {template.joined(code, pieces[: at + 1], [*values[:at], code.bind(before)])}")
        code.add(f"query = {template.joined(code, pieces[at:], [code.bind(after), *values[at + 1 :]])}")

    def _emit_internal(self, code: Code, target: Target) -> None:
        """With no [R], a URL is still a redirect, unless it is on one of our own hosts."""
        depth = code.depth
        if target.start in ("url", "unknown"):
            foreign = f'url[:1] != b"/" and (url := {code.bind(_reduced, "reduced")}(r, url))[:1] != b"/"'
            code.when(
                f"{foreign} and {code.bind(match_scheme, 'scheme')}(url)", f"r.status = {code.bind(self.flags.status)}"
            )
            code.open("else")
        if target.plain_path:
            code.add("r.plain = url")
        elif self.flags.keep_leading_slashes or not target.may_gain_slashes:
            code.add("pass")
        else:
            code.when('url[:2] == b"//"', 'url = b"/" + url.lstrip(b"/")')
        if self.effects is not None:
            self.effects.emit_type(code, self._group_count)
        code.depth = depth

    def goes_round(self, request: Pass, rounds_done: int) -> bool:
        """For [N]: whether the list runs again."""
        if rounds_done + 1 >= self.flags.rounds:
            check_query(request)
            raise Refusal(
                500, f"[N] reached its limit of {self.flags.rounds:,} rounds: the rule matches its own result"
            )
        return True


class DialectRule(Rule):
    """Matches like any rule, and is then applied by plain code, which finds $N and %N in the pass."""

    __slots__ = ()

    def apply(self, request: Pass) -> bool:
        """Says whether later rules still run."""
        raise NotImplementedError

    def move_to(self, request: Pass, url: bytes) -> None:
        if len(url) > limits.URL_BYTES or len(request.query or b"") > LONGEST_QUERY:
            refuse_length()
        request.filename, request.last_change, request.last_line = url, self, self.origin
        note_result(request)

    def groups_used(self) -> list[Group]:
        return [Group(0), Group(0, of_condition=True)]

    def open(self, code: Code, *, sifted: bool = False) -> None:
        super().open(code, sifted=sifted)
        groups = code.bind(as_groups, "groups")
        code.add(f"r.groups, r.condition_groups = {groups}(m)[:{code.bind(self._group_count + 1)}], {groups}(c)")

    def emit_effect(self, block: Block) -> bool:
        block.code.when(f"not {block.code.bind(self.apply, 'apply')}(r)", "return None")
        return True


def note_result(request: Pass) -> None:
    if request.trace is not None:
        result = with_query(request.without_root(request.filename), request.query)
        request.trace.note(request, result, request.last_line, "result")


def _proxy_follows(block: Block) -> bool:
    later = block.entries[block.position + 1 : block.position + 1 + _LOOK_FOR_PROXIES]
    return len(later) == _LOOK_FOR_PROXIES or any(isinstance(rule, Rule) and rule.flags.proxy for rule in later)


def _qualified(request: Pass, url: bytes) -> bytes:
    if url[:1] != b"/":
        if match_scheme(url):
            return url
        url = b"/" + url
    request.qualified = True
    return base_url(request.client, request.settings) + url


def _reduced(request: Pass, url: bytes) -> bytes:
    """To its path, if it is a URL on a host that the configuration declares; the client's Host has no say."""
    found, settings, client = _AUTHORITY(url), request.settings, request.client
    if found is None or found[1].lower() != (settings.scheme or client.scheme):
        return url
    port = default_port(client, settings) if found[3] is None else int(found[3] or 0)
    if (
        not settings.keeps_own_urls
        or port != own_port(client, settings)
        or not settings.is_named(found[2].lower(), request)
    ):
        return url
    path, prefix = url[found.end() :] or b"/", client.decoded_prefix()
    return path[len(prefix) :] or b"/" if (path + b"/").startswith(prefix + b"/") else url
