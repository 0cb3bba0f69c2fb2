"""Server variables. A name becomes a function at start-up, so one that no rule reads costs nothing."""

from __future__ import annotations

import os
import stat
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from ..base.urls import to_bytes
from .client import PEER
from .credentials import USER
from .host_names import host_and_port
from .passes import Pass, Reader, is_derived
from .routes import current_route


@dataclass(frozen=True, slots=True)
class Variable:
    read: Reader
    header: bytes | None = None  # the request header that it shows, for Vary
    pure: bool = True  # reading it does nothing else, and gives the same again
    known: bool = True
    source: str = ""  # an expression in `r`, from which `read` was made; generated code holds it in place of a call
    header_key: bytes | None = None  # likewise, if `read` gives the request header of that name
    either: tuple[str, bytes, bytes] | None = None  # if it has just two values: a test in `r`, then yes's and no's


def inline(source: str) -> Variable:
    """For a literal of our own."""
    return Variable(eval(f"lambda r: {source}"), source=source)


def _either(test: str, then: bytes, otherwise: bytes) -> Variable:
    return replace(
        inline(f'(b"{then.decode()}" if {test} else b"{otherwise.decode()}")'), either=(test, then, otherwise)
    )


_IS_SECURE = 'r.client.scope.get("scheme") in ("https", "wss")'
HOST = inline("r.client.host_header()")
Resolver = Callable[[str], Variable]

UNKNOWN = Variable(lambda request: b"", known=False)

NAMED_HEADERS = {
    "HTTP_ACCEPT": "Accept",
    "HTTP_COOKIE": "Cookie",
    "HTTP_FORWARDED": "Forwarded",
    "HTTP_HOST": "Host",
    "HTTP_PROXY_CONNECTION": "Proxy-Connection",
    "HTTP_REFERER": "Referer",
    "HTTP_USER_AGENT": "User-Agent",
}
# What os.environ wraps. Asking os.environ itself for a name that it lacks costs two exceptions.
_PROCESS_ENV: dict[bytes, bytes] | None = getattr(os.environ, "_data", None) if os.supports_bytes_environ else None
_TLS_VERSIONS = {0x0301: b"TLSv1", 0x0302: b"TLSv1.1", 0x0303: b"TLSv1.2", 0x0304: b"TLSv1.3"}


def resolve(name: str) -> Variable:
    """An unknown name reads as empty, as in Apache."""
    prefix, colon, rest = name.partition(":")
    if colon:
        family = _FAMILIES.get(prefix.upper())
        return family(rest) if family and rest else UNKNOWN
    name = name.upper()
    if name in NAMED_HEADERS:
        return header(NAMED_HEADERS[name])
    if name == "REMOTE_HOST":  # mod_rewrite asks the connection, where expressions heed RemoteIP
        return Variable(_peer)
    return _INLINE.get(name) or (Variable(PLAIN[name]) if name in PLAIN else UNKNOWN)


def header(name: str) -> Variable:
    key = to_bytes(name).lower()
    if key == b"host":
        return HOST
    return Variable(lambda request: request.client.header(key) or b"", to_bytes(name), header_key=key)


def constant(value: bytes) -> Reader:
    return lambda request: value


def process_env(name: bytes) -> bytes:
    if _PROCESS_ENV is not None:
        return _PROCESS_ENV.get(name, b"")
    return to_bytes(os.environ.get(os.fsdecode(name), "")) if name else b""


def read_env(request: Pass, name: bytes) -> bytes:
    value = request.env(name)
    return process_env(name) if value is None else value


def _env(text: str) -> Variable:
    name = to_bytes(text)
    key = name.lower()

    def read(request: Pass) -> bytes:
        found = request.outcome.variables.get(key)
        return process_env(name) if found is None else found[1]

    return Variable((lambda request: read_env(request, name)) if is_derived(key) else read)


def _ssl(name: str) -> Variable:
    """What the ASGI TLS extension offers."""
    fields: dict[str, Callable[[Mapping[str, Any]], object]] = {
        "SSL_PROTOCOL": lambda tls: _TLS_VERSIONS.get(tls.get("tls_version", 0)),
        "SSL_SERVER_CERT": lambda tls: tls.get("server_cert"),
        "SSL_CLIENT_CERT": lambda tls: next(iter(tls.get("client_cert_chain") or ()), None),
        "SSL_CLIENT_S_DN": lambda tls: tls.get("client_cert_name"),
        "SSL_CLIENT_VERIFY": _client_verdict,
    }
    field = fields.get(name.upper())
    if field is None:
        return Variable(constant(b"")) if name.upper().startswith("SSL_") else resolve(name.replace(":", ""))

    def read(request: Pass) -> bytes:
        tls = (request.client.scope.get("extensions") or {}).get("tls")
        return _as_bytes(field(tls)) if tls else b""

    return Variable(read)


def _client_verdict(tls: Mapping[str, Any]) -> str:
    if tls.get("client_cert_error"):
        return f"FAILED:{tls['client_cert_error']}"
    return "SUCCESS" if tls.get("client_cert_chain") else "NONE"


def _asgi(name: str) -> Variable:
    if name.lower() == "route":
        return Variable(current_route, pure=False)
    if name.lower() == "type":
        return Variable(lambda request: to_bytes(request.client.scope["type"]))
    if name.lower().startswith("state."):
        return Variable(lambda request: _as_bytes((request.client.scope.get("state") or {}).get(name[6:])))
    return UNKNOWN


def _as_bytes(value: object) -> bytes:
    if value is None:
        return b""
    return (value if isinstance(value, bytes) else str(value).encode("utf-8", "replace")).partition(b"\0")[0]


def may_look_ahead(request: Pass) -> bool:
    """A look-ahead at the URL of its own parent would never end."""
    return request.parent is None or request.parent.uri != request.uri


