"""Runs requests through the loaded rules, awaits what they need, and swaps in edited rules."""

from __future__ import annotations

import logging
from time import monotonic
from typing import TYPE_CHECKING

import anyio

from .. import dialects, limits
from ..base.interrupts import Pending, Refusal
from ..base.urls import printable
from ..base.watch import wait_for_writer
from ..config.diagnostics import ConfigError
from ..decision import Decision, respond
from ..httpd.layer import forget_merges
from ..httpd.loading import Loaded, Options
from ..log import logger
from ..maps.handle import MapHandle
from ..request.journal import Journal
from ..request.passes import Request
from ..trace import Recorder, Trace

if TYPE_CHECKING:
    from starlette.types import Scope

_MOST_RUNS = 2 * limits.AWAITED_LOOKUPS


class Runtime:
    def __init__(self, options: Options, loaded: Loaded | None = None) -> None:
        """Tools pass rules that they have loaded themselves, faults and all."""
        self.options = options
        self.loaded = loaded or self._load(dialects.load(options))
        self._watches = self.loaded.report.watches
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

    def decide_now(
        self, scope: Scope, app: object, journal: Journal | None = None, trace: Recorder | None = None
    ) -> Decision:
        """Raises Pending if something must be awaited first."""
        if self.next_check and monotonic() >= self.next_check:
            self._check_for_edits()
        loaded = self.loaded
        if loaded.front_controller is not None and trace is None and (decision := loaded.front_controller(scope)):
            return decision
        # A copy: the application may change the scope, and `scope["rewrite"]` must not make a cycle.
        request = Request({**scope}, loaded.site)
        request.app = app
        if journal is not None:
            journal.rewind()
            request.journal = journal
        if trace is not None or loaded.tracing.level:
            request.trace = trace or Recorder()
        try:
            if request.query and len(request.query) > limits.QUERY_BYTES:
                raise Refusal(414, f"the query string is longer than the limit of {limits.QUERY_BYTES:,} bytes")
            decision = loaded.site.decide(request)
            if decision.path is not None and decision.path.endswith("\n"):
                decision = self._guard_final_newline(request, decision)
        except Refusal as refusal:
            decision = _refuse(request, refusal)
        if request.trace is not None and trace is None:
            loaded.tracing.write(request, request.trace.steps, decision)
        return decision

    def _guard_final_newline(self, request: Request, decision: Decision) -> Decision:
        """Starlette routes /x%0A to /x, so what is refused without its final newline is refused with it."""
        scope = request.scope
        path, raw_path = (decision.path or "", decision.raw_path)
        if scope["path"].endswith("\n"):
            path, raw_path = scope["path"], scope.get("raw_path")
        raw_path = raw_path[:-3] if raw_path and raw_path[-3:].lower() == b"%0a" else None
        twin = request.twin({**scope, "path": path[:-1], "raw_path": raw_path})
        try:
            status = request.site.decide(twin).status or 0
        except Refusal as refusal:
            status = refusal.status if refusal.status >= 500 else 0  # no rule forbade it
        if status >= 400:
            raise Refusal(status, "the path is refused without its final newline", twin.last_line)
        return decision

    async def decide(
        self, scope: Scope, app: object, journal: Journal | None = None, trace: Recorder | None = None
    ) -> Decision:
        journal = journal or Journal()
        for _ in range(_MOST_RUNS):
            try:
                return self.decide_now(scope, app, journal, trace)
            except Pending as pending:
                work, origin = pending.work, pending.origin
            await work()
            await anyio.lowlevel.checkpoint()  # a map may answer without ever letting the loop run
            if trace is not None:
                trace.clear()
        return _refuse(Request({**scope}, self.loaded.site), Refusal(503, "the files keep changing", origin))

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
            self.loaded = self._load(loaded)
        except ConfigError as error:
            logger.error("the edited rules are broken, so the last good ones stay:\n%s", error)
        else:
            forget_merges()
            logger.info("reloaded the rules")
        self._watches = loaded.report.watches


def _refuse(request: Request, refusal: Refusal) -> Decision:
    origin = refusal.origin or request.last_line
    if request.trace is not None:
        request.trace.note(request, f"refused with {refusal.status}: {refusal.reason}", origin)
    if request.trace is None or not request.trace.exhaustive:
        level = logging.ERROR if refusal.status >= 500 else logging.WARNING if origin else logging.INFO
        place = printable(f"{origin}: ") if origin else ""
        target = printable(request.sent_target[:200])
        logger.log(level, "%s%d for %s: %s", place, refusal.status, target, printable(refusal.reason))
    return respond(request, refusal.status)
