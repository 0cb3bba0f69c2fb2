"""A section or file while it is being read."""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import Flag, auto
from typing import TYPE_CHECKING, Any

from ..base.problems import Origin
from ..config.tree import Directive
from ..maps.dbd import Connection
from ..rules.condition import Condition
from ..rules.rule import Rule
from ..rules.ruleset import RuleSet
from .access import HostAccess, Methods, Requirement
from .environment import EnvRule, FixedEnv
from .layer import Layer, Rewriting
from .redirects import Redirect, RedirectList
from .sections import Branch, Section

if TYPE_CHECKING:
    from ..maps.handle import MapHandle


class Place(Flag):
    MAIN = auto()
    VIRTUAL_HOST = auto()
    DIRECTORY = auto()
    HTACCESS = auto()
    FILES = auto()
    LOCATION = auto()
    BRANCH = auto()

    SERVER = MAIN | VIRTUAL_HOST
    SECTION = DIRECTORY | HTACCESS | FILES | LOCATION | BRANCH
    ANYWHERE = SERVER | SECTION


@dataclass
class ServerDraft:
    """What only the main server or a virtual host can say."""

    origin: Origin | None = None
    addresses: list[tuple[str, int]] = field(default_factory=list)
    given: dict[str, Any] = field(default_factory=dict)  # the fields of Settings that were written
    aliases: list[str] = field(default_factory=list)
    directories: list[Section] = field(default_factory=list)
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

    rewrites: bool = False  # any Rewrite* line hides the parent's rules
    engine: bool | None = None
    options: frozenset[str] | None = None
    base: bytes | None = None
    rules: list[Rule] = field(default_factory=list)
    conditions: list[Condition] = field(default_factory=list)  # waiting for their rule
    maps: dict[str, MapHandle] = field(default_factory=dict)
    dialect_settings: dict[str, int] = field(default_factory=dict)

    redirects: list[Redirect] = field(default_factory=list)
    redirect_all: Redirect | None = None
    fixed_env: FixedEnv | None = None
    env_rules: list[EnvRule] = field(default_factory=list)
    requirement: Requirement | None = None
    container: Requirement | None = None  # the open <RequireAll> or its like
    auth_merging: str | None = None
    host_access: HostAccess | None = None
    files: list[Section] = field(default_factory=list)
    branches: list[Branch] = field(default_factory=list)
    reads_access_files: bool | None = None
    preserve_host: bool | None = None
    reverse: list[tuple[bytes, bytes]] = field(default_factory=list)

    def layer(self) -> Layer:
        rewriting = None
        if self.rewrites:
            rewriting = Rewriting(self.engine, self.options, self.base, self.folder, RuleSet(self.rules), self.maps)
        return Layer(
            rewriting=rewriting,
            redirects=(RedirectList(self.redirects),) if self.redirects else (),
            redirect_all=self.redirect_all,
            fixed_env=self.fixed_env,
            env_rules=tuple(self.env_rules),
            requirement=self.requirement,
            auth_merging=self.auth_merging,
            host_access=self.host_access,
            files=tuple(self.files),
            branches=tuple(self.branches),
            reads_access_files=self.reads_access_files,
            preserve_host=self.preserve_host,
            reverse=tuple(self.reverse),
        )
