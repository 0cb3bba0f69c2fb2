"""Finding a request's row, in a time that does not depend on how many there are."""

from __future__ import annotations

import functools
from typing import NamedTuple

from .. import limits
from ..base.interrupts import Refusal
from ..base.problems import Origin
from ..base.urls import SLASH
from .addresses import folded, host_key, parameter_set
from .rows import Row
from .targets import Asked, location_for

ANY_HOST: tuple[bytes, ...] = (b"",)


class Answer(NamedTuple):
    origin: Origin
    status: int  # 0: the request is already where the row would send it
    location: bytes | None = None


class _Crowd:
    """The rows of one path, such as every /index.php?id=..., each filed under its host and one of its parameters."""

    __slots__ = ("_filed",)

    def __init__(self, first: Row) -> None:
        self._filed: dict[bytes, tuple[Row, ...]] = {}
        self.add(first)

    def add(self, row: Row) -> Row | None:
        """Files it under the parameter that the fewest rows have so far, unless it has a twin."""
        keys = [row.host + b"?" + one for one in row.parameters] if row.host else row.parameters
        best: tuple[bytes, tuple[Row, ...]] | None = None
        for key in keys or (row.host,):
            filed = self._filed.get(key, ())
            for other in filed:
                if other.has_old_url_of(row):
                    return other
            if best is None or len(filed) < len(best[1]):
                best = key, filed
        assert best is not None
        self._filed[best[0]] = (*best[1], row)
        return None

    def best(self, path: bytes, query: bytes, hosts: tuple[bytes, ...]) -> Row | None:
        sent = parameter_set(query)
        keys = [*hosts, *sent]
        if hosts is not ANY_HOST:
            for host in hosts[1:]:
                for one in sent:
                    keys.append(host + b"?" + one)
        best = None
        for rows in filter(None, map(self._filed.get, keys)):
            for row in rows:
                # A parameter can spell another host's key, so the host is checked too.
                if row.fits(hosts, sent) and (best is None or _rank(row, path) > _rank(best, path)):
                    best = row
        return best


_Place = Row | _Crowd
Places = tuple[_Place, ...]


class Table:
    def __init__(self) -> None:
        self.rows: list[Row] = []
        self.pages: dict[bytes, _Place] = {}  # by folded path
        self.trees: dict[bytes, _Place | None] = {}  # None marks a folder with a tree somewhere below it
        self.hosts: set[bytes] = set()  # of old URLs
        self._shortest = limits.URL_BYTES  # of the trees' keys, but for the root's

    def add(self, row: Row) -> Row | None:
        """If there is a row with the same old URL, gives that one and adds nothing."""
        key = folded(row.path)
        key = row.path if key == row.path else key  # one object for both
        places = self.trees if row.tree else self.pages
        there = places.get(key)
        if there is None:
            places[key] = row
        else:
            crowd = places[key] = _Crowd(there) if isinstance(there, Row) else there
            if twin := crowd.add(row):
                return twin
        if row.tree and key:
            self._shortest = min(self._shortest, len(key))
        while row.tree and (key := key.rpartition(b"/")[0]) and key not in self.trees:
            self.trees[key] = None
        self.rows.append(row)
        if row.host:
            self.hosts.add(row.host)
        return None

    def trees_above(self, key: bytes) -> Places:
        """Those that a folded path is in, the deepest first."""
        trees, end = self.trees, self._shortest - 1
        found: Places = (root,) if (root := trees.get(b"")) else ()
        key += b"/"
        while (end := key.find(SLASH, end + 1)) > 0 and (folder := key[:end]) in trees:
            if place := trees[folder]:
                found = (place, *found)
        return found


def row_among(places: Places, path: bytes, query: bytes, hosts: tuple[bytes, ...]) -> Row | None:
    for place in places:
        if isinstance(place, Row):
            if place.host in hosts and (not place.parameters or place.fits(hosts, parameter_set(query))):
                return place
        elif row := place.best(path, query, hosts):
            return row
    return None


def answer_of(row: Row, asked: Asked) -> Answer | None:
    if not row.target:
        return Answer(row.origin, row.status)
    rest = b"".join(asked.path.split(b"/", depth := row.path.count(b"/"))[depth:]) if row.tree else None
    exact = _is_exact(row, asked.path)
    if location := location_for(row.target, asked, row.parameters, rest, exact=exact):
        return Answer(row.origin, row.status, location)
    return Answer(row.origin, 0) if exact else None  # a visit to /about is no use of the row from /About


@functools.lru_cache(maxsize=limits.REMEMBERED_HOSTS)
def hosts_of(header: bytes, secure: bool) -> tuple[bytes, ...]:
    """Every host that a row for a request may have."""
    host = host_key(header, b"https" if secure else b"http")
    if not host and header:
        raise Refusal(400, "the Host header is malformed")
    name, _, port = host.rpartition(b":")
    return (*ANY_HOST, host, name) if name and port.isdigit() else (*ANY_HOST, host)


def _is_exact(row: Row, path: bytes) -> bool:
    return path.startswith(row.path) if row.tree else path == row.path


def _rank(row: Row, path: bytes) -> tuple[int, ...]:
    same_case = path.rstrip(b"/") == row.path.rstrip(b"/")
    return _is_exact(row, path), len(row.host), len(row.parameters), same_case, -row.origin.line
