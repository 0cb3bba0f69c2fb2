"""The three ways in which a pass ends. Each completes the request's Outcome, and gives it back."""

from __future__ import annotations

from ..base.urls import VISIBLE, escape_invisible, escape_path_upper, unescape
from .client import Client
from .outcome import Outcome
from .passes import Pass
from .settings import ProxySettings

_DOUBTFUL_ENDS = frozenset(b"/\n")


def hand_over(request: Pass, path: bytes) -> Outcome:
    """The application gets the request, at this decoded path."""
    client, outcome = request.client, request.outcome
    request.path = path
    if path is not client.plain_path:
        if path is request.plain and client.plain_path is not None:
            if path != client.plain_path:
                outcome.action, outcome.path, outcome.raw_path = "rewrite", path.decode(), path
        else:
            if not _routes_as(client, path):
                outcome.action, outcome.raw_path = "rewrite", client.prefix + escape_path_upper(path)
                outcome.path = (client.decoded_prefix() + path if client.prefix else path).decode("utf-8", "replace")
            judged_as_spelt = path is request.plain and request.restarts  # the rules spelt it, and then met it
            was_tidy = client.plain_path is not None and request.settings.merge_slashes and path.isascii()
            if not (judged_as_spelt or was_tidy):
                outcome.is_doubtful = True
    if path[-1] in _DOUBTFUL_ENDS:
        outcome.is_doubtful = True
    query = request.query
    if query is not client.query and (query or b"") != (client.query or b""):
        outcome.action, outcome.query = "rewrite", escape_invisible(query) if query else b""
    if outcome.adds and outcome.content_type:
        outcome.content_type = outcome.header_value(outcome.content_type, "[T]")
    return outcome


def _routes_as(client: Client, path: bytes) -> bool:
    """Whether the scope, as it stands, takes every framework to this path."""
    if client.routed_path:
        return path == client.routed_path
    if unescape(client.sent_target) != path:
        return False
    given, text = client.scope["path"], path.decode("utf-8", "replace")
    if not client.prefix:
        return bool(given == text)
    root = client.scope["root_path"]
    # Litestar cuts root_path out of a path wherever it stands.
    return given in (root + text, root if text == "/" else None) or (given == text and root not in text)


def respond(request: Pass, status: int, location: bytes | None = None) -> Outcome:
    outcome = request.outcome
    if location and location.strip(VISIBLE):
        outcome.header_value(location, "the redirect")
        location = escape_invisible(location)
    outcome.action, outcome.status, outcome.location = "respond", status, location
    return outcome


def forward(request: Pass, url: bytes, settings: ProxySettings) -> Outcome:
    outcome = request.outcome
    outcome.action, outcome.url, outcome.proxy = "proxy", escape_invisible(url), settings
    return outcome
