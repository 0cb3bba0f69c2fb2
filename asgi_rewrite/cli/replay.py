"""asgi-rewrite test, on access logs: would the rules answer each request as Apache did?"""

from __future__ import annotations

import re
import sys
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from time import monotonic
from typing import Any, NamedTuple
from urllib.parse import unquote

from ..base.problems import Invalid, Origin
from ..base.urls import to_bytes, to_text
from ..decision import Decision, deciding_line
from ..runtime.visits import Browser
from ..trace import describe
from . import output
from .access_log import LogFile, Logged, parse

_MOST_EXAMPLES = 3
_PROGRESS_LINES = 10_000
_BEFORE_THE_RULES = frozenset({400, 408, 414, 417, 421, 431, 505})  # Apache gives these while it reads a request
_LIKE_A_RULE = frozenset({301, 302, 303, 307, 308, 403, 410})
_ABSOLUTE = re.compile(rb"\w+://(?:[^/?]*@)?([^/?]*)/?(.*)", re.DOTALL).match
_ADDRESS = re.compile(r"[\d.]+|.*:.*").fullmatch


@dataclass(frozen=True)
class Assumptions:
    """What a log does not record."""

    scheme: str | None
    host: str
    aliases: Sequence[str]
    headers: Sequence[tuple[bytes, bytes]]
    from_rules: frozenset[int]  # statuses that the application never gave


class Example(NamedTuple):
    origin: Origin  # in the log
    method: str
    url: str
    logged: int
    ours: str


@dataclass
class Group:
    count: int = 0
    examples: list[Example] = field(default_factory=list)

    def add(self, example: Example) -> None:
        self.count += 1
        if len(self.examples) < _MOST_EXAMPLES and all(example.url != other.url for other in self.examples):
            self.examples.append(example)


@dataclass
class Outcome:
    """Its size depends on the rules, and not on the logs."""

    counts: Counter[str] = field(default_factory=Counter)  # passed, failed, skipped, unreadable; and guessed
    differences: dict[Origin | None, Group] = field(default_factory=lambda: defaultdict(Group))  # by rule
    passed_on: dict[int, Group] = field(default_factory=lambda: defaultdict(Group))  # by the log's status
    unreadable: list[Origin] = field(default_factory=list)  # the first few
    broken: list[str] = field(default_factory=list)  # why a file could not be read to its end
    unreached: list[Origin] = field(default_factory=list)


class Replay:
    def __init__(self, browser: Browser, assumed: Assumptions) -> None:
        self._browser = browser
        self._assumed = assumed
        self._given = {name for name, _ in assumed.headers}
        self._reached: set[Origin] = set()
        self._outcome = Outcome()

    async def run(self, paths: Sequence[Path]) -> Outcome:
        outcome = self._outcome
        for log, number, line in _with_progress([LogFile(path) for path in paths], outcome.broken):
            logged = parse(line)
            if logged is None:
                outcome.counts["unreadable"] += 1
                if len(outcome.unreadable) < _MOST_EXAMPLES:
                    outcome.unreadable.append(Origin(str(log.path), number, line[:200]))
            else:
                outcome.counts[await self._judge(logged, log, number) if logged.target else "skipped"] += 1
        outcome.unreached = sorted(self._browser.runtime.loaded.rule_origins() - self._reached)
        return outcome

    async def _judge(self, logged: Logged, log: LogFile, number: int) -> str:
        tried: list[tuple[dict[str, Any], Decision]] = []
        for scope in self._scopes(logged):
            tried.append((scope, await self._browser.runtime.decide(scope, self._browser.app)))
            if tried[-1][1].status == logged.status or (tried[-1][1].status is None and not self._is_odd(logged)):
                break
        else:  # none gave the log's status; the next best is one that leaves it to the application
            tried.append(next((one for one in tried if one[1].status is None), tried[0]))
        scope, decision = tried[-1]
        if decision.status not in (None, logged.status) and _is_out_of_reach(logged, decision):
            return "skipped"
        self._reached.update(decision.rules)
        if decision.status == logged.status or (decision.status is None and not self._is_odd(logged)):
            self._outcome.counts["guessed"] += scope is not tried[0][0]
            return "passed"
        example = Example(Origin(str(log.path), number), logged.method, _url(scope), logged.status, describe(decision))
        if decision.status is None and logged.status not in self._assumed.from_rules:
            self._outcome.passed_on[logged.status].add(example)
            return "passed"
        self._outcome.differences[deciding_line(decision)].add(example)
        return "failed"

    def _is_odd(self, logged: Logged) -> bool:
        """For a request that the rules pass on."""
        return logged.status in _LIKE_A_RULE or logged.status in self._assumed.from_rules

    def _scopes(self, logged: Logged) -> Iterator[dict[str, Any]]:
        """Each request that the line may stand for, the likeliest first."""
        assumed, target = self._assumed, logged.target
        known = assumed.scheme or {80: "http", 443: "https"}.get(logged.port)
        hosts = [to_bytes(host) for host in (logged.host or assumed.host, *assumed.aliases)]
        if target[:1] != b"/" and (whole := _ABSOLUTE(target)):
            hosts, target = [whole[1]], b"/" + whole[2]
        raw_path, _, query = target.partition(b"?")
        headers = [*(pair for pair in logged.headers if pair[0] not in self._given), *assumed.headers]
        for host in hosts:
            for scheme in (known,) if known else ("https", "http"):
                yield {
                    "type": "http",
                    "asgi": {"version": "3.0"},
                    "http_version": logged.version.replace("2.0", "2"),
                    "method": logged.method,
                    "scheme": scheme,
                    "path": unquote(raw_path.decode("utf-8", "replace")),
                    "raw_path": raw_path,
                    "query_string": query,
                    "root_path": self._browser.root_path,
                    "headers": [(b"host", host), *headers],
                    "client": (logged.client if _ADDRESS(logged.client) else self._browser.client, 50000),
                    "server": ("127.0.0.1", logged.port or (443 if scheme == "https" else 80)),
                }


def _is_out_of_reach(logged: Logged, decision: Decision) -> bool:
    """The request never got to Apache's rules, or it had a password, which no log keeps."""
    return logged.status in _BEFORE_THE_RULES or (decision.status == 401 and logged.user)


def _url(scope: dict[str, Any]) -> str:
    query = b"?" + scope["query_string"] if scope["query_string"] else b""
    return f"{scope['scheme']}://{to_text(dict(scope['headers'])[b'host'] + scope['raw_path'] + query)}"


def _with_progress(logs: list[LogFile], broken: list[str]) -> Iterator[tuple[LogFile, int, str]]:
    """A terminal's line is written over. Elsewhere there is a new one every few seconds."""
    live, shown_at = sys.stderr.isatty(), 0.0
    for log in logs:
        try:
            for number, line in enumerate(log.lines(), 1):
                if line:
                    yield log, number, line
                if not number % _PROGRESS_LINES and (live or not shown_at or monotonic() > shown_at + 2):
                    share = f", {log.position() / log.size:.0%}" if log.size else ""
                    output.progress(f"{log.path}: {number:,} lines{share}", live=live)
                    shown_at = monotonic()
        except Invalid as problem:
            broken.append(problem.message)
    if live and shown_at:
        output.progress("", live=True)
