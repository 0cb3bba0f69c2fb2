"""The name and port under which a client reached the server."""

from __future__ import annotations

from ..base.hosts import parse_host
from ..base.interrupts import Refusal
from ..base.urls import to_bytes
from .client import Client
from .settings import Settings


def host_and_port(client: Client, settings: Settings) -> tuple[bytes, int]:
    found = parse_host(_asked_host(client, settings))
    if found is None:
        return _own_host(client, settings)
    return found if found[1] else (found[0], own_port(client, settings))


def default_port(client: Client, settings: Settings) -> int:
    return 443 if settings.scheme else client.default_port


def own_port(client: Client, settings: Settings) -> int:
    return default_port(client, settings) if settings.port in (0, 80, 443) else settings.port


def base_url(client: Client, settings: Settings) -> bytes:
    """The scheme, name and port, with which a path becomes a URL."""
    host = _asked_host(client, settings)
    key = host, client.scope.get("scheme")
    url = settings.base_urls.get(key)
    if url is None:
        url = _spelt(client, settings, *host_and_port(client, settings))
        if host or settings.name:  # else it depends on the address that was connected to
            settings.base_urls.keep(key, url)
    return url


def base_url_in_any_case(client: Client, settings: Settings) -> bytes:
    """Where no rule asked for the host, so a malformed one is no reason to refuse."""
    try:
        return base_url(client, settings)
    except Refusal:
        return _spelt(client, settings, *_own_host(client, settings))


def _asked_host(client: Client, settings: Settings) -> bytes:
    """Empty where the client has no say."""
    return b"" if settings.use_canonical_name and settings.name else client.sent_host()


def _own_host(client: Client, settings: Settings) -> tuple[bytes, int]:
    if settings.name:
        return settings.name, own_port(client, settings)
    address, port = client.scope.get("server") or ("", None)
    if not port:
        return b"localhost", default_port(client, settings)
    return to_bytes(f"[{address}]" if ":" in address else address), int(port)


def _spelt(client: Client, settings: Settings, name: bytes, port: int) -> bytes:
    origin = (settings.scheme or client.scheme) + b"://" + name
    return origin if port == default_port(client, settings) else b"%b:%d" % (origin, port)
