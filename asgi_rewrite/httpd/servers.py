"""The main server and its virtual hosts, and which of them a request is for."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from ..base.hosts import parse_host
from ..base.interrupts import Refusal
from ..base.problems import Origin
from ..request.passes import Pass
from ..request.settings import Settings
from ..rules.program import Program
from ..syntax.pcre import Pattern
from .folders import Folders
from .layer import Layer, idle, merge
from .modules.access import Requirement, Requirements
from .modules.rewrite import Rewriting
from .sections import BASE_NAME, Section, covering, listed, with_branches, with_files

HIDING_HT_FILES = Origin("<built in>", 0, r"<FilesMatch ^\.ht> Require all denied")
_DENY_ALL = Layer({Requirements: Requirements(Requirement(HIDING_HT_FILES, lambda request: False))})
_HIDE_HT_FILES = Layer({}, listed([Section(HIDING_HT_FILES, _DENY_ALL, b"", Pattern(r"^\.ht"), True)], BASE_NAME))


@dataclass(slots=True, eq=False)
class Server:
    settings: Settings
    rewriting: Rewriting | None  # in server context
    defaults: Layer  # what every section is merged onto
    locations: tuple[Program, ...]
    folder_patterns: tuple[Program, ...]  # <DirectoryMatch>
    folders: Folders | None  # None if nothing depends on what is on disk
    origin: Origin | None = None
    addresses: Sequence[tuple[str, int]] = ()
    hides_ht_files: bool = False
    aliased_folders: Folders | None = None
    under_alias: Server = field(init=False, repr=False)  # the same, with those as its folders
    locates_early: bool = field(init=False)  # <Location> and <If> also count before there is a file
    begins_with_work: bool = field(init=False)  # even on a path that needs no decoding
    has_sections: bool = field(init=False)
    takes_any_uri: bool = field(init=False)

    def __post_init__(self) -> None:
        self.locates_early = bool(self.locations or self.defaults.branches)
        self.begins_with_work = self.locates_early or self.defaults.arrive is not idle
        self.has_sections = bool(self.folders or self.locates_early or self.defaults.files)
        self.takes_any_uri = self.rewriting is not None and self.rewriting.has("allowanyuri")
        if self.aliased_folders is not None:
            self.under_alias = replace(self, folders=self.aliased_folders, aliased_folders=None)

    def find_sections(self, request: Pass, path: bytes) -> Layer:
        """Finds the path's file, and every section that applies to it."""
        if self.folders is None:
            request.filename, request.path_info, layer = self.settings.root + path, b"", self.defaults
        else:
            folder = request.deepest = self.folders.find(request, path)
            layer = folder.on_defaults
            if folder.is_all_there_is and path is request.plain:
                request.layer = layer
                return layer
            if folder.fault is not None:
                raise Refusal(500, "this file is broken, so its folder is closed", folder.fault)
            if self.folder_patterns:
                found = covering(self.folder_patterns, request, folder.layer)
                layer = layer if found is folder.layer else merge(self.defaults, found)
        if path is not request.plain and self.hides_ht_files and request.filename.find(b"/.ht") >= 0:
            layer = merge(_HIDE_HT_FILES, layer)
        if layer.files:
            layer = with_files(layer, request)
        if layer.branches or self.locations:
            return self.located(request, layer)
        request.layer = layer
        return layer

    def located(self, request: Pass, layer: Layer) -> Layer:
        """Adds the <Location> and <If> sections that apply."""
        if self.locations:
            layer = merge(layer, covering(self.locations, request))
        if layer.branches:
            layer = with_branches(layer, request)
        request.layer = layer
        return layer


class _NameBased:
    """The virtual hosts of one address and port. The first that has the name wins; the very first is the default."""

    def __init__(self, servers: list[Server]) -> None:
        self._servers = servers
        self._by_name: dict[bytes, int] = {}
        for number, server in enumerate(servers):
            for name in (server.settings.name, *server.settings.aliases):
                self._by_name.setdefault(name, number)
        self._wild = [number for number, server in enumerate(servers) if server.settings.wildcard_aliases]

    def choose(self, request: Pass) -> Server:
        host = parse_host(request.client.sent_host()) if len(self._servers) > 1 else None
        if host is None:
            return self._servers[0]
        exact = self._by_name.get(host[0], len(self._servers))
        for number in self._wild:
            if number < exact and self._servers[number].settings.is_named(host[0], request):
                return self._servers[number]
        return self._servers[exact % len(self._servers)]


class VirtualHosts:
    def __init__(self, servers: Sequence[Server]) -> None:
        groups: dict[tuple[str, int], list[Server]] = {}
        for server in servers:
            for address, port in server.addresses:
                groups.setdefault((address, port), []).append(server)
                groups.setdefault(("", port), []).append(server)
        self._groups = {key: _NameBased(group) for key, group in groups.items()}
        self._own_ports = {port for _, port in groups} - {0, 80, 443}

    def choose(self, request: Pass) -> Server | None:
        """An application seldom listens where Apache did: the scheme stands in for the port, "" for any address."""
        address, listening = request.client.scope.get("server") or ("*", None)
        port = int(listening) if listening and int(listening) in self._own_ports else request.client.default_port
        for key in ((address, port), (address, 0), ("*", port), ("*", 0), ("", port), ("", 0)):
            if key in self._groups:
                return self._groups[key].choose(request)
        return None
