"""What the client sent, which holds for every pass. Each thing is worked out when it is first read."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING
from urllib.parse import unquote

from .. import limits
from ..base.hosts import parse_host
from ..base.interrupts import Refusal
from ..base.urls import (
    PATH_SAFE,
    PERCENT,
    SLASH,
    escape_path_upper,
    is_tidily_escaped,
    needs_care,
    to_bytes,
    unescape,
    unescape_sound,
)
from .budget import Budget
from .journal import Journal

if TYPE_CHECKING:
    from starlette.types import Scope

PEER = "asgi_rewrite.peer"  # in our copy of the scope: the connection's own "client", once RemoteIP has replaced that
CONNECTED = "asgi_rewrite.connected"  # from `serve`: the same, before uvicorn read X-Forwarded-For

_ABSOLUTE_FORM = re.compile(rb"[A-Za-z][A-Za-z0-9+.-]*://[^/]*").match
_MAY_BE_ESCAPED = re.compile(rb"%[0-9A-Fa-f]{2}|.", re.DOTALL)
_NO_KEYS = frozenset[str]()
_LONGEST_PATH = limits.URL_BYTES
_well_formed_hosts: set[bytes] = set()


class Client:
    """What few requests read keeps its default with the class."""

    __slots__ = ("__dict__", "_headers", "_host", "app", "changes", "plain_path", "query", "scope", "sent_target")

    prefix = b""  # root_path, escaped
    set_by_site: frozenset[bytes] = frozenset()  # the request headers that RequestHeader wrote
    arrived = 0  # in microseconds, if a line asks
    addressed_host: bytes | None = None  # the Host that was sent, once RequestHeader has changed that
    journal: Journal | None = None
    budget: Budget | None = None
    routed_path: bytes | None = None  # `sent_target` decoded, if the scope takes every framework there as it stands

    def __init__(self, scope: Scope, app: object = None) -> None:
        self.scope = scope  # a copy of our own
        self.app = app  # the application behind the middleware
        self.changes = _NO_KEYS  # those of the scope that the rules replaced
        self._headers: dict[bytes, bytes | None] | None = None  # those that have been asked for
        self._host: bytes | None = None
        self.query: bytes | None = scope.get("query_string") or None
        target: bytes | None = scope.get("raw_path")
        path: str = scope["path"]
        if (
            target
            and not target.strip(PATH_SAFE)
            and target.decode() == path
            and path[0] == "/"
            and len(target) <= _LONGEST_PATH
            and not ("//" in path or ("/." in path and needs_care(target)) or scope.get("root_path"))
        ):
            self.sent_target = target  # the path as it came, less root_path
            self.plain_path: bytes | None = target  # decoded, if it was spelt tidily and holds nothing to refuse
        elif (
            target
            and PERCENT in target
            and len(target) <= _LONGEST_PATH
            and is_tidily_escaped(target)
            and (decoded := unescape_sound(target)).decode("utf-8", "replace") == path
            and not ("\ufffd" in path or scope.get("root_path"))
        ):
            self.sent_target = target
            self.plain_path = self.routed_path = decoded
        else:
            self.sent_target, self.plain_path = self._read_target(target, path), None

    def _read_target(self, target: bytes | None, path: str) -> bytes:
        # A middleware further out may have changed `path` alone, and that is what the application routes by.
        root_path = self.scope.get("root_path") or ""
        decoded = unescape(target) if target else b""
        text = decoded.decode("utf-8", "replace")
        if target and text == path and target[0] == SLASH and not root_path:
            self.routed_path = decoded
            return target
        if not target or not (text == path or (decoded != target and _spells(text, path, root_path))):
            target = escape_path_upper(path.encode("utf-8", "replace"))
        if target[:1] != b"/" and (origin := _ABSOLUTE_FORM(target)):
            target = target[origin.end() :] or b"/"
        return self._below_root_path(target) if root_path else target

    def _below_root_path(self, target: bytes) -> bytes:
        """Servers differ on whether the path starts with root_path, and a client may escape any of it."""
        root = self.scope["root_path"].encode("utf-8", "replace").rstrip(b"/")
        self.prefix = escape_path_upper(b"/" + root.lstrip(b"/")) if root else b""
        spelling = _MAY_BE_ESCAPED.findall(target[: 3 * len(root)])[: len(root)]
        head = b"".join(spelling)
        rest = target[len(head) :]
        if unescape(head) != root:
            return target
        if rest[:3].lower() == b"%2f":
            return b"/" + rest[3:]
        return rest or b"/" if rest[:1] in (b"", b"/") else target

    def decoded_prefix(self) -> bytes:
        return unescape(self.prefix) if self.prefix else b""

    @property
    def method(self) -> bytes:
        method: str = self.scope.get("method", "GET")
        return method.encode("utf-8", "surrogateescape")

    @property
    def secure(self) -> bool:
        return self.scope.get("scheme") in ("https", "wss")

    @property
    def scheme(self) -> bytes:
        return b"https" if self.secure else b"http"

    @property
    def default_port(self) -> int:
        return 443 if self.secure else 80

    def address(self, end: str) -> bytes:
        """`end` is "client", "server" or PEER."""
        return to_bytes(next(iter(self.scope.get(end) or ()), ""))

    def header(self, name: bytes) -> bytes | None:
        """By its name in lower case. Repeated ones are joined."""
        known = self._headers
        if known is None:
            known = self._headers = {}
        elif name in known:
            return known[name]
        found, length = None, len(name)
        for own, value in self.scope["headers"]:
            if len(own) == length and own.lower() == name:
                found = value if found is None else found + self._separator(name) + value
        known[name] = found
        return found

    def _separator(self, name: bytes) -> bytes:
        """HTTP/2 sends each cookie as a header of its own."""
        return b"; " if name == b"cookie" and not self.scope.get("http_version", "1").startswith("1") else b", "

    def headers(self) -> dict[bytes, bytes]:
        return {name: self.header(name) or b"" for name in [own.lower() for own, _ in self.scope["headers"]]}

    def host_header(self) -> bytes:
        """Empty if there is none. Refuses a malformed one."""
        host = self._host
        if host is None:
            for own, value in self.scope["headers"]:
                if len(own) == 4 and own.lower() == b"host":
                    host = value if host is None else host + b", " + value
            if host is None or host not in _well_formed_hosts:
                host = _checked(host or b"")
            self._host = host
        return host

    def sent_host(self) -> bytes:
        """As in Apache, our own URLs and the virtual host go by this, whatever RequestHeader makes of the header."""
        return self.addressed_host or self.host_header()

    def change(self, key: str, value: object) -> None:
        """Replaces a value of the scope, for later rules and for the application."""
        self.scope[key] = value
        self.changes |= {key}
        if key == "headers":
            self._headers = self._host = None

    def set_header(self, name: bytes, value: bytes) -> None:
        """An empty value removes the header."""
        kept = [(own, text) for own, text in self.scope["headers"] if own.lower() != name]
        self.change("headers", [*kept, (name, value)] if value else kept)


def _checked(host: bytes) -> bytes:
    if host and parse_host(host) is None:
        raise Refusal(400, "the Host header is malformed")
    if len(_well_formed_hosts) > limits.REMEMBERED_HOSTS:
        _well_formed_hosts.clear()
    _well_formed_hosts.add(host)
    return host


def _spells(decoded: str, path: str, root_path: str) -> bool:
    """Whether a server could have made this path of a target with escapes."""
    # Servers differ on bytes that are not UTF-8 and on root_path, and Starlette's test client decodes twice.
    spellings = (decoded, root_path + decoded, decoded.removeprefix(root_path), unquote(decoded))
    return path.replace("\ufffd", "") in (text.replace("\ufffd", "") for text in spellings)
