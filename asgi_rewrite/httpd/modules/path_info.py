"""AcceptPathInfo: a file under a URL that goes on after its name. It counts as soon as any module is on."""

from __future__ import annotations

from dataclasses import dataclass
from stat import S_IFDIR, S_IFREG

from ...config.tree import Directive
from ...request.passes import Aliased, Pass
from ..draft import Draft
from ..layer import Part
from ..reader import Reader, Table

TABLE = Table()


@dataclass(slots=True)
class PathInfo(Part):
    """A pass keeps a note under this class if only the start of its path named the file."""

    accepted: bool = False


def file_on_the_way(request: Pass) -> bytes | None:
    """Blocks. As in the walk that found its guards, the first name that is no folder is the only one that counts."""
    name, aliased = request.file_name(), request.kept(Aliased)
    end = max(len(aliased.top if aliased else request.settings.root) - 1, 0)
    while (end := name.find(b"/", end + 1)) > 0:
        if (kind := request.settings.disk.kind(name[:end])) != S_IFDIR:
            return name[:end] if kind == S_IFREG else None
    return None


@TABLE.directive("AcceptPathInfo")
def _accept(reader: Reader, draft: Draft, line: Directive) -> None:
    draft.part(PathInfo).accepted = line.choice("On", "Off", "Default") == "on"
