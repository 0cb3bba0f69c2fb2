"""The request that goes upstream, and the headers that come back."""

from __future__ import annotations

import base64
import re
from collections.abc import AsyncIterable, Iterable
from typing import TYPE_CHECKING
from urllib.parse import unquote_to_bytes

import httpx

from ..decision import Decision
from ..request.settings import ProxySettings

if TYPE_CHECKING:
    from starlette.types import Scope

Pairs = list[tuple[bytes, bytes]]

_HOP_BY_HOP = frozenset(
    b"connection keep-alive proxy-authenticate proxy-authorization proxy-connection te trailer trailers"
    b" transfer-encoding upgrade".split()
)
_ADDED_BY_SERVERS = (b"date", b"server")
_NO_BODY = (101, 204, 304)
_LOCATIONS = (b"location", b"content-location", b"uri")
_URL = re.compile(r"(?:http|ws)(s?)://(?:([^/]*)@)?([^/]*)(.*)")
_ORIGIN = re.compile(rb"[^/]*://[^/]*(?=/)").match
_REFUSED_BY_HTTPX = re.compile(rb"[\x00\x0a-\x0d]")
_REFUSED_BY_SERVERS = re.compile(rb"[\x00-\x08\x0a-\x1f\x7f]")
_NOT_A_NAME = re.compile(rb"[^-!#$%&'*+.^_`|~0-9a-z]|^$").search


class Unsendable(Exception):
    """HTTP/1.1 has no way to say this request, so it is the client's fault and not the upstream's."""


class Overridden(Exception):
    """ProxyErrorOverride: the client gets the upstream's status, but not its page."""

    def __init__(self, response: httpx.Response) -> None:
        self.status = response.status_code
        challenges = [pair for pair in tidied(response.headers.raw) if pair[0] == b"www-authenticate"]
        self.challenges = [value for _, value in challenges if not _REFUSED_BY_SERVERS.search(value)]


def settings_of(decision: Decision) -> ProxySettings:
    return decision._proxy or ProxySettings()


def tidied(headers: Iterable[tuple[bytes, bytes]]) -> Pairs:
    """ASGI promises neither lower case nor a list, and httptools leaves blanks after a value, which h11 refuses."""
    return [(name.lower(), value.strip(b" \t")) for name, value in headers]


def _end_to_end(lowered: Pairs, ours: frozenset[bytes] = frozenset()) -> Pairs:
    """Connection cannot take away `ours`, which RequestHeader wrote."""
    dropped = {word.strip().lower() for name, value in lowered if name == b"connection" for word in value.split(b",")}
    dropped -= ours
    if any(name == b"transfer-encoding" for name, _ in lowered):
        dropped.add(b"content-length")  # the two must never travel together
    return [(name, value) for name, value in lowered if name not in _HOP_BY_HOP and name not in dropped]


def _check(headers: Pairs, refused: re.Pattern[bytes], fault: type[Exception]) -> None:
    """Names the header alone: its value may be a secret."""
    for name, value in headers:
        if _NOT_A_NAME(name) or refused.search(value):
            raise fault(f"the header {name.decode('latin-1')} holds a character that HTTP forbids")


def hops(headers: Pairs) -> int:
    return sum(value.count(b",") + 1 for name, value in headers if name == b"x-forwarded-server")


def upstream_request(
    decision: Decision, scope: Scope, body: bytes | AsyncIterable[bytes], extra: Pairs | None = None
) -> httpx.Request:
    settings, found = settings_of(decision), _URL.fullmatch(decision.url or "")
    assert found
    secure, login, authority, target = found.groups()
    url = _parsed(f"http{secure}://{authority}{target}")
    given = tidied(scope["headers"] if decision.request_headers is None else decision.request_headers)
    host = next((value for name, value in given if name == b"host"), b"")
    headers = [(b"host", host if settings.preserve_host and host else authority.encode())]
    headers += _forwarded(_end_to_end(given, decision._request.client.set_by_site), decision, scope, host)
    if extra is not None:
        headers = [pair for pair in headers if not pair[0].startswith(b"sec-websocket-")] + extra
    if login and settings.log_in:
        headers = [pair for pair in headers if pair[0] != b"authorization"]
        headers.append((b"authorization", b"Basic " + base64.b64encode(unquote_to_bytes(login))))
    _check(headers, _REFUSED_BY_HTTPX, Unsendable)
    timeout = httpx.Timeout(settings.timeout, connect=settings.connect_timeout or settings.timeout)
    socket = {} if settings.socket is None else {"unix_socket": settings.socket}
    return httpx.Request(
        scope.get("method", "GET"),
        url,
        headers=headers,
        content=body or None,
        # httpx would resolve dot segments and escape some more; "target" goes out as it is.
        extensions={"target": target.encode(), "timeout": timeout.as_dict(), **socket},
    )


