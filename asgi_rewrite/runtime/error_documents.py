"""How a request goes on after an error that has an ErrorDocument."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy

from ..base.interrupts import Refusal
from ..base.urls import is_plain, printable, split_query
from ..httpd.modules.env import FixedVariables
from ..httpd.modules.errors import Document, ErrorDocuments
from ..log import logger
from ..request.answers import respond
from ..request.journal import Journal
from ..request.passes import Pass, Site
from ..request.takers import taker_of

# They are about what the client asked for, not about the page.
_NOT_FOR_THE_PAGE = frozenset(
    b"if-match if-none-match if-modified-since if-unmodified-since if-range range"
    b" content-length content-type content-encoding transfer-encoding expect".split()
)


def document_for(request: Pass, status: int) -> Document | None:
    documents = ErrorDocuments.of(request)
    return documents.by_status.get(status) if documents else None


def follow(failed: Pass, status: int, site: Site, journal: Journal, settle: Callable[[Pass], None]) -> Pass:
    """Gives the request that answers in the end. `failed` stays as it is, so this can be run again after Pending.

    If its action is not "respond", it is for a page, and `outcome.status` is that of the error.
    """
    first = failed = answered(failed, status)
    for _ in range(failed.restarts, failed.settings.restarts):
        document = document_for(failed, status)
        if document is None or document.kind != "path":
            return _with_own_words(failed, status)
        try:
            page = _for_page(failed, document, site, journal)
            settle(page)
        except Refusal as refusal:
            return _without_page(failed, document, refusal.reason)
        outcome = page.outcome
        if outcome.action != "respond":
            outcome.status, outcome.location = status, failed.outcome.location
            _tell_the_handler(page, failed)
            return page
        # Only a rule's answer takes the place of the error. Any other means that the page has failed.
        if not (page.answered or (page.last_change and page.last_change.origin == page.last_line)):
            return _without_page(failed, document, f"it answers {outcome.status}")
        failed, status = page, outcome.status
    return _with_own_words(first, first.outcome.status)  # the documents go round


def answered(request: Pass, status: int) -> Pass:
    answer = copy(request)
    answer.outcome = request.outcome.carried_on()
    if (prepared := answer.outcome.prepared) is not None:  # a page's early Header lines add to it
        answer.outcome.prepared = copy(prepared)
        answer.outcome.prepared.always = list(prepared.always or ())
    respond(answer, status, request.outcome.location)
    return answer


def _with_own_words(failed: Pass, status: int) -> Pass:
    document, outcome = document_for(failed, status), failed.outcome
    if document is None or document.kind == "path":
        return failed
    try:
        said = document.read(failed)
        if document.kind == "url":
            respond(failed, 302, said)
        else:
            outcome.body = said
    except Refusal as refusal:
        return _without_page(failed, document, refusal.reason)
    outcome.applied += (document.origin,)
    _note(failed, document, status)
    return failed


def _for_page(failed: Pass, document: Document, site: Site, journal: Journal) -> Pass:
    target, query = split_query(document.read(failed))
    _note(failed, document, failed.outcome.status)
    client = copy(failed.client)
    client.scope, client.journal, client.budget = {**client.scope}, journal, None
    if client.method != b"GET":
        client.change("method", "GET")
    client.change("headers", [pair for pair in client.scope["headers"] if pair[0].lower() not in _NOT_FOR_THE_PAGE])
    failed.environment()
    page = Pass(client, site, failed.trace)
    page.outcome, page.restarts, rule = failed.outcome.carried_on(), failed.restarts, failed.last_change
    # Proxying ends a pass as [END] does, but the page still meets the rules.
    page.ended = bool(rule and rule.flags.end) if failed.proxied else failed.ended
    page.outcome.applied += (document.origin,)
    if fixed := failed.kept(FixedVariables):
        fixed.put_last(page.outcome)
    page.outcome.restart_for_error(failed.outcome.status)
    page.set_env(b"REQUEST_METHOD", failed.client.method)
    page.restart(target)
    if failed.guarded_by is failed.layer and document.is_fixed:
        page.excused = failed.layer, page.restarts  # Apache does not put the same question to the same sections twice
    page.query, page.plain = query, target if is_plain(target) else None
    return page


def _tell_the_handler(page: Pass, failed: Pass) -> None:
    """Apache gives these two to a script alone."""
    taker = taker_of(page)
    if taker.route or not taker.is_known:
        page.set_env(b"REDIRECT_URL", failed.client.decoded_prefix() + getattr(failed, "uri", b""))
        if failed.query is not None:
            page.set_env(b"REDIRECT_QUERY_STRING", failed.query)


def _without_page(failed: Pass, document: Document, reason: str) -> Pass:
    if failed.trace is None:
        logger.warning("%s", printable(f"{document.origin}: the error document is not sent: {reason}"))
    else:
        failed.trace.note(failed, f"the error document is not sent: {reason}", document.origin)
    return failed


def _note(request: Pass, document: Document, status: int) -> None:
    if request.trace is not None:
        request.trace.note(request, f"{document.origin.text} applies to the {status}", document.origin)
