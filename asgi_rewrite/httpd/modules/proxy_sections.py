"""The sections that apply to a request that is on its way to an upstream: <Proxy>, and rules in any of them."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field

from ...base.urls import escape_path_upper
from ...request.passes import Pass
from ...request.variables import Variable
from ...rules.matchers import Matcher
from ...rules.program import Program
from ...rules.rule import Rule
from ..layer import Hook, Layer, Part, Stage, merge
from ..sections import covering
from .rewrite import Rewriting
from .upstream import BY_SERVER, Passed, Upstream


def _url(request: Pass) -> bytes:
    return request.filename


UPSTREAM_URL = Variable(_url)


@dataclass(slots=True, eq=False)
class ProxySections(Part):
    listed: list[Matcher] = field(default_factory=list)
    lists: tuple[Program, ...] = ()

    def seal(self) -> None:
        self.lists = (Program(self.listed),)

    def under(self, parent: ProxySections) -> ProxySections:
        return ProxySections([], parent.lists + self.lists)


class _AroundRules(Part):
    """The rules of a <Location> or <Proxy> see "proxy:" and the upstream's URL. If they leave that alone, it holds."""

    def hooks(self, layer: Layer) -> Iterable[Hook]:
        rewriting = layer.get(Rewriting)
        if rewriting is not None and rewriting.engine and rewriting.folder is not None and rewriting.rules.entries:
            yield Hook(Stage.FIX_UP, 19, self._before)
            yield Hook(Stage.FIX_UP, 21, self._after)

    def _before(self, request: Pass) -> None:
        rule = request.last_change
        request.keep(self, (request.filename, request.last_line, rule))
        request.filename = b"proxy:" + escape_path_upper(request.filename)
        request.proxied, request.ended = False, isinstance(rule, Rule) and rule.flags.end

    def _after(self, request: Pass) -> None:
        if request.proxied or request.next_target is not None:
            request.keep(Passed, None)
        else:
            request.filename, request.last_line, request.last_change = request.kept(self)
            request.proxied, request.folder = True, None


_AROUND_RULES = Layer({_AroundRules: _AroundRules()})


def for_upstream(request: Pass, defaults: Layer) -> Layer:
    """What <Location> and <If> are then merged onto."""
    own, sections = Upstream.of(request), defaults.get(ProxySections)
    if own is None or not own.by_module:
        return defaults
    request.keep(BY_SERVER, True)
    layer = merge(defaults, _AROUND_RULES)
    return layer if sections is None else merge(layer, covering(sections.lists, request))