def _parsed(text: str) -> httpx.URL:
    try:
        url = httpx.URL(text)
        # Both raise for a name that DNS cannot hold: httpx decodes it when asked, and ssl encodes it.
        _ = url.host, url.raw_host.decode().encode("idna")
    except (httpx.InvalidURL, UnicodeError) as error:
        raise Unsendable(f"the upstream's URL is not valid: {error}") from None
    return url


def _forwarded(headers: Pairs, decision: Decision, scope: Scope, host: bytes) -> Pairs:
    """As mod_proxy does, our entry goes after those that came with the request."""
    settings, client = settings_of(decision), decision._request.client
    ours = {
        b"x-forwarded-for": client.address("client"),
        b"x-forwarded-host": host,
        b"x-forwarded-server": settings.server_name or host or b"localhost",
        b"cookie": b"",
    }
    if not settings.add_headers:
        ours = dict.fromkeys(ours, b"")
    kept = [pair for pair in headers if pair[0] not in (*ours, b"host", b"expect", b"x-forwarded-proto")]
    for name, value in ours.items():
        if values := [text for own, text in (*headers, (name, value)) if own == name and text]:
            kept.append((name, (b"; " if name == b"cookie" else b", ").join(values)))
    scheme = b"https" if scope.get("scheme") in ("https", "wss") else b"http"
    configured = [value for name, value in headers if name == b"x-forwarded-proto" and name in client.set_by_site]
    protocols = configured or [scheme] * settings.add_headers
    return [*kept, *[(b"x-forwarded-proto", protocol) for protocol in protocols]]


def final_status(response: httpx.Response, decision: Decision) -> int:
    if response.status_code in settings_of(decision).overridden:
        raise Overridden(response)
    if not 200 <= response.status_code <= 599:
        raise httpx.RemoteProtocolError(f"the upstream answered with status {response.status_code}")
    return response.status_code


def downstream_headers(response: httpx.Response, decision: Decision) -> Pairs:
    settings = settings_of(decision)
    # A 304 may give the length of a body that it does not have, and uvicorn would wait for that body.
    dropped = (*_ADDED_BY_SERVERS, b"content-length") if response.status_code in _NO_BODY else _ADDED_BY_SERVERS
    headers = [pair for pair in _end_to_end(tidied(response.headers.raw)) if pair[0] not in dropped]
    if settings.reverse or settings.cookie_domains or settings.cookie_paths:
        headers = [(name, _as_ours(name, value, settings)) for name, value in headers]
    _check(headers, _REFUSED_BY_SERVERS, httpx.RemoteProtocolError)
    return decision._request.outcome.added_to(headers)


def _as_ours(name: bytes, value: bytes, settings: ProxySettings) -> bytes:
    if not settings.by_module:
        return _reversed(value, settings.reverse) if name in _LOCATIONS else value
    if name == b"set-cookie":
        return _our_cookie(value, settings)
    return _reversed_as_by_apache(value, settings.reverse) if name in _LOCATIONS or name == b"destination" else value


def _our_cookie(header: bytes, settings: ProxySettings) -> bytes:
    """As in Apache, a domain or path that starts with the upstream's is replaced whole. The last of each counts."""
    attributes = header.split(b";")
    waiting = {b"domain": settings.cookie_domains, b"path": settings.cookie_paths}
    for number in range(len(attributes) - 1, 0, -1):
        name, _, value = attributes[number].partition(b"=")
        kind = name.lstrip().lower()
        for theirs, ours in waiting.pop(kind, ()):
            if value.lower().startswith(theirs.lower()) if kind == b"domain" else value.startswith(theirs):
                attributes[number] = name + b"=" + ours
                break
    return b";".join(attributes)


def _reversed_as_by_apache(url: bytes, reverse: Iterable[tuple[bytes, bytes]]) -> bytes:
    """Plain text is replaced. Where the line gives a bare path, that fits on any host."""
    for ours, theirs in reverse:
        subject = url
        if theirs.startswith(b"/") and (origin := _ORIGIN(url)):
            subject = url[origin.end() :]
        if theirs and subject[: len(theirs)].lower() == theirs.lower():
            return ours + subject[len(theirs) :]
    return url


def _reversed(url: bytes, reverse: Iterable[tuple[bytes, bytes]]) -> bytes:
    """ProxyPassReverse without the module. A bare path is compared with the path of the upstream's URL."""
    for ours, theirs in reverse:
        if url.startswith(b"/") and not url.startswith(b"//") and b"://" in theirs:
            theirs = b"".join(theirs.partition(b"://")[2].partition(b"/")[1:]) or b"/"
        rest = url[len(theirs) :]
        if url[: len(theirs)].lower() == theirs.lower() and (theirs.endswith(b"/") or rest[:1] in b"/?#"):
            divided = theirs.endswith(b"/") or rest.startswith(b"/")
            return ours.removesuffix(b"/") + b"/" + rest.removeprefix(b"/") if divided else ours + rest
    return url
