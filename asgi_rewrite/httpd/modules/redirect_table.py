"""The place of the `redirects` option among the modules. It has no directives."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from ...tables.sources import Source
from ..layer import Hook, Layer, Part, Stage


@dataclass(slots=True)
class RedirectTable(Part):
    source: Source

    def hooks(self, layer: Layer) -> Iterable[Hook]:
        yield Hook(Stage.TRANSLATE, 5, self.source.consult)
