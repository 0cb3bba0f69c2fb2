"""AllowOverride and AllowOverrideList: whether a folder's .htaccess is read, and what it may say."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from .layer import Part

CLASSES = frozenset("AuthConfig FileInfo Indexes Limit Options".split())
OPTIONS = frozenset("ExecCGI FollowSymLinks Includes IncludesNOEXEC Indexes MultiViews SymLinksIfOwnerMatch".split())
ALL_OPTIONS = OPTIONS - {"MultiViews", "SymLinksIfOwnerMatch"}  # what the word All stands for


class Allowed(NamedTuple):
    classes: frozenset[str] = CLASSES
    options: frozenset[str] = OPTIONS
    lenient: bool = False  # Nonfatal: any other line is ignored
    listed: frozenset[str] = frozenset()  # directives, in lower case

    def permits(self, key: str, classes: str) -> bool:
        """`classes` are those of the directive, of which one will do."""
        return key in self.listed or not self.classes.isdisjoint(CLASSES if classes == "All" else classes.split())


EVERYTHING, NOTHING = Allowed(), Allowed(frozenset())


@dataclass(slots=True)
class Overrides(Part):
    """Those of one <Directory>. Without modules, only `reads` counts."""

    reads: bool = False
    kinds: Allowed | None = None
    listed: frozenset[str] | None = None

    def onto(self, outer: Allowed) -> Allowed:
        return (self.kinds or outer)._replace(listed=outer.listed if self.listed is None else self.listed)
