"""The directives of one section or file, and how Apache merges one such layer onto another.

Each module keeps its lines in a Part, which merges by its own rule, and only where both layers have one. Merging is
not associative, so callers keep Apache's order. A layer lists its parts' hooks once, so an unused module costs nothing.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Mapping
from enum import Enum, auto
from typing import Any, ClassVar, NamedTuple, Self, TypeVar

from ..base.problems import Origin
from ..request.outcome import Outcome
from ..request.passes import Pass
from ..request.response import Response
from ..rules.code import Code
from ..rules.expr import Expression
from ..rules.program import Program

T = TypeVar("T")


class Stage(Enum):
    """When a hook runs. Within a stage, the lower rank goes first; docs/architecture.md lists the ranks."""

    ARRIVE = auto()  # the server's own lines, before the path is decoded; not for look-aheads
    TRANSLATE = auto()  # the server's lines and those of <Location> and <If>, before there is a file
    ADMIT = auto()  # all sections are merged from here on
    FIX_UP = auto()
    INDEXED = auto()  # only after a request has turned into that for an index or fallback page
    FILTER = auto()  # takes the Response too, as it starts


class Hook(NamedTuple):
    stage: Stage
    rank: int
    function: Callable[..., Outcome | None]  # one from `respond` ends the pass
    for_routes: bool = True  # False for a filter that leaves the application's own responses alone


class Part:
    """One module's lines in one section. It is filled in while the section is read, and never changes after `seal`."""

    __slots__ = ()

    watches_responses: ClassVar[bool] = False  # by other means than a FILTER hook

    def seal(self) -> None:
        """The section has been read."""

    def under(self, parent: Self) -> Self:
        """Merged onto the same module's part of an outer section."""
        return self

    def hooks(self, layer: Layer) -> Iterable[Hook]:
        """What it does to a request in this layer, if anything."""
        return ()

    def lines(self) -> Iterable[Origin]:
        """Those of its own section that it may add to `outcome.applied`."""
        return ()

    @classmethod
    def of(cls, request: Pass) -> Self | None:
        part: Self | None = request.layer.parts.get(cls)
        return part


class Branch(NamedTuple):
    origin: Origin
    layer: Layer
    expression: Expression | None  # None for <Else>
    follows: bool  # <ElseIf> and <Else>


Step = Callable[[Pass], Outcome | None]
P = TypeVar("P", bound=Part)


def idle(request: Pass) -> None:
    """A stage with no hooks."""


def _in_turn(hooks: tuple[Step, ...]) -> Step:
    """One function, which gives the first answer."""
    if len(hooks) < 2:
        return hooks[0] if hooks else idle
    code = Code()
    code.add("return " + " or ".join(f"{code.bind(hook, 'hook')}(r)" for hook in hooks))
    return code.function()


class Layer:
    __slots__ = (
        "acts",
        "admit",
        "after_index",
        "arrive",
        "branches",
        "by_file",
        "files",
        "filters",
        "fix_up",
        "parts",
        "route_filters",
        "sees_responses",
        "steps",
        "translate",
    )

    def __init__(
        self, parts: Mapping[type, Any], files: tuple[Program, ...] = (), branches: tuple[Branch, ...] = ()
    ) -> None:
        self.parts = parts
        self.files = files  # lists of <Files> sections
        self.by_file: dict[bytes, Layer] = {}  # merged with those, for files that exist
        self.branches = branches
        hooks = sorted([hook for part in parts.values() for hook in part.hooks(self)], key=lambda hook: hook.rank)
        arrive, translate, admit, fix_up, indexed, filters = (
            tuple([hook.function for hook in hooks if hook.stage is stage]) if hooks else () for stage in _STAGES
        )
        self.arrive = _in_turn(arrive)
        self.translate = _in_turn(translate)
        self.admit = _in_turn(admit)
        self.fix_up = _in_turn(fix_up)
        self.steps = _in_turn(admit + fix_up)
        self.filters: tuple[Callable[[Pass, Response], object], ...] = filters
        self.route_filters = tuple([h.function for h in hooks if h.stage is Stage.FILTER and h.for_routes])
        self.after_index = _in_turn(indexed)
        self.sees_responses = bool(filters) or any(part.watches_responses for part in parts.values())
        self.acts = bool(admit or fix_up or filters)  # once there is a file

    def get(self, kind: type[P]) -> P | None:
        return self.parts.get(kind)

    def with_parts(self, *parts: Part) -> Layer:
        return Layer({**self.parts, **{type(part): part for part in parts}}, self.files, self.branches)


_STAGES = tuple(Stage)
EMPTY = Layer({})


def merge(parent: Layer, child: Layer) -> Layer:
    if child is EMPTY:
        return parent
    return child if parent is EMPTY else _merged(parent, child)


@functools.lru_cache(maxsize=1024)
def _merged(parent: Layer, child: Layer) -> Layer:
    parts = dict(parent.parts)
    for kind, part in child.parts.items():
        parts[kind] = part.under(parts[kind]) if kind in parts else part
    return Layer(parts, parent.files + child.files, parent.branches + child.branches)


def forget_merges() -> None:
    """The cache would keep replaced rules alive."""
    _merged.cache_clear()


def either(own: T | None, inherited: T | None) -> T | None:
    return inherited if own is None else own
