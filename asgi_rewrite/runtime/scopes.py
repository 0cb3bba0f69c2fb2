"""A scope for a URL, for asking the engine about a request that nobody sent."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any
from urllib.parse import unquote, urlsplit

from ..base.urls import escape_invisible, to_bytes

_PORTS = {"http": 80, "ws": 80, "https": 443, "wss": 443}


def scope_for(
    url: str, method: str = "GET", headers: Iterable[tuple[str, str]] = (), *, host: str = "localhost"
) -> dict[str, Any]:
    """`url` is a path, which is then on `host`, or a whole URL."""
    scheme, target = "http", url
    if not url.startswith(("/", "*")):
        scheme, slashes, rest = url.partition("://")
        scheme = scheme.lower()
        if not slashes or scheme not in _PORTS:
            raise ValueError(f"{url!r} is neither a path that starts with / nor an http, https, ws or wss URL")
        end = min((at for mark in "/?#" if (at := rest.find(mark)) >= 0), default=len(rest))
        host, target = rest[:end].rpartition("@")[2], "/" * (rest[end : end + 1] != "/") + rest[end:]
    raw_path, _, query = escape_invisible(to_bytes(target.partition("#")[0])).partition(b"?")
    pairs = [(to_bytes(name).lower(), to_bytes(value)) for name, value in headers]
    if all(name != b"host" for name, _ in pairs):
        pairs.insert(0, (b"host", to_bytes(host)))
    scope = {
        "type": "websocket" if scheme.startswith("ws") else "http",
        "asgi": {"version": "3.0"},
        "http_version": "1.1",
        "scheme": scheme,
        "path": unquote(raw_path.decode()),
        "raw_path": raw_path,
        "query_string": query,
        "root_path": "",
        "headers": pairs,
        "client": ("127.0.0.1", 50000),
        "server": ("127.0.0.1", urlsplit(f"//{host}").port or _PORTS[scheme]),
    }
    return scope | {"method": method} if scope["type"] == "http" else scope
