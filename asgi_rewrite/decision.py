"""What the rules make of a request."""

from __future__ import annotations

from dataclasses import dataclass, field

from .base.problems import Origin
from .base.urls import to_text
from .request.client import Client
from .request.credentials import Secrets
from .request.outcome import Action, Headers, Outcome
from .request.passes import Pass, all_variables
from .request.settings import ProxySettings, Settings


class RewriteInfo:
    """What the application finds as `scope["rewrite"]`."""

    __slots__ = ("_client", "_env", "_outcome", "_request", "_settings")
    _client: Client
    _outcome: Outcome
    _settings: Settings
    _request: Pass | None  # for SiteFiles, until the request is over: a scope may live on, and must not hold the rules

    @property
    def env(self) -> dict[str, str]:
        """The variables from [E], SetEnv and SetEnvIf. Bytes that are not UTF-8 are surrogate escapes."""
        if not hasattr(self, "_env"):
            variables = all_variables(self._outcome, self._client, self._settings)
            self._env = {to_text(name): to_text(value) for name, value, _ in variables.values()}
        return self._env

    @property
    def original_path(self) -> str:
        path: str = self._client.scope["path"]
        return path

    @property
    def original_query_string(self) -> bytes:
        query: bytes = self._client.scope.get("query_string", b"")
        return query

    @property
    def handler(self) -> str | None:
        """The value of [H]."""
        return to_text(self._outcome.handler) or None

    @property
    def rules(self) -> tuple[Origin, ...]:
        """The lines that applied, in order, each with `file`, `line` and `text`."""
        return self._outcome.applied

    def __repr__(self) -> str:
        env = Secrets(self._client).out_of_values(self.env)
        return f"RewriteInfo(original_path={self.original_path!r}, env={env!r}, handler={self.handler!r})"


def info_of(request: Pass) -> RewriteInfo:
    info = RewriteInfo()
    info._client = request.client
    info._outcome = request.outcome
    info._settings = request.settings
    info._request = request
    return info


@dataclass(slots=True)
class Decision:
    """Read it by attribute; only the engine makes one."""

    action: Action
    _request: Pass = field(repr=False, compare=False)
    _info: RewriteInfo = field(repr=False, compare=False)
    response_headers: Headers = ()  # Set-Cookie and Vary, whoever answers

    # pass and rewrite: the scope's values for the application
    path: str | None = None
    raw_path: bytes | None = None
    query_string: bytes | None = None
    content_type: str | None = None
    request_headers: Headers | None = field(default=None, repr=False)  # None if they stay as they are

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
        return (self._request.error_page or self._request).outcome.applied


def deciding_line(decision: Decision) -> Origin | None:
    """The last line that applied, leaving out those that only give an error its page."""
    outcome = decision._request.outcome
    lines = outcome.applied[:-1] if outcome.body else outcome.applied
    return lines[-1] if lines else None


def decision_of(request: Pass) -> Decision:
    """For a request whose last pass has ended."""
    outcome, scope = request.outcome, request.client.scope
    decision = Decision(outcome.action, request, info_of(request), outcome.response_headers())
    if outcome.action == "respond":
        decision.status, decision.location = (
            outcome.status,
            None if outcome.location is None else outcome.location.decode(),
        )
        return decision
    if "headers" in request.client.changes:
        decision.request_headers = tuple(scope["headers"])
    if outcome.action == "proxy":
        decision.url, decision._proxy = outcome.url.decode(), outcome.proxy
        return decision
    decision.action = "rewrite" if decision.request_headers is not None else outcome.action
    decision.path, decision.raw_path = outcome.path or scope["path"], outcome.raw_path or scope.get("raw_path")
    decision.query_string = scope.get("query_string", b"") if outcome.query is None else outcome.query
    decision.content_type = outcome.content_type.decode("latin-1") or None
    return decision
