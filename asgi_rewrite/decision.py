"""What the rules make of a request."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal
from urllib.parse import unquote_to_bytes

from .base.interrupts import Refusal
from .base.urls import PERCENT, VISIBLE, escape_invisible, escape_path_upper, has_control, to_text
from .request.passes import Request, Site
from .request.settings import ProxySettings

if TYPE_CHECKING:
    from starlette.types import Scope

Headers = tuple[tuple[bytes, bytes], ...]


class RewriteInfo:
    """What the application finds as `scope["rewrite"]`."""

    __slots__ = ("_env", "_request")

    def __init__(self, request: Request) -> None:
        self._request = request

    @property
    def env(self) -> dict[str, str]:
        """The variables from [E], SetEnv and SetEnvIf. Bytes that are not UTF-8 are surrogate escapes."""
        if not hasattr(self, "_env"):
            self._env = {to_text(name): to_text(value) for name, value in self._request.environment().values()}
        return self._env

    @property
    def original_path(self) -> str:
        path: str = self._request.scope["path"]
        return path

    @property
    def original_query_string(self) -> bytes:
        query: bytes = self._request.scope.get("query_string", b"")
        return query

    @property
    def handler(self) -> str | None:
        """The value of [H]."""
        return to_text(self._request.handler) or None

    def __repr__(self) -> str:
        return f"RewriteInfo(original_path={self.original_path!r}, env={self.env!r}, handler={self.handler!r})"


class LazyInfo(RewriteInfo):
    """For a request that took a shortcut. Its Request is made, and put through `settle`, if the application asks."""

    __slots__ = ("_scope", "_settle", "_site")
    _scope: Scope
    _site: Site
    _settle: Callable[[Request], object] | None  # None stands for the site's whole decision

    def __getattr__(self, name: str) -> Request:
        if name != "_request":
            raise AttributeError(name)
        self._request = Request(self._scope, self._site)
        self._request.deadline = math.inf
        (self._settle or self._site.decide)(self._request)
        return self._request


_bare_instance = object.__new__


def lazy_info(scope: Scope, site: Site, settle: Callable[[Request], object] | None = None) -> LazyInfo:
    """Calling an `__init__` instead would cost uvicorn some 3% of its requests."""
    info = _bare_instance(LazyInfo)
    info._scope, info._site, info._settle = {**scope}, site, settle
    return info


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


def hand_over(request: Request, path: bytes) -> Decision:
    """The application gets the request, at this decoded path."""
    scope = request.scope
    raw_path, query = scope.get("raw_path"), scope.get("query_string", b"")
    decision = Decision("pass", RewriteInfo(request), (), scope["path"], raw_path, query)
    if (request.query or b"") != query:
        decision.action, decision.query_string = "rewrite", escape_invisible(request.query or b"")
    if not (path == raw_path and PERCENT not in path and not request.prefix) and not _routes_as(request, path):
        decision.action = "rewrite"
        decision.raw_path = request.prefix + escape_path_upper(path)
        decision.path = (request.decoded_prefix() + path if request.prefix else path).decode("utf-8", "replace")
    if request.cookies or request.vary:
        decision.response_headers = _response_headers(request)
    if request.content_type:
        decision.content_type = header_value(request, request.content_type, "[T]").decode("latin-1")
    if request.changed_headers:
        decision.action, decision.request_headers = "rewrite", _request_headers(request)
    return decision


def _routes_as(request: Request, path: bytes) -> bool:
    """Whether the scope, as it stands, takes every framework to this path."""
    sent = request.sent_target
    if (unquote_to_bytes(sent) if PERCENT in sent else sent) != path:
        return False
    given, text = request.scope["path"], path.decode("utf-8", "replace")
    if not request.prefix:
        return bool(given == text)
    root = request.scope["root_path"]
    # Litestar cuts root_path out of a path wherever it stands.
    return given in (root + text, root if text == "/" else None) or (given == text and root not in text)


def respond(request: Request, status: int, location: bytes | None = None) -> Decision:
    headers = _response_headers(request) if request.cookies or request.vary else ()
    decision = Decision("respond", RewriteInfo(request), headers)
    decision.status = status
    if location is not None:
        if location.strip(VISIBLE):
            location = escape_invisible(header_value(request, location, "the redirect"))
        decision.location = location.decode()
    return decision


def forward(request: Request, url: bytes, settings: ProxySettings) -> Decision:
    return Decision(
        "proxy",
        RewriteInfo(request),
        _response_headers(request),
        request_headers=_request_headers(request) if request.changed_headers else None,
        url=escape_invisible(url).decode(),
        _proxy=settings,
    )


def header_value(request: Request, value: bytes, source: str) -> bytes:
    if has_control(value):
        request.main.cookies = ()  # Apache then drops every header
        raise Refusal(500, f"{source} would put a line break or another control byte into a header")
    return value


def _response_headers(request: Request) -> Headers:
    headers = tuple((b"set-cookie", header) for _, header in request.cookies)
    names = [name for name in request.vary if name and escape_path_upper(name) == name]
    return (*headers, (b"vary", b", ".join(names))) if names else headers


def _request_headers(request: Request) -> Headers:
    changed = request.changed_headers or {}
    kept = [(name, value) for name, value in request.scope.get("headers", ()) if name not in changed]
    return (*kept, *((name, value) for name, value in changed.items() if value))
