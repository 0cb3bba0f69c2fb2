"""The `redirects` option in force: a table or a map, asked about each request before the rules are."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from ..base.interrupts import Failure, Interrupt
from ..base.problems import Invalid, Origin
from ..base.urls import normalise, to_text, unescape
from ..config.report import Report
from ..maps.base import as_given
from ..maps.handle import MapHandle
from ..request.answers import respond
from ..request.client import Client
from ..request.journal import Journal
from ..request.outcome import Outcome
from ..request.passes import Pass
from .addresses import folded
from .loading import INLINE, Edition, cells_of, from_file, from_mapping
from .table import ANY_HOST, Answer, Table, answer_of, hosts_of, row_among
from .targets import Asked, location_for, read_status, read_target

Given = Path | Mapping[Any, Any] | MapHandle

_LONGEST_START = 5


class Source(ABC):
    maps: Sequence[MapHandle] = ()

    @abstractmethod
    def consult(self, request: Pass) -> Outcome | None:
        """Only about what the client asked for: a restart or a look-ahead is the rules' own business."""

    @abstractmethod
    def origins(self) -> Iterable[Origin]: ...

    def names_host(self, name: bytes) -> bool:
        """Whether an old URL is on it."""
        return False


def load(given: Given, report: Report, last: Source | None = None) -> Source:
    """`last` is what the same file gave before."""
    if isinstance(given, MapHandle):
        return MapSource(given)
    if isinstance(given, Path):
        table, edition = from_file(given, report, last.edition if isinstance(last, TableSource) else None)
        return TableSource(str(given), table, edition)
    return TableSource(INLINE, from_mapping(given, report), None)


class TableSource(Source):
    def __init__(self, name: str, table: Table, edition: Edition | None) -> None:
        self.name = name
        self.table = table
        self.edition = edition
        # The first few bytes of a path mostly show that no row has it. Those stay in the CPU's cache, and rows do not.
        trees = [key for key, place in table.trees.items() if place]
        self._start = slice(min([_LONGEST_START, *map(len, trees)]))
        self._tree_starts = {key[self._start] for key in trees}
        self._starts = self._tree_starts | {key[self._start] for key in table.pages}

    def origins(self) -> Iterable[Origin]:
        return (row.origin for row in self.table.rows)

    def names_host(self, name: bytes) -> bool:
        return name in self.table.hosts

    def consult(self, request: Pass) -> Outcome | None:
        client = request.client
        path = client.plain_path or _path_of(client)
        key = path.lower().rstrip(b"/") if path.isascii() else folded(path)  # for most requests little else runs
        start, table = key[self._start], self.table
        if start not in self._starts and request.trace is None:
            return None
        places = table.trees_above(key) if start in self._tree_starts else ()
        if key in table.pages:
            places = (table.pages[key], *places)
        elif not places and request.trace is None:
            return None
        if not _is_the_clients(request):
            return None
        hosts = hosts_of(client.header(b"host") or b"", client.secure) if table.hosts and places else ANY_HOST
        row = row_among(places, path, client.query or b"", hosts)
        answer = None if row is None else answer_of(row, _asked(client, path))
        if request.trace is not None:
            if answer is None:
                request.trace.note(request, f"no row of {self.name} redirects this request")
            else:
                request.trace.tried(request, "rule", answer.origin, path, True)
        return answer and _follow(request, answer)


class MapSource(Source):
    def __init__(self, handle: MapHandle) -> None:
        self.maps = (handle,)
        self._handle = handle
        given = as_given(handle.provider)
        self._origin = Origin(INLINE, 0, getattr(given, "__name__", type(given).__name__))

    def origins(self) -> Iterable[Origin]:
        return (self._origin,)

    def consult(self, request: Pass) -> Outcome | None:
        if not _is_the_clients(request):
            return None
        client = request.client
        path = client.plain_path or _path_of(client)
        client.journal = client.journal or Journal()
        try:
            value = client.journal.answer(self._handle, path, client.scope)
        except Interrupt as interrupt:
            interrupt.origin = self._origin
            raise
        if request.trace is not None:
            request.trace.lookup(request, self._handle.name, path, value)
        if not value:
            return None
        try:
            new, status_cell = cells_of(to_text(value))
            status = read_status(status_cell)
            target = read_target(new, status, tree=False)
        except Invalid as problem:
            raise Failure(500, f"the map's answer is no redirect: {problem.message}", self._origin) from None
        location = location_for(target, _asked(client, path)) if target else None
        return _follow(request, Answer(self._origin, status if location or not target else 0, location))


def _path_of(client: Client) -> bytes:
    """For a path that is not plain. The same in every dialect, and whatever the rules say of slashes."""
    return normalise(client.routed_path or unescape(client.sent_target))[0]


def _is_the_clients(request: Pass) -> bool:
    return request.parent is None and not request.restarts and request.target != b"*"


def _asked(client: Client, path: bytes) -> Asked:
    return Asked(path, client.query or b"", client.header(b"host") or b"", client.scheme, client.prefix)


def _follow(request: Pass, answer: Answer) -> Outcome | None:
    request.outcome.applied += (answer.origin,)
    if not answer.status:
        if request.trace is not None:
            request.trace.note(request, "the request is already there", answer.origin, "result")
        return None
    request.last_line = answer.origin
    return respond(request, answer.status, answer.location)
