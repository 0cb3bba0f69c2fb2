"""A section or file while it is being read."""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import Flag, auto
from typing import Any

from ..base.problems import Origin
from ..base.urls import to_bytes
from ..config.tree import Directive
from ..maps.dbd import Connection
from ..request.passes import Pass
from .layer import EMPTY, Branch, Layer, P
from .sections import BASE_NAME, Section, listed


class Place(Flag):
    MAIN = auto()
    VIRTUAL_HOST = auto()
    DIRECTORY = auto()
    HTACCESS = auto()
    FILES = auto()
    LOCATION = auto()
    BRANCH = auto()
    PROXY = auto()

    SERVER = MAIN | VIRTUAL_HOST
    SECTION = DIRECTORY | HTACCESS | FILES | LOCATION | BRANCH | PROXY
    ANYWHERE = SERVER | SECTION


@dataclass(frozen=True, slots=True)
class Methods:
    """What <Limit> or <LimitExcept> covers. To Apache, HEAD is a GET."""

    names: frozenset[bytes] = frozenset()
    inverted: bool = True

    @classmethod
    def of(cls, names: list[str], inverted: bool = False) -> Methods:
        return cls(frozenset(b"GET" if name == "HEAD" else to_bytes(name) for name in names), inverted)

    def cover(self, request: Pass) -> bool:
        if not self.names:
            return self.inverted
        method = request.method
        return ((b"GET" if method == b"HEAD" else method) in self.names) != self.inverted

    def within(self, outer: Methods) -> Methods:
        if self.inverted and outer.inverted:
            return Methods(self.names | outer.names)
        if self.inverted or outer.inverted:
            listed, excepted = (outer, self) if self.inverted else (self, outer)
            return Methods(listed.names - excepted.names, False)
        return Methods(self.names & outer.names, False)


@dataclass
class ServerDraft:
    """What only the main server or a virtual host can say."""

    origin: Origin | None = None
    addresses: list[tuple[str, int]] = field(default_factory=list)
    given: dict[str, Any] = field(default_factory=dict)  # the fields of Settings that were written
    root_is_replaced: bool = False  # by document_root=
    aliases: list[str] = field(default_factory=list)
    directories: list[Section] = field(default_factory=list)
    alias_tops: dict[bytes, bool] = field(default_factory=dict)  # each with whether a line names it outright
    locations: list[Section] = field(default_factory=list)
    connection: Connection = field(default_factory=Connection)
    declared_maps: dict[str, Directive] = field(default_factory=dict)


@dataclass
class Draft:
    place: Place
    server: ServerDraft
    folder: bytes | None = None
    location: bytes = b""
    in_htaccess: bool = False
    methods: Methods = field(default_factory=Methods)  # within <Limit>
    parts: dict[type, Any] = field(default_factory=dict)
    files: list[Section] = field(default_factory=list)
    branches: list[Branch] = field(default_factory=list)

    def part(self, kind: type[P]) -> P:
        """A module's lines in this section. Asking makes the part."""
        part: P = self.parts.get(kind) or self.parts.setdefault(kind, kind())
        return part

    def layer(self) -> Layer:
        for part in self.parts.values():
            part.seal()
        if not (self.parts or self.files or self.branches):
            return EMPTY
        return Layer(self.parts, listed(self.files, BASE_NAME), tuple(self.branches))
