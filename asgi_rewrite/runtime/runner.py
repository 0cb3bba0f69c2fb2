"""Runs requests through the loaded rules, awaits what they need, and swaps in edited rules."""

from __future__ import annotations

import logging
from collections import defaultdict
from collections.abc import Sized
from time import monotonic
from typing import TYPE_CHECKING

import anyio

from .. import dialects, limits
from ..base.interrupts import Failure, Pending, Refusal
from ..base.problems import Origin
from ..base.urls import printable
from ..base.watch import wait_for_writer
from ..config.diagnostics import ConfigError
from ..decision import Decision, decision_of
from ..httpd.layer import forget_merges
from ..httpd.loading import Loaded, Options
from ..log import logger
from ..maps.handle import MapHandle
from ..request.answers import respond
from ..request.client import Client
from ..request.journal import Journal
from ..request.outcome import Outcome
from ..request.passes import Pass
from ..request.recorder import Recorder
from ..trace import Trace
from .spellings import guard_other_spellings

if TYPE_CHECKING:
    from starlette.types import Scope

_LONGEST_QUERY = limits.QUERY_BYTES
_MOST_RUNS = 2 * limits.AWAITED_LOOKUPS


class Runtime:
    def __init__(self, options: Options, loaded: Loaded | None = None) -> None:
        """Tools pass rules that they have loaded themselves, faults and all."""
        self.options = options
        self.loaded = loaded or self._load(dialects.load(options))
        self._watches = self.loaded.report.watches
        self.hits: dict[Origin, int] = defaultdict(int)
        self.next_check = monotonic() + limits.RECHECK_SECONDS if options.reload else 0

    def _load(self, loaded: Loaded) -> Loaded:
        if failures := loaded.failures(self.options):
            raise ConfigError(failures)
        loaded.findings().log()
        return loaded

    def _maps(self) -> list[MapHandle]:
        return [*self.options.maps.values(), *self.loaded.maps]

    async def open(self) -> None:
        try:
            for handle in self._maps():
                await handle.open()
        except BaseException:
            await self.close()
            raise

    async def close(self) -> None:
        for handle in reversed(self._maps()):
            await handle.close()

    def run_now(self, scope: Scope, app: object, journal: Journal | None = None, trace: Recorder | None = None) -> Pass:
        """Gives the request with its outcome. Raises Pending if something must be awaited first."""
        if self.next_check and monotonic() >= self.next_check:
            self._check_for_edits()
        loaded = self.loaded
        # A copy: the application may change the scope, and `scope["rewrite"]` must not make a cycle.
        client = Client({**scope} if type(scope.get("headers")) is list else _with_listed_headers(scope), app)
        request = Pass(client, loaded.site, Recorder() if loaded.tracing.level and trace is None else trace)
        if journal is not None:
            journal.rewind()
            client.journal = journal
        try:
            if client.query and len(client.query) > _LONGEST_QUERY:
                raise Refusal(414, f"the query string is longer than the limit of {_LONGEST_QUERY:,} bytes")
            outcome = loaded.site.decide(request)
            if outcome.is_doubtful:
                guard_other_spellings(request)
        except Refusal as refusal:
            outcome = _refuse(request, refusal)
        if trace is None:
            for line in outcome.applied:
                self.hits[line] += 1
            if request.trace is not None:
                loaded.tracing.write(request, request.trace.steps, decision_of(request))
        return request

    async def run(
        self, scope: Scope, app: object, journal: Journal | None = None, trace: Recorder | None = None
    ) -> Pass:
        journal = journal or Journal()
        for _ in range(_MOST_RUNS):
            try:
                return self.run_now(scope, app, journal, trace)
            except Pending as pending:
                work, origin = pending.work, pending.origin
            await work()
            await anyio.lowlevel.checkpoint()  # a map may answer without ever letting the loop run
            if trace is not None:
                trace.steps.clear()
        request = Pass(Client(_with_listed_headers(scope)), self.loaded.site)
        _refuse(request, Refusal(503, "the files keep changing", origin))
        return request

    def decide_now(self, scope: Scope, app: object, trace: Recorder | None = None) -> Decision:
        return decision_of(self.run_now(scope, app, None, trace))

    async def decide(
        self, scope: Scope, app: object, journal: Journal | None = None, trace: Recorder | None = None
    ) -> Decision:
        return decision_of(await self.run(scope, app, journal, trace))

    async def explain(self, scope: Scope, app: object) -> Trace:
        """The decision comes from an ordinary run. A second, on the same answers, also tries what the index skips."""
        journal, ordinary, thorough = Journal(), Recorder(), Recorder(exhaustive=True)
        decision = await self.decide(scope, app, journal, ordinary)
        failed = decision.status is not None and decision.status >= 500
        agrees = not failed and await self.decide(scope, app, journal, thorough) == decision
        return Trace(tuple((thorough if agrees else ordinary).steps), decision)

    def _check_for_edits(self) -> None:
        if any(watch.changed() for watch in self._watches):
            raise Pending(self._reload)
        self.next_check = monotonic() + limits.RECHECK_SECONDS

    async def _reload(self) -> None:
        """The request that noticed the edit waits for it; the others go on with the old rules."""
        if monotonic() < self.next_check:
            return
        self.next_check = float("inf")
        old = self.loaded
        try:
            await anyio.to_thread.run_sync(self._swap)
        finally:
            self.next_check = monotonic() + limits.RECHECK_SECONDS
            if self.loaded is not old:
                with anyio.CancelScope(shield=True):
                    for handle in old.maps:
                        await handle.retire()

    def _swap(self) -> None:
        for watch in self._watches:
            wait_for_writer(watch.path)
        loaded = dialects.load(self.options)
        if any(watch.changed() for watch in loaded.report.watches):
            return  # it is being written, and the next check starts over
        try:
            had_rules = self.loaded.rule_origins()
            self.loaded = self._load(loaded)
        except ConfigError as error:
            logger.error("the edited rules are broken, so the last good ones stay:\n%s", error)
        else:
            forget_merges()
            if had_rules and not loaded.rule_origins():
                logger.warning("%s: the edit leaves no rule at all", printable(str(self.options.config or "<rules>")))
            logger.info("reloaded the rules")
        self._watches = loaded.report.watches


def _with_listed_headers(scope: Scope) -> Scope:
    headers = scope.get("headers", ())
    if not isinstance(headers, Sized):  # ASGI allows an iterator, which can be read only once
        headers = scope["headers"] = list(headers)
    return {**scope, "headers": list(headers)}


def _refuse(request: Pass, refusal: Refusal) -> Outcome:
    origin = refusal.origin or request.last_line
    if request.trace is not None:
        request.trace.note(request, f"refused with {refusal.status}: {refusal.reason}", origin)
    if request.trace is None or not request.trace.exhaustive:
        level = logging.ERROR if refusal.status >= 500 else logging.WARNING if origin else logging.INFO
        bug = refusal.__cause__ if isinstance(refusal, Failure) else None  # in a user's own map
        place = printable(f"{origin}: ") if origin else ""
        target = printable(request.client.sent_target[:200])
        logger.log(level, "%s%d for %s: %s", place, refusal.status, target, printable(refusal.reason), exc_info=bug)
    return respond(request, refusal.status)
