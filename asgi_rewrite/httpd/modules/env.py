"""mod_env: SetEnv, UnsetEnv and PassEnv."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field

from ...base.urls import to_bytes
from ...config.tree import Directive
from ...request.outcome import Outcome
from ...request.passes import Pass, is_derived
from ...request.variables import process_env
from ..draft import Draft
from ..layer import Hook, Layer, Part, Stage
from ..reader import Reader, Table

TABLE = Table()


@dataclass(slots=True)
class FixedVariables(Part):
    """A pass keeps it under this class if one of its values stands behind another."""

    values: dict[bytes, tuple[bytes, bytes]] = field(default_factory=dict)  # by lower-case name
    unset: set[bytes] = field(default_factory=set)

    def under(self, parent: FixedVariables) -> FixedVariables:
        return FixedVariables({key: pair for key, pair in parent.values.items() if key not in self.unset} | self.values)

    def hooks(self, layer: Layer) -> Iterable[Hook]:
        return [Hook(Stage.FIX_UP, 40, self._apply)] if self.values else ()

    def _apply(self, request: Pass) -> None:
        """Apache keeps both values of a name. The application reads the first; a restart renames the last."""
        outcome = request.outcome
        if outcome.script_url is not None and any(map(is_derived, self.values)):
            request.environment()
        if request.next_target is not None:
            self.put_last(outcome)
            return
        for key, (name, value) in self.values.items():
            if key not in outcome.variables:
                outcome.put(key, name, value, None)
            elif outcome.variables[key][1] != value:
                request.keep(FixedVariables, self)  # an error may yet restart the request

    def put_last(self, outcome: Outcome) -> None:
        for key, (name, value) in self.values.items():
            outcome.put(key, name, value, None)


@TABLE.directive("SetEnv")
def _set(reader: Reader, draft: Draft, line: Directive) -> None:
    name, value = map(to_bytes, [*line.words(1, 2, "a name and an optional value"), ""][:2])
    draft.part(FixedVariables).values[name.lower()] = name, value


@TABLE.directive("UnsetEnv PassEnv")
def _unset_or_pass(reader: Reader, draft: Draft, line: Directive) -> None:
    part = draft.part(FixedVariables)
    for name in map(to_bytes, line.words(1, None, "names")):
        if line.key == "unsetenv":
            part.values.pop(name.lower(), None)
            part.unset.add(name.lower())
        elif value := process_env(name):
            part.values[name.lower()] = name, value
