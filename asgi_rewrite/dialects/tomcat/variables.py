"""Tomcat's variables. All keep the values that the request came with."""

from __future__ import annotations

from ...base.urls import normalise, to_bytes
from ...request import variables
from ...request.host_names import host_and_port
from ...request.passes import Pass, Reader
from ...request.variables import UNKNOWN, Variable, constant

_AS_IN_APACHE = (
    "AUTH_TYPE HTTPS REMOTE_ADDR REMOTE_HOST REMOTE_IDENT REMOTE_PORT REMOTE_USER REQUEST_METHOD SERVER_ADDR"
    " SERVER_NAME SERVER_PROTOCOL SERVER_SOFTWARE QUERY_STRING TIME TIME_DAY TIME_HOUR TIME_MIN TIME_MON TIME_SEC"
    " TIME_WDAY TIME_YEAR"
).split()
PREFIXES = ("ENV", "HTTP", "SSL", "ASGI")


def env_key(name: bytes) -> bytes:
    """Where a variable is kept, so that its name keeps its case."""
    return b"=" + name


def resolve(name: str) -> Variable:
    prefix, colon, rest = name.partition(":")
    if not colon:
        if name in variables.NAMED_HEADERS and name != "HTTP_HOST":
            return _header(variables.NAMED_HEADERS[name])
        return Variable(_PLAIN[name]) if name in _PLAIN else UNKNOWN
    if prefix == "ENV":
        key = env_key(to_bytes(rest))
        return Variable(lambda request: request.environment().get(key, (b"", b""))[1])
    return _header(rest) if prefix == "HTTP" else variables.resolve(name)


def _header(name: str) -> Variable:
    key = to_bytes(name).lower()
    if key == b"host":
        return variables.HOST
    return Variable(
        lambda request: next((value for own, value in request.client.scope["headers"] if own.lower() == key), b"")
    )


def host_name(request: Pass) -> bytes:
    header = request.client.host_header()
    if not header:
        return host_and_port(request.client, request.settings)[0]
    return header if header.endswith(b"]") else header.rpartition(b":")[0] or header


def file_of(request: Pass, name: bytes) -> bytes:
    """A file test takes a URL path, or the value of REQUEST_FILENAME."""
    root = request.settings.root
    if not root or not name.startswith(b"/"):
        return b""
    path, climbed = normalise(
        name[len(root) :] if name.startswith(root + b"/") and not name.startswith(root + b"//") else name
    )
    return b"" if climbed else root + path


def _request_line(request: Pass) -> bytes:
    return b"%b %b %b" % (request.method, request.client.sent_target, variables.PLAIN["SERVER_PROTOCOL"](request))


def _file_name(request: Pass) -> bytes:
    return request.settings.root + request.uri


_PLAIN: dict[str, Reader] = {
    **{name: variables.PLAIN[name] for name in _AS_IN_APACHE},
    "CONTEXT_PATH": variables.PLAIN["CONTEXT_PREFIX"],
    "DOCUMENT_ROOT": lambda request: request.settings.root + b"/",
    "HTTP_HOST": host_name,
    "PATH_INFO": constant(b""),
    "REQUEST_FILENAME": _file_name,
    "REQUEST_PATH": variables.PLAIN["REQUEST_URI"],
    "REQUEST_URI": lambda request: request.client.sent_target,
    "SCRIPT_FILENAME": _file_name,
    "SERVER_PORT": lambda request: (
        b"%d" % int((request.client.scope.get("server") or ("", 0))[1] or request.client.default_port)
    ),
    "SERVLET_PATH": variables.PLAIN["REQUEST_URI"],
    "THE_REQUEST": _request_line,
}
