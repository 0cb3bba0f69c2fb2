"""What the main server, or one virtual host, says about all of its requests."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from .. import limits
from ..base.disk import Disk
from ..base.recent import Recent
from ..base.urls import EncodedSlashes
from ..syntax.pcre import Clock, Pattern
from .journal import MapSource


@dataclass(frozen=True, slots=True)
class ProxySettings:
    preserve_host: bool = False
    timeout: float = 60
    reverse: tuple[tuple[bytes, bytes], ...] = ()  # ProxyPassReverse: our URL, and the upstream's
    server_name: bytes = b""
    log_in: bool = False  # send the URL's user and password

    by_module: bool = False  # the module "proxy" is on: failures have Apache's statuses, and the rest may be set
    socket: str | None = None
    connect_timeout: float | None = None
    add_headers: bool = True
    overridden: frozenset[int] = frozenset()  # the upstream's statuses for which we send our own page
    cookie_domains: tuple[tuple[bytes, bytes], ...] = ()  # the upstream's, and ours
    cookie_paths: tuple[tuple[bytes, bytes], ...] = ()


@dataclass(slots=True, eq=False)
class Settings:
    name: bytes = b""
    port: int = 0
    scheme: bytes = b""  # https, if ServerName says that TLS ends in front of us
    keeps_own_urls: bool = True  # a rule's URL on our own host is a path, and no redirect
    aliases: tuple[bytes, ...] = ()
    wildcard_aliases: tuple[Pattern, ...] = ()
    use_canonical_name: bool = False
    admin: bytes = b"[no address given]"
    root: bytes = b""  # the document root, with no final slash; empty if there is none
    aliased: tuple[bytes, ...] = ()  # the files and folders that Alias lines name outright
    disk: Disk = field(default_factory=Disk)
    access_files: tuple[str, ...] = (".htaccess",)
    encoded_slashes: EncodedSlashes = EncodedSlashes.ON
    merge_slashes: bool = True
    restarts: int = limits.RESTARTS
    look_ahead_depth: int = limits.LOOK_AHEAD_DEPTH
    maps: Mapping[str, MapSource] = field(default_factory=dict)
    proxy_timeout: float = 60
    # By Host header and scheme.
    base_urls: Recent[object, bytes] = field(default_factory=lambda: Recent(limits.REMEMBERED_HOSTS), init=False)

    def is_named(self, host: bytes, clock: Clock) -> bool:
        if host and (host == self.name or host in self.aliases):
            return True
        return any(alias.search(host, clock) is not None for alias in self.wildcard_aliases)
