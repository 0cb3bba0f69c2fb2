"""Runs requests through the loaded rules, and awaits what they need."""

from __future__ import annotations

import logging
from collections import defaultdict
from collections.abc import Callable, Sized
from time import monotonic
from typing import TYPE_CHECKING

from .. import limits
from ..base.interrupts import Failure, Refusal
from ..base.problems import Origin
from ..base.urls import printable
from ..decision import Decision, decision_of
from ..httpd.loading import Loaded, Options
from ..log import logger
from ..maps.handle import MapHandle
from ..request.answers import respond
from ..request.client import Client
from ..request.credentials import Secrets
from ..request.journal import Journal
from ..request.outcome import Outcome
from ..request.passes import Pass
from ..request.recorder import Recorder
from ..trace import Trace
from . import error_documents
from .filters import preview
from .spellings import Spellings

if TYPE_CHECKING:
    from starlette.types import Scope

_LONGEST_QUERY = limits.QUERY_BYTES


class Runtime:
    def __init__(self, options: Options, loaded: Loaded) -> None:
        """Tools pass rules that they have loaded themselves, faults and all."""
        self.options = options
        self.loaded = loaded
        self._site = loaded.site
        self._logs_traces = bool(loaded.tracing.level)
        self._spellings = Spellings(loaded)
        self.hits: dict[Origin, int] = defaultdict(int)
        self.next_check = 0.0  # when to check for edits; 0 is never
        self._check_for_edits: Callable[[], None] = lambda: None

    def maps(self) -> list[MapHandle]:
        table = self.loaded.table
        return [*self.options.maps.values(), *self.loaded.maps, *(table.maps if table else ())]

    async def open(self) -> None:
        try:
            for handle in self.maps():
                await handle.open()
        except BaseException:
            await self.close()
            raise

    async def close(self) -> None:
        for handle in reversed(self.maps()):
            await handle.close()

    def run_now(self, scope: Scope, app: object, journal: Journal | None = None, trace: Recorder | None = None) -> Pass:
        """Gives the request with its outcome. Raises Pending if something must be awaited first."""
        if self.next_check and monotonic() >= self.next_check:
            self._check_for_edits()
        if type(scope.get("headers")) is list:
            client = Client({**scope}, app)  # a copy: the application may change it, and it will point to the request
        else:
            client = Client(_with_listed_headers(scope), app)
        site = self._site
        request = Pass(client, site, Recorder() if self._logs_traces and trace is None else trace)
        if journal is not None:
            client.journal = journal
        try:
            if client.query is not None and len(client.query) > _LONGEST_QUERY:
                raise Refusal(414, f"the query string is longer than the limit of {_LONGEST_QUERY:,} bytes")
            outcome = site.decide(request)
            if outcome.is_doubtful or app is not self._spellings.plain_app:
                self._spellings.guard(request, scope)
        except Refusal as refusal:
            outcome = _refuse(request, refusal)
        if trace is None:
            if outcome.applied:
                for line in outcome.applied:
                    self.hits[line] += 1
            if request.trace is not None:
                self.loaded.tracing.write(request, request.trace.steps, decision_of(request))
        return request

    async def run(
        self, scope: Scope, app: object, journal: Journal | None = None, trace: Recorder | None = None
    ) -> Pass:
        journal = journal or Journal()

        def attempt() -> Pass:
            if trace is not None:
                trace.steps.clear()
            return self.run_now(scope, app, journal, trace)

        try:
            return await journal.settle(attempt)
        except Refusal as refusal:
            request = Pass(Client(_with_listed_headers(scope)), self._site)
            _refuse(request, refusal)
            return request

    def decide_now(self, scope: Scope, app: object, trace: Recorder | None = None) -> Decision:
        request = self.run_now(scope, app, None, trace)
        if _has_document(request):
            request = _own_answer(
                self._after_error_now(request, request.outcome.status, Journal(), trace is None), request
            )
        return decision_of(request)

    async def decide(
        self, scope: Scope, app: object, journal: Journal | None = None, trace: Recorder | None = None
    ) -> Decision:
        request = await self.run(scope, app, journal, trace)
        if _has_document(request):
            request = _own_answer(await self.after_error(request, request.outcome.status, trace is None), request)
        return decision_of(request)

    async def after_error(self, failed: Pass, status: int, counts: bool = True) -> Pass:
        """Follows the ErrorDocument for a status."""
        journal, steps = Journal(), failed.trace.steps if failed.trace else []
        before = len(steps)

        def attempt() -> Pass:
            del steps[before:]
            return self._after_error_now(failed, status, journal, counts)

        try:
            return await journal.settle(attempt)
        except Refusal:
            return error_documents.answered(failed, status)

    def _after_error_now(self, failed: Pass, status: int, journal: Journal, counts: bool) -> Pass:
        request = error_documents.follow(failed, status, self._site, journal, self._settle)
        if counts:
            for line in request.outcome.applied[len(failed.outcome.applied) :]:
                self.hits[line] += 1
        return request

    def _settle(self, page: Pass) -> None:
        page.site.decide(page)
        self._spellings.guard(page, page.client.scope)

    async def explain(self, scope: Scope, app: object) -> Trace:
        """The decision comes from an ordinary run. A second, on the same answers, also tries what the index skips."""
        journal, ordinary, thorough = Journal(), Recorder(), Recorder(exhaustive=True)
        decision = await self.decide(scope, app, journal, ordinary)
        failed = decision.status is not None and decision.status >= 500
        again = None if failed else await self.decide(scope, app, journal, thorough)
        shown, recorder = (again, thorough) if again and again == decision else (decision, ordinary)
        response = preview(shown)  # which adds the last steps
        return Trace(tuple(recorder.steps), decision, response)


def _has_document(request: Pass) -> bool:
    outcome = request.outcome
    return outcome.action == "respond" and error_documents.document_for(request, outcome.status) is not None


def _own_answer(followed: Pass, failed: Pass) -> Pass:
    """A page keeps the status of the error, so the decision stays as it was."""
    if followed.outcome.action == "respond":
        return followed
    failed.error_page = followed
    return failed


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
        reason = Secrets(request.client).out_of(refusal.reason)
        level = logging.ERROR if refusal.status >= 500 else logging.WARNING if origin else logging.INFO
        bug = refusal.__cause__ if isinstance(refusal, Failure) else None  # in a user's own map
        place = printable(f"{origin}: ") if origin else ""
        target = printable(request.client.sent_target[:200])
        logger.log(level, "%s%d for %s: %s", place, refusal.status, target, printable(reason), exc_info=bug)
    return respond(request, refusal.status)
