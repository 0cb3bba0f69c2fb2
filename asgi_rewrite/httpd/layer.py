"""The directives of one section or file, and how Apache merges one such layer onto another.

Each module merges by its own rule, and only where both layers mention it. Merging is not associative,
so callers keep Apache's order.
"""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, TypeVar

from ..rules.ruleset import RuleSet

if TYPE_CHECKING:
    from ..request.journal import MapSource
    from .access import HostAccess, Requirement
    from .environment import EnvRule, FixedEnv
    from .redirects import Redirect, RedirectList
    from .sections import Branch, Section

T = TypeVar("T")

NO_RULES = RuleSet()


@dataclass(frozen=True, slots=True, eq=False)
class Rewriting:
    engine: bool | None = None
    options: frozenset[str] | None = None  # in lower case
    base: bytes | None = None
    folder: bytes | None = None  # with a final slash
    rules: RuleSet = NO_RULES
    maps: Mapping[str, MapSource] = field(default_factory=dict)

    def has(self, option: str) -> bool:
        return self.options is not None and option in self.options

    def under(self, parent: Rewriting) -> Rewriting:
        own = replace(self, engine=_either(self.engine, parent.engine), options=_either(self.options, parent.options))
        if own.has("mergebase"):
            own = replace(own, base=_either(self.base, parent.base))
        heeds_parent = not own.has("ignoreinherit")
        if own.has("inherit") or (heeds_parent and parent.has("inheritdown")):
            return replace(own, rules=self.rules.followed_by(parent.rules), maps={**parent.maps, **self.maps})
        if own.has("inheritbefore") or (heeds_parent and parent.has("inheritdownbefore")):
            return replace(own, rules=parent.rules.followed_by(self.rules), maps={**self.maps, **parent.maps})
        return own


@dataclass(frozen=True, slots=True, eq=False)
class Layer:
    rewriting: Rewriting | None = None
    redirects: tuple[RedirectList, ...] = ()
    redirect_all: Redirect | None = None  # a Redirect with no path, for all that its section covers
    fixed_env: FixedEnv | None = None
    env_rules: tuple[EnvRule, ...] = ()
    requirement: Requirement | None = None
    auth_merging: str | None = None
    host_access: HostAccess | None = None
    files: tuple[Section, ...] = ()
    branches: tuple[Branch, ...] = ()
    reads_access_files: bool | None = None  # AllowOverride
    preserve_host: bool | None = None
    reverse: tuple[tuple[bytes, bytes], ...] = ()

    @property
    def only_rewrites(self) -> bool:
        """Whether nothing but its rules can change what becomes of a request."""
        others = (self.redirects, self.redirect_all, self.fixed_env, self.env_rules, self.files, self.branches)
        return not (any(others) or self.requirement or self.host_access)


EMPTY = Layer()


def merge(parent: Layer, child: Layer) -> Layer:
    if child is EMPTY:
        return parent
    return child if parent is EMPTY else _merged(parent, child)


@functools.lru_cache(maxsize=1024)
def _merged(parent: Layer, child: Layer) -> Layer:
    rewriting, fixed_env = child.rewriting, child.fixed_env
    return Layer(
        rewriting=rewriting.under(parent.rewriting)
        if rewriting and parent.rewriting
        else rewriting or parent.rewriting,
        redirects=child.redirects + parent.redirects,
        redirect_all=child.redirect_all or parent.redirect_all,
        fixed_env=fixed_env.under(parent.fixed_env)
        if fixed_env and parent.fixed_env
        else fixed_env or parent.fixed_env,
        env_rules=parent.env_rules + child.env_rules,
        requirement=_requirement(parent, child),
        auth_merging=child.auth_merging if child.requirement else _either(child.auth_merging, parent.auth_merging),
        host_access=child.host_access or parent.host_access,
        files=parent.files + child.files,
        branches=parent.branches + child.branches,
        reads_access_files=_either(child.reads_access_files, parent.reads_access_files),
        preserve_host=_either(child.preserve_host, parent.preserve_host),
        reverse=parent.reverse + child.reverse,
    )


def forget_merges() -> None:
    """The cache would keep replaced rules alive."""
    _merged.cache_clear()


def _requirement(parent: Layer, child: Layer) -> Requirement | None:
    if child.auth_merging in ("and", "or") and child.requirement and parent.requirement:
        return parent.requirement.joined(child.requirement, needs_all=child.auth_merging == "and")
    return child.requirement if child.auth_merging == "off" else child.requirement or parent.requirement


def _either(own: T | None, inherited: T | None) -> T | None:
    return inherited if own is None else own
