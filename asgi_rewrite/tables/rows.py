"""One redirect."""

from __future__ import annotations

import functools
from dataclasses import dataclass

from ..base.problems import Invalid, Origin
from .addresses import decoded, host_of, parameter_set, split
from .targets import STAR, read_status, read_target


@dataclass(slots=True, eq=False)
class Row:
    origin: Origin
    host: bytes  # empty for any
    path: bytes  # decoded; a tree's ends in its slash
    parameters: tuple[bytes, ...]
    tree: bool
    target: bytes
    status: int

    def fits(self, hosts: tuple[bytes, ...], sent: set[bytes]) -> bool:
        return self.host in hosts and sent.issuperset(self.parameters)

    def has_old_url_of(self, other: Row) -> bool:
        return self.parameters == other.parameters and self.path == other.path and self.host == other.host


def read_row(origin: Origin, old: str, new: str, status_cell: str) -> Row:
    if not old:
        raise Invalid("the row has no old URL")
    site, path, query, fragment = split(old, "the old URL")
    tree = False
    if "*" in old:
        tree = path.endswith(b"/*")
        path = path[:-1] if tree else path
        if STAR in path or (query and (query.endswith((b"=*", b"&*")) or query == b"*")):
            fix = "write /blog/* for a tree, %2A for a star that is meant as such, or a RewriteRule for a pattern"
            raise Invalid("in the old URL, a * can only be the last part of the path", fix)
    if fragment and fragment[1:2] in (b"!", b"/"):
        raise Invalid("browsers do not send what follows #, so the row would move the whole page before it")
    status = read_status(status_cell)
    path = decoded(path)
    needed: tuple[bytes, ...] = ()
    if query:
        path, needed = _shared(path), tuple(map(_shared, sorted(parameter_set(query))))
    return Row(origin, site and host_of(site), path, needed, tree, read_target(new, status, tree=tree), status)


@functools.lru_cache(maxsize=64)
def _shared(piece: bytes) -> bytes:
    """One object for what row after row repeats."""
    return piece