def _look_ahead(name: str, by_file: bool) -> Variable:
    inner = resolve(name) if name.count(":") < 10 else UNKNOWN

    def read(request: Pass) -> bytes:
        if not may_look_ahead(request):
            return b""
        # In a folder this is a name on disk, and Apache takes it for the URL all the same.
        target = request.filename + request.path_info
        return inner.read(request.site.look_ahead(request, target, is_file=by_file))

    return Variable(read, inner.header, pure=False, known=inner.known)


def _remote_user(request: Pass) -> bytes:
    user = request.kept(USER) or request.client.scope.get("user")
    if user is None or isinstance(user, str | bytes):
        return _as_bytes(user)
    if not getattr(user, "is_authenticated", True) or getattr(user, "by_rules", False) is True:
        return b""
    for attribute in ("username", "display_name", "identity"):
        try:
            return _as_bytes(getattr(user, attribute))
        except (AttributeError, NotImplementedError):
            continue
    return _as_bytes(user)


def _auth_type(request: Pass) -> bytes:
    if request.kept(USER) is not None:
        return b"Basic"
    return (request.client.header(b"authorization") or b"").partition(b" ")[0] if _remote_user(request) else b""


def _protocol(request: Pass) -> bytes:
    version = request.client.scope.get("http_version", "1.1")
    return to_bytes(f"HTTP/{version}" if "." in version else f"HTTP/{version}.0")


def sent_url(request: Pass) -> bytes:
    query = request.client.scope.get("query_string")
    return request.client.sent_target + b"?" + query if query else request.client.sent_target


def _request_line(request: Pass) -> bytes:
    return b"%b %b %b" % (request.client.method, sent_url(request), _protocol(request))


def _owner(request: Pass, group: bool) -> bytes:
    found = request.stat(request.filename) if request.folder else None
    if found is None or os.name != "posix" or not (stat.S_ISREG(found.st_mode) or stat.S_ISDIR(found.st_mode)):
        return b"<unknown>"
    import grp
    import pwd

    try:
        return to_bytes(grp.getgrgid(found.st_gid).gr_name if group else pwd.getpwuid(found.st_uid).pw_name)
    except KeyError:
        return b"<unknown>"


def _now(request: Pass) -> time.struct_time:
    """One moment for the whole pass, so that its hour and its minute belong together."""
    now: time.struct_time = request.kept(_now) or time.localtime(time.time())
    request.keep(_now, now)
    return now


def _time(layout: str) -> Reader:
    return lambda request: time.strftime(layout, _now(request)).encode()


def _client(request: Pass) -> bytes:
    return request.client.address("client")


def _peer(request: Pass) -> bytes:
    return request.client.address(PEER if PEER in request.client.scope else "client")


def _is_ipv6(request: Pass) -> bytes:
    address = _client(request)
    return b"on" if b":" in address and b"." not in address else b"off"


_FAMILIES: dict[str, Resolver] = {
    "HTTP": header,
    "ENV": _env,
    "SSL": _ssl,
    "ASGI": _asgi,
    "LA-U": lambda name: _look_ahead(name, by_file=False),
    "LA-F": lambda name: _look_ahead(name, by_file=True),
}

_INLINE = {
    "CONTEXT_DOCUMENT_ROOT": inline("r.context()[1]"),
    "CONTEXT_PREFIX": inline("r.context()[0]"),
    "DOCUMENT_ROOT": inline("r.settings.root"),
    "HTTPS": _either(_IS_SECURE, b"on", b"off"),
    "QUERY_STRING": inline('(r.query or b"")'),
    "PATH_INFO": inline("r.path_info"),
    "REQUEST_FILENAME": inline("r.filename"),
    "REQUEST_METHOD": inline("r.method"),
    "REQUEST_SCHEME": _either(f"({_IS_SECURE} or r.settings.scheme)", b"https", b"http"),
    "REQUEST_URI": inline("r.uri"),
    "SCRIPT_FILENAME": inline("r.filename"),
    "SERVER_ADMIN": inline("r.settings.admin"),
}
REQUEST_URI = _INLINE["REQUEST_URI"]

PLAIN: dict[str, Reader] = {
    **{name: variable.read for name, variable in _INLINE.items()},
    "API_VERSION": constant(b"20120211:145"),
    "AUTH_TYPE": _auth_type,
    "CONN_REMOTE_ADDR": _peer,
    "IPV6": _is_ipv6,
    "IS_SUBREQ": lambda request: b"true" if request.parent else b"false",
    "REMOTE_ADDR": _client,
    "REMOTE_HOST": _client,
    "REMOTE_IDENT": constant(b""),
    "REMOTE_PORT": lambda request: _as_bytes((request.client.scope.get("client") or (None, None))[1]),
    "REMOTE_USER": _remote_user,
    "SCRIPT_GROUP": lambda request: _owner(request, group=True),
    "SCRIPT_USER": lambda request: _owner(request, group=False),
    "SERVER_ADDR": lambda request: request.client.address("server"),
    "SERVER_NAME": lambda request: host_and_port(request.client, request.settings)[0],
    "SERVER_PORT": lambda request: b"%d" % host_and_port(request.client, request.settings)[1],
    "SERVER_PROTOCOL": _protocol,
    "SERVER_SOFTWARE": constant(b"asgi-rewrite"),
    "THE_REQUEST": _request_line,
    "TIME": _time("%Y%m%d%H%M%S"),
    "TIME_DAY": _time("%d"),
    "TIME_HOUR": _time("%H"),
    "TIME_MIN": _time("%M"),
    "TIME_MON": _time("%m"),
    "TIME_SEC": _time("%S"),
    "TIME_WDAY": _time("%w"),
    "TIME_YEAR": _time("%Y"),
}
