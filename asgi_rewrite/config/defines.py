"""Define, and the ${NAME} that it fills in."""

from __future__ import annotations

import os
import re
from collections import ChainMap
from collections.abc import MutableMapping

from .. import limits
from ..base.problems import Invalid
from .dormant import Cause
from .tree import Directive

_VARIABLE = re.compile(r"\$\{([^}$]*)\}")


class Defines:
    def __init__(self, running: dict[str, str | None], outer: Defines | None) -> None:
        self._running = running
        self._dormant: ChainMap[str, str | None] = ChainMap(dict(outer._dormant.maps[0]) if outer else {}, running)
        self._causes: dict[str, Cause] = dict(outer._causes) if outer else {}

    def seen_from(self, cause: Cause | None) -> MutableMapping[str, str | None]:
        """Skipped lines also see what other skipped lines define."""
        return self._running if cause is None else self._dormant

    def read(self, directive: Directive, cause: Cause | None) -> None:
        defined = self.seen_from(cause)
        if directive.key == "undefine":
            defined.pop(name := directive.word("one name"), None)
        else:
            name, *value = directive.words(1, 2, "a name and an optional value")
            if ":" in name:
                raise Invalid("a name in Define cannot hold a colon")
            defined[name] = value[0] if value else defined.get(name)
        if cause is None:
            self._dormant.pop(name, None)
        if cause is not None and (directive.key == "define") != (name in self._running):
            self._causes[name] = cause
        else:
            self._causes.pop(name, None)

    def cause_of(self, name: str) -> Cause | None:
        """The skipped line that makes <IfDefine> answer otherwise on Apache, if there is one."""
        return self._causes.get(name)

    def substitute(self, line: str, cause: Cause | None) -> str:
        defined, size = self.seen_from(cause), 0

        def value(found: re.Match[str]) -> str:
            nonlocal size
            text = defined.get(found[1])
            if text is None:
                text = os.environ.get(found[1], found[0]) if found[1].isascii() else found[0]
            size += len(text)
            if size > limits.LINE_BYTES:
                raise Invalid(f"variables make the line longer than the limit of {limits.LINE_BYTES:,} bytes")
            return text

        return _VARIABLE.sub(value, line).strip()
