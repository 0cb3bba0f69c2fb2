"""What the rules make of a request."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal, Protocol
from urllib.parse import unquote_to_bytes

from .base.problems import Origin
from .base.urls import PERCENT, VISIBLE, escape_invisible, escape_path_upper, to_text
from .request.client import Client
from .request.outcome import Outcome
from .request.passes import Explorer, Pass
from .request.settings import ProxySettings

Headers = tuple[tuple[bytes, bytes], ...]


class RewriteInfo:
    """What the application finds as `scope["rewrite"]`."""

    __slots__ = ("_env", "_request")

    def __init__(self, request: Pass) -> None:
        self._request = request

    @property
    def env(self) -> dict[str, str]:
        """The variables from [E], SetEnv and SetEnvIf. Bytes that are not UTF-8 are surrogate escapes."""
        if not hasattr(self, "_env"):
            self._env = {to_text(name): to_text(value) for name, value, _ in self._request.environment().values()}
        return self._env

    @property
    def original_path(self) -> str:
        path: str = self._request.client.scope["path"]
        return path

    @property
    def original_query_string(self) -> bytes:
        query: bytes = self._request.client.scope.get("query_string", b"")
        return query

    @property
    def handler(self) -> str | None:
        """The value of [H]."""
        return to_text(self._request.outcome.handler) or None

    @property
    def rules(self) -> tuple[Origin, ...]:
        """The lines that applied, in order, each with `file`, `line` and `text`."""
        return tuple(self._request.outcome.applied)

    def __repr__(self) -> str:
        return f"RewriteInfo(original_path={self.original_path!r}, env={self.env!r}, handler={self.handler!r})"


@dataclass(slots=True)
class Decision:
    """Read it by attribute; only the engine makes one."""

    action: Literal["pass", "rewrite", "respond", "proxy"]
    _info: RewriteInfo = field(repr=False, compare=False)
    response_headers: Headers = ()  # Set-Cookie and Vary, whoever answers

    # pass and rewrite: the scope's values for the application
    path: str | None = None
    raw_path: bytes | None = None
    query_string: bytes | None = None
    content_type: str | None = None
    request_headers: Headers | None = None  # None if they stay as they are

    # respond
    status: int | None = None
    location: str | None = None

    # proxy
    url: str | None = None
    _proxy: ProxySettings | None = field(default=None, repr=False, compare=False)

    @property
    def env(self) -> dict[str, str]:
        return self._info.env

    @property
    def handler(self) -> str | None:
        return self._info.handler

    @property
    def rules(self) -> tuple[Origin, ...]:
        return self._info.rules


class Site(Explorer, Protocol):
    """A dialect's compiled configuration."""

    def decide(self, request: Pass) -> Decision: ...


def hand_over(request: Pass, path: bytes) -> Decision:
    """The application gets the request, at this decoded path."""
    client, outcome = request.client, request.outcome
    scope = client.scope
    query = scope.get("query_string", b"")
    if path is client.plain_path:
        decision = Decision("pass", RewriteInfo(request), (), scope["path"], path, query)
    elif _routes_as(client, path):
        decision = Decision("pass", RewriteInfo(request), (), scope["path"], scope.get("raw_path"), query)
    else:
        text = (client.decoded_prefix() + path if client.prefix else path).decode("utf-8", "replace")
        decision = Decision("rewrite", RewriteInfo(request), (), text, client.prefix + escape_path_upper(path), query)
    if (request.query or b"") != query:
        decision.action, decision.query_string = "rewrite", escape_invisible(request.query or b"")
    if outcome.vary or outcome.cookies:
        decision.response_headers = _response_headers(outcome)
    if outcome.content_type:
        decision.content_type = outcome.header_value(outcome.content_type, "[T]").decode("latin-1") or None
    if client.changes and "headers" in client.changes:
        decision.action, decision.request_headers = "rewrite", tuple(scope["headers"])
    return decision


def _routes_as(client: Client, path: bytes) -> bool:
    """Whether the scope, as it stands, takes every framework to this path."""
    sent = client.sent_target
    if (unquote_to_bytes(sent) if PERCENT in sent else sent) != path:
        return False
    given, text = client.scope["path"], path.decode("utf-8", "replace")
    if not client.prefix:
        return bool(given == text)
    root = client.scope["root_path"]
    # Litestar cuts root_path out of a path wherever it stands.
    return given in (root + text, root if text == "/" else None) or (given == text and root not in text)


def respond(request: Pass, status: int, location: bytes | None = None) -> Decision:
    outcome = request.outcome
    if location is not None and location.strip(VISIBLE):
        outcome.header_value(location, "the redirect")
        location = escape_invisible(location)
    decision = Decision("respond", RewriteInfo(request))
    decision.status = status
    if location is not None:
        decision.location = location.decode()
    if outcome.vary or outcome.cookies:
        decision.response_headers = _response_headers(outcome)
    return decision


def forward(request: Pass, url: bytes, settings: ProxySettings) -> Decision:
    client = request.client
    return Decision(
        "proxy",
        RewriteInfo(request),
        _response_headers(request.outcome),
        request_headers=tuple(client.scope["headers"]) if "headers" in (client.changes or ()) else None,
        url=escape_invisible(url).decode(),
        _proxy=settings,
    )


def _response_headers(outcome: Outcome) -> Headers:
    vary = ((b"vary", b", ".join(outcome.vary.values())),) if outcome.vary else ()
    return (*[(b"set-cookie", header) for _, header in outcome.cookies], *vary) if outcome.cookies else vary
