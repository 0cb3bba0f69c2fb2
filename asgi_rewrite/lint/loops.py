"""Redirects and rewrites without end, each shown by a request that the engine itself answers."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass

from ..base.hosts import parse_host
from ..base.problems import Origin
from ..base.urls import escape_path_upper, to_bytes
from ..config.report import Report
from ..decision import deciding_line
from ..httpd.loading import Listing
from ..request.recorder import Step
from ..rules.rule import Rule
from ..rules.traps import conditions_of
from ..runtime.runner import Runtime
from ..runtime.visits import host_of, resolved
from . import loop_fixes
from .mending import Line
from .probing import ask, url_for

# A real request may differ from ours in these, and so end the loop.
_CIRCUMSTANCE = re.compile(
    r"%\{(?!(?:REQUEST_(?:URI|FILENAME|SCHEME)|QUERY_STRING|THE_REQUEST|DOCUMENT_ROOT|HTTP_HOST|SERVER_NAME|HTTPS)\})"
).search
_SET_BY_THE_SITE = re.compile(r"%\{(?:ASGI:|HTTP:?_?COOKIE|REMOTE_USER)", re.IGNORECASE).search
_FILE_TEST = re.compile(r"\s[\"']?!?-[dfslLhxFU]\b").search
_HOST_TEST = re.compile(r"%\{(?:HTTP_HOST|SERVER_NAME)\}").search
_FIXED_HOST = re.compile(rb"\w+://([\w.-]+)(?::\d+)?/").match
_FINAL_SLASH = re.compile(r"/\+?\)?\$").search
_MOST_TURNS = 12  # of one line, on a URL that keeps changing
_MOST_SHOWN = 4


@dataclass(frozen=True, slots=True)
class _Hop:
    url: str
    onward: str
    origin: Origin | None  # None where no line redirects, as for a folder's final slash
    restarted: bool  # an internal rewrite came first
    rests_on_circumstance: bool
    asks_circumstance: bool
    tests_host: bool


class Loops:
    def __init__(self, runtime: Runtime, report: Report) -> None:
        self._runtime = runtime
        self._report = report
        self._names = {name for server in runtime.loaded.servers for name in (server.name, *server.aliases)}
        self._lines: dict[Origin, tuple[Line, Listing]] = {}
        for listing in runtime.loaded.listings:
            lines: list[Line] = [*listing.rules, *listing.redirects]
            self._lines.update((line.origin, (line, listing)) for line in lines)
        rules = (line for line, _ in self._lines.values() if isinstance(line, Rule))
        self._tests_hosts = any(_HOST_TEST(own.origin.text) for rule in rules for own in conditions_of(rule))
        self._followed: set[str] = set()
        self._told: set[Origin] = set()

    def check(self, listing: Listing) -> None:
        lines: list[Line] = [*listing.rules, *listing.redirects]
        for line in lines:
            if line.target and line.origin not in self._told and self._may_come_back(line, listing):
                self._follow(url_for(listing, line))
                if "dir" in self._runtime.options.modules and _may_drop_a_slash(line):
                    self._follow_a_folder(listing, line)

    def _follow_a_folder(self, listing: Listing, line: Line) -> None:
        """The dir module puts a folder's final slash back."""
        own, start = listing.folder or b"/", url_for(listing, line)
        for server in self._runtime.loaded.servers:
            if server.root and server.name == listing.host:
                _, names, _ = next(os.walk(server.disk.native(server.root + own)), (b"", [], []))
                for name in sorted(name for name in names if not name.startswith(b"."))[:_MOST_SHOWN]:
                    self._follow(resolved(start, escape_path_upper(own + name + b"/").decode()))

    def _may_come_back(self, line: Line, listing: Listing) -> bool:
        """Most lines plainly cannot, and asking the engine compiles their list."""
        if listing.folder is None and not _redirects(line):
            return False
        first = next(iter(line.target.template.pieces), b"") if isinstance(line, Rule) and line.target else line.target
        fixed = _FIXED_HOST(first) if isinstance(first, bytes) else None
        return fixed is None or self._tests_hosts or fixed[1].lower() in (b"localhost", *self._names)

    def _follow(self, url: str) -> None:
        hops: dict[str, _Hop] = {}
        turns: dict[Origin | None, int] = {}
        while url not in self._followed:
            self._followed.add(url)
            if (hop := self._hop(url)) is None:
                return
            hops[url], url = hop, hop.onward
            turns[hop.origin] = turns.get(hop.origin, 0) + 1
            if turns[hop.origin] > _MOST_TURNS:
                way = [*hops.values()]
                start = next(at for at, own in enumerate(way) if own.origin == hop.origin)
                self._judge(way[:start], way[start:])
                return
        if url in hops:
            way, start = [*hops.values()], [*hops].index(url)
            self._judge(way[:start], way[start:])

    def _hop(self, url: str) -> _Hop | None:
        answer = ask(self._runtime, url)
        if answer is None:
            return None
        decision, steps = answer
        if decision.status == 500 and (line := deciding_line(decision)):
            self._check_restarts(url, line, steps)
        if not decision.location or not 300 <= (decision.status or 0) < 400:
            return None
        tried = [step for step in steps if step.matched or step.kind == "condition"]
        held = [step.text for step in tried if step.matched]
        onward = resolved(url, decision.location).partition("#")[0]
        last = next((self._lines[origin][0] for origin in reversed(decision.rules) if origin in self._lines), None)
        origin = last.origin if last and last.target and _redirects(last) else None
        if origin is None and onward.partition("?")[0] != url.partition("?")[0] + "/":
            return None  # a table's loops have a check of their own
        return _Hop(
            url,
            onward,
            origin,
            sum(step.kind == "pass" and not step.depth for step in steps) > 1,
            any(map(_CIRCUMSTANCE, held)) or any(_SET_BY_THE_SITE(step.text) for step in tried),
            any(_CIRCUMSTANCE(step.text) for step in tried),
            any(step.kind == "condition" and step.matched and _HOST_TEST(step.text) for step in tried),
        )

    def _judge(self, lead: list[_Hop], loop: list[_Hop]) -> None:
        origins = [*dict.fromkeys(hop.origin for hop in loop if hop.origin)]
        if not origins or self._told.issuperset(origins) or not self._is_sure(lead, loop):
            return
        self._told.update(origins)
        way, blamed = [*lead, *loop], max(origins, key=lambda origin: origin[:2])
        firsts = {hop.origin: hop for hop in reversed(way)}
        advice = None
        for origin in origins[:_MOST_SHOWN]:
            hop, line = firsts[origin], self._lines[origin][0]
            if advice := loop_fixes.of_a_kept_query(line, hop.url, hop.onward, len(origins), self._runtime):
                blamed = origin
                break
        (line, listing), url, dialect = self._lines[blamed], firsts[blamed].url, self._runtime.options.dialect
        with_folder = not all(hop.origin for hop in loop)
        if len(origins) == 1 and not with_folder:
            message = f"this redirects to itself: it sends {url} to a URL that it matches again, without end"
            advice = advice or loop_fixes.of_one_line(line, listing, url, loop[0].onward, loop[-1].restarted, dialect)
        else:
            message = _way_round(loop, [_place(origin, blamed) for origin in origins if origin != blamed])
            advice = advice or loop_fixes.of_several(line, with_folder=with_folder)
        self._report.warn(blamed, message, advice[0], name="redirect-loop", mended=advice[1])

    def _is_sure(self, lead: list[_Hop], loop: list[_Hop]) -> bool:
        way = [*lead, *loop]
        if any(hop.rests_on_circumstance for hop in loop):
            return False
        # Behind a proxy, a header that we lack tells of https.
        if any(hop.asks_circumstance for hop in loop) and len({hop.url.partition(":")[0] for hop in way}) > 1:
            return False
        first, hosts = host_of(way[0].url), {host_of(hop.url) for hop in loop[len(loop) > _MOST_TURNS :]}
        names = (parse_host(to_bytes(host)) for host in hosts - {first})
        if all(name is not None and name[0] in self._names for name in names):
            return True
        # Rules that tell hosts apart, and send one back to the other, are meant to be served on both.
        is_twin = {host.removeprefix("www.") for host in hosts} == {first.removeprefix("www.")}
        return (is_twin or len(hosts) > 1) and any(hop.tests_host for hop in loop)

    def _check_restarts(self, url: str, origin: Origin, steps: Sequence[Step]) -> None:
        """A loop that rests on a file test may only lack the files of a site that is not built yet."""
        if origin in self._told or origin not in self._lines or "rewrite loop:" not in steps[-1].text:
            return
        tried = [step.text for step in steps if step.kind == "condition"]
        line = self._lines[origin][0]
        if isinstance(line, Rule) and not any(_FILE_TEST(text) or _CIRCUMSTANCE(text) for text in tried):
            self._told.add(origin)
            message = f"{url} ends in a 500: after [L] a folder's rules run again, and this one never stops applying"
            fix = "use [END], which stops them"
            self._report.warn(origin, message, fix, name="rewrite-loop", mended=loop_fixes.ended(line))


def _redirects(line: Line) -> bool:
    return (
        not isinstance(line, Rule)
        or line.flags.redirect
        or (line.target is not None and line.target.start in ("url", "unknown"))
    )


def _may_drop_a_slash(line: Line) -> bool:
    conditions = conditions_of(line) if isinstance(line, Rule) else ()
    return _redirects(line) and any(_FINAL_SLASH(own.origin.text) for own in (line, *conditions))


def _way_round(loop: list[_Hop], others: list[str]) -> str:
    urls = [hop.url for hop in loop[:_MOST_SHOWN]] + [loop[-1].onward if len(loop) <= _MOST_SHOWN else "..."]
    shown = ", ".join(others[:_MOST_SHOWN]) + ", ..." * (len(others) > _MOST_SHOWN)
    return f"redirect loop, with {shown or 'the slash that a folder gets'}: {' -> '.join(urls)}"


def _place(origin: Origin, seen_from: Origin) -> str:
    return f"line {origin.line}" if origin.file == seen_from.file else str(origin)
