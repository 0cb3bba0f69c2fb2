"""The modules' filters away from a real response: after one has failed, and for the tools."""

from __future__ import annotations

from contextlib import suppress
from stat import S_IFREG

from ..base.interrupts import Interrupt, Refusal
from ..base.media_types import stock_type
from ..base.urls import printable
from ..decision import Decision
from ..log import logger
from ..request.passes import Pass
from ..request.response import Response
from ..trace import Preview


def _filtered(request: Pass, response: Response) -> Response:
    for apply in request.layer.route_filters if response.author == "application" else request.layer.filters:
        apply(request, response)
    return response


def failure_response(request: Pass, interrupt: Interrupt) -> Response:
    """What goes out in place of a response whose headers could not be made."""
    status, reason = 500, "a look-ahead needs a map that must be awaited, and the response has begun"
    if isinstance(interrupt, Refusal):
        status, reason = interrupt.status, interrupt.reason
    place = f"{interrupt.origin}: " if interrupt.origin else ""
    logger.error("%s", printable(f"{place}{status} for {printable(request.client.sent_target[:200])}: {reason}"))
    if request.trace is not None:
        request.trace.note(request, f"refused with {status}: {reason}", interrupt.origin)
    with suppress(Interrupt):
        response = _filtered(request, Response(status, [], "own"))
        response.unset(b"content-type")  # the page brings its own
        return response
    return Response(status, [], "own")


def preview(decision: Decision) -> Preview:
    """The headers that would go out. Where somebody else answers, that is supposed to be with a 200."""
    request = decision._request.error_page or decision._request
    outcome = request.outcome
    location = [(b"location", outcome.location)] if outcome.location else []
    response = Response(decision.status or 200, [*location, *outcome.response_headers()], "application")
    if outcome.action == "respond":
        response.author = "own"
    elif outcome.action == "proxy":
        response.author = "upstream"
    else:
        root = request.settings.root
        name = request.filename + request.path_info if request.layer.filters or request.deepest else root + request.path
        is_file = bool(root or name != request.path) and request.probe(name) == S_IFREG
        response.author = "file" if is_file else "application"
        if media_type := outcome.content_type or (is_file and stock_type(name)):
            response.headers.append((b"content-type", media_type))
    supposed = decision.action != "respond"
    try:
        _filtered(request, response)
    except Interrupt as interrupt:
        response, supposed = failure_response(request, interrupt), False
    return Preview(response.status, tuple(response.headers), supposed, bool(request.layer.filters))
