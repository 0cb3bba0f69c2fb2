"""What the client sent, which holds for every pass. Each thing is worked out when it is first read."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING
from urllib.parse import unquote, unquote_to_bytes

from .. import limits
from ..base.hosts import parse_host
from ..base.interrupts import Refusal
from ..base.urls import PATH_SAFE, PERCENT, escape_path_upper, to_bytes
from .budget import Budget
from .journal import Journal

if TYPE_CHECKING:
    from starlette.types import Scope

_ABSOLUTE_FORM = re.compile(rb"[A-Za-z][A-Za-z0-9+.-]*://[^/]*").match
_MAY_BE_ESCAPED = re.compile(rb"%[0-9A-Fa-f]{2}|.", re.DOTALL)
_MOST_NAMES = 512
_lower_case_names: set[bytes] = set()  # of headers; asking a set is quicker than looking at the letters


class Client:
    __slots__ = ("_headers", "app", "budget", "changes", "journal", "plain_path", "prefix", "scope", "sent_target")

    def __init__(self, scope: Scope, app: object = None) -> None:
        self.scope = scope  # a copy of our own
        self.app = app  # the application behind the middleware
        self.prefix = b""  # root_path, escaped
        self.changes: frozenset[str] | None = None  # the keys of the scope that the rules replaced
        self._headers: dict[bytes, bytes] | None = None
        self.journal: Journal | None = None
        self.budget: Budget | None = None
        self.plain_path: bytes | None
        target: bytes | None = scope.get("raw_path")
        path: str = scope["path"]
        if not target or target.strip(PATH_SAFE) or target.decode() != path or scope.get("root_path"):
            target, self.plain_path = self._read_target(target, path), None
        else:
            # The same object, if there is nothing in it to decode, normalise or refuse.
            self.plain_path = target
            if "//" in path or "/." in path or path[0] != "/" or len(path) > limits.URL_BYTES:
                target, self.plain_path = _origin_form(target), None
        self.sent_target = target  # the path as it came, less root_path

    def _read_target(self, target: bytes | None, path: str) -> bytes:
        # A middleware further out may have changed `path` alone, and that is what the application routes by.
        if not target or not _spells(target, path, self.scope.get("root_path") or ""):
            target = escape_path_upper(path.encode("utf-8", "replace"))
        target = _origin_form(target)
        return self._below_root_path(target) if self.scope.get("root_path") else target

    def _below_root_path(self, target: bytes) -> bytes:
        """Servers differ on whether the path starts with root_path, and a client may escape any of it."""
        root = self.scope["root_path"].encode("utf-8", "replace").rstrip(b"/")
        self.prefix = escape_path_upper(b"/" + root.lstrip(b"/")) if root else b""
        spelling = _MAY_BE_ESCAPED.findall(target[: 3 * len(root)])[: len(root)]
        head = b"".join(spelling)
        rest = target[len(head) :]
        if unquote_to_bytes(head) != root:
            return target
        if rest[:3].lower() == b"%2f":
            return b"/" + rest[3:]
        return rest or b"/" if rest[:1] in (b"", b"/") else target

    def decoded_prefix(self) -> bytes:
        return unquote_to_bytes(self.prefix) if self.prefix else b""

    @property
    def method(self) -> bytes:
        return to_bytes(self.scope.get("method", "GET"))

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
        """`end` is "client" or "server"."""
        return to_bytes(next(iter(self.scope.get(end) or ()), ""))

    def headers(self) -> dict[bytes, bytes]:
        """By lower-case name, with repeated ones joined."""
        headers = self._headers
        if headers is None:
            pairs = self.scope.get("headers", ())
            headers = dict(pairs)
            if len(headers) != len(pairs) or not _lower_case_names.issuperset(headers):
                headers = self._joined_headers()
            self._headers = headers
        return headers

    def _joined_headers(self) -> dict[bytes, bytes]:
        # HTTP/2 sends each cookie as a header of its own.
        crumbs = not self.scope.get("http_version", "1").startswith("1")
        values: dict[bytes, list[bytes]] = {}
        for name, value in self.scope["headers"]:
            values.setdefault(name.lower(), []).append(value)
        if len(_lower_case_names) > _MOST_NAMES:
            _lower_case_names.clear()
        _lower_case_names.update(values)
        return {name: (b"; " if crumbs and name == b"cookie" else b", ").join(all_) for name, all_ in values.items()}

    def host_header(self) -> bytes:
        header = self.headers().get(b"host", b"")
        if header and parse_host(header) is None:
            raise Refusal(400, "the Host header is malformed")
        return header

    def change(self, key: str, value: object) -> None:
        """Replaces a value of the scope, for later rules and for the application."""
        self.scope[key] = value
        self.changes = (self.changes or frozenset()) | {key}
        if key == "headers":
            self._headers = None

    def set_header(self, name: bytes, value: bytes) -> None:
        """An empty value removes the header."""
        kept = [(own, text) for own, text in self.scope.get("headers", ()) if own.lower() != name]
        self.change("headers", [*kept, (name, value)] if value else kept)


def _origin_form(target: bytes) -> bytes:
    origin = None if target[:1] == b"/" else _ABSOLUTE_FORM(target)
    return target if origin is None else target[origin.end() :] or b"/"


def _spells(target: bytes, path: str, root_path: str) -> bool:
    """Whether a server could have made this path of this target."""
    if PERCENT not in target:
        return target.decode("utf-8", "replace") == path
    decoded = unquote_to_bytes(target).decode("utf-8", "replace")
    if decoded == path:
        return True
    # Servers differ on bytes that are not UTF-8 and on root_path, and Starlette's test client decodes twice.
    spellings = (decoded, root_path + decoded, decoded.removeprefix(root_path), unquote(decoded))
    return path.replace("\ufffd", "") in (text.replace("\ufffd", "") for text in spellings)
