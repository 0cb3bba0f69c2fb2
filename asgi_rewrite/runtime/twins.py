"""Asking the rules about a request that is like the client's, but for its path. Nothing of it is sent."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ..base.interrupts import Failure, Refusal
from ..base.urls import escape_path_upper, is_plain
from ..request.answers import respond
from ..request.passes import Pass

if TYPE_CHECKING:
    from starlette.types import Scope


def asked_for(request: Pass, sent: Scope, path: bytes) -> Pass:
    """As if the client had asked for that path."""
    client = request.client
    text = (client.decoded_prefix() + path).decode("utf-8", "replace")
    return request.twin({**sent, "path": text, "raw_path": client.prefix + escape_path_upper(path)})


def gone_on_to(request: Pass, sent: Scope, path: bytes) -> Pass:
    """As if the server had gone on to that path: THE_REQUEST is the client's, and the variables stay."""
    twin = request.twin({**sent})
    twin.target, twin.plain = (path, path) if is_plain(path) else (escape_path_upper(path), None)
    twin.query, twin.outcome.variables = request.query, request.outcome.variables
    return twin


def decided(twin: Pass) -> Pass:
    try:
        twin.site.decide(twin)
    except Failure:
        raise
    except Refusal as refusal:
        respond(twin, refusal.status)
        twin.refusal, twin.last_line = refusal.with_traceback(None), refusal.origin or twin.last_line
    return twin


def is_refused(twin: Pass) -> bool:
    return twin.outcome.status >= 400


def arrives_at(twin: Pass, path: bytes) -> bool:
    return twin.outcome.action in ("pass", "rewrite") and twin.path.rstrip(b"/") == path
