"""Where one pass through the rules has got to. All text is bytes, as it is in Apache."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

from ..base.interrupts import Refusal
from ..base.problems import Origin
from ..base.urls import SLASH
from ..syntax.pcre import Groups
from ..syntax.template import Group
from .budget import Budget
from .client import Client
from .credentials import USER
from .host_names import base_url_in_any_case
from .journal import Journal
from .outcome import Outcome, Setting, Spans
from .recorder import Recorder
from .response import Response
from .settings import Settings


class Site(Protocol):
    """A dialect's compiled configuration."""

    def decide(self, request: Pass) -> Outcome: ...

    def look_ahead(self, request: Pass, target: bytes, *, is_file: bool) -> Pass:
        """Runs a subrequest, and gives it back with its status."""


class InForce(Protocol):
    """The sections that apply, merged."""

    @property
    def parts(self) -> Mapping[type, Any]: ...

    @property
    def filters(self) -> Sequence[Callable[[Pass, Response], object]]: ...

    @property
    def route_filters(self) -> Sequence[Callable[[Pass, Response], object]]: ...

    @property
    def sees_responses(self) -> bool: ...


class Aliased(NamedTuple):
    """Where an Alias has put the file. A pass keeps it under this class."""

    name: bytes
    top: bytes  # the file or folder that the alias names
    prefix: bytes  # its URL path, if that stands for a folder
    folder: bytes  # and that folder


class Change(Protocol):
    """A rule that substituted."""

    @property
    def origin(self) -> Origin: ...

    @property
    def flags(self) -> Any: ...


class _Nothing:
    parts: Mapping[type, Any] = {}
    filters = route_filters = ()
    sees_responses = False


_NO_SETTINGS, _NOTHING = Settings(), _Nothing()


class Pass:
    """A restart begins it anew, and a look-ahead has one of its own."""

    # What most requests touch is a slot. The rest keeps its default with the class, which is slow to read.
    __slots__ = (
        *("client", "outcome", "site", "trace", "settings", "layer", "parent", "notes", "restarts", "ended"),
        *("target", "plain", "query", "uri", "path", "filename", "path_info", "folder", "deepest", "probed", "kind"),
        *("subject", "status", "last_line", "last_change", "next_target", "passed_through", "names_file", "__dict__"),
    )

    uri: bytes  # the decoded path as this pass began
    path: bytes  # the decoded path that the application would get

    answered = False  # a rule gave a status, and no URL goes with it
    proxied = False
    qualified = False  # the URL is a path to which we added our own host
    folder_at: bytes | None = None  # `path` itself, if the walk found it to be a folder
    refusal: Refusal | None = None  # what ended a look-ahead
    guarded_in: tuple[tuple[bytes, int], ...] = ()  # the last folders whose guards it met, and at which restart
    guarded_by: InForce | None = None  # the sections whose guards it last met
    excused: tuple[InForce, int] | None = None  # sections whose guards an error document need not pass, and when
    error_page: Pass | None = None  # the request for its ErrorDocument, once that is settled
    response: Response | None = None  # while Header lines run

    # Scratch space, which whoever reads it has just written.
    subject: bytes  # what the next pattern sees
    kind: int  # of the file `probed`: its S_IFMT, or 0
    groups: Groups  # $N, where generated code hands over to other code
    condition_groups: Groups  # %N, likewise
    expression_groups: Groups
    read_headers: tuple[bytes, ...]  # by the conditions that have held, for Vary
    covering: Any  # the sections found so far

    def __init__(self, client: Client, site: Site, trace: Recorder | None = None) -> None:
        self.client = client
        self.outcome = Outcome()
        self.site = site
        self.trace = trace
        self.settings = _NO_SETTINGS
        self.layer: InForce = _NOTHING
        self.parent: Pass | None = None  # of a look-ahead
        self.notes: dict[object, Any] | None = None  # what a module or dialect keeps for this pass
        self.restarts = 0
        self.ended = False  # no more rules run

        self.target = client.sent_target  # not decoded
        self.plain = client.plain_path  # a path that is known to need no more decoding or normalising
        self.query = client.query
        self.filename = b""  # what the rules rewrite: a path, a name on disk, or a URL
        self.path_info = b""
        self.folder: bytes | None = None  # what per-directory patterns leave out; None in server context
        self.deepest: Any = None  # the folder in which the walk down the document root ended
        self.probed: bytes | None = None  # the last name that the disk was asked about

        self.status = 0  # a rule gives one with every answer, redirect and [P]
        self.last_line: Origin | None = None  # what answered or rewrote, for the log
        self.last_change: Change | None = None  # in this list of rules
        self.next_target: bytes | None = None  # asks for a restart
        self.passed_through = False
        self.names_file = False  # the rules themselves put the document root into the URL

    def restart(self, target: bytes) -> None:
        """Apache's internal redirect."""
        outcome = self.outcome
        if outcome.script_url is not None:
            self.environment()
        outcome.restart()
        self.target = target
        self.restarts += 1
        self.filename = self.path_info = b""
        self.folder = self.last_change = self.last_line = self.next_target = self.notes = None
        if self.status or self.passed_through:
            self.status, self.passed_through, self.answered, self.proxied = 0, False, False, False

    def subrequest(self, target: bytes, query: bytes | None) -> Pass:
        child = Pass(self.client, self.site, self.trace)
        child.parent, child.settings = self, self.settings
        child.target, child.query, child.uri, child.path = target, query, b"", b""
        child.outcome.variables = all_variables(self.outcome, self.client, self.settings)
        return child

    def become(self, child: Pass) -> None:
        """Goes on from where one of its look-aheads has got to."""
        self.outcome = child.outcome.after(self.outcome)
        self.uri, self.path, self.query, self.plain = child.uri, child.path, child.query, child.plain
        self.filename, self.path_info, self.deepest = child.filename, child.path_info, child.deepest
        user, self.layer, self.notes, self.proxied = self.kept(USER), child.layer, child.notes, child.proxied
        if user is not None:
            self.keep(USER, user)
        self.last_line, self.next_target = child.last_line, child.next_target

    def twin(self, scope: dict[str, Any]) -> Pass:
        """A request of its own, but on this one's clock and with its map answers."""
        client = Client(scope, self.client.app)
        client.journal, client.budget = self.client.journal, self.budget()
        return Pass(client, self.site)

    @property
    def main(self) -> Pass:
        return self if self.parent is None else self.parent.main

    @property
    def depth(self) -> int:
        return 0 if self.parent is None else self.parent.depth + 1

    @property
    def method(self) -> bytes:
        return b"GET" if self.parent else self.client.method

    def keep(self, key: object, value: object) -> None:
        """Until the next restart."""
        if self.notes is None:
            self.notes = {}
        self.notes[key] = value

    def kept(self, key: object) -> Any:
        return None if self.notes is None else self.notes.get(key)

    # The clock, the maps and the disk

    def budget(self) -> Budget:
        client = self.client
        if client.budget is None or (self.trace is not None and self.trace.exhaustive):
            client.budget = Budget()
        return client.budget

    def check_time(self) -> None:
        self.budget().check_time()

    def time_left(self) -> float:
        return self.budget().time_left()

    def look_up(self, name: str, key: bytes) -> bytes | None:
        source, client = self.settings.maps.get(name), self.client
        if client.journal is None:
            client.journal = Journal()
        value = None if source is None else client.journal.answer(source, key, client.scope)
        if self.trace is not None:
            self.trace.lookup(self, name, key, value)
        return value

    def probe(self, name: bytes) -> int:
        """Asks the disk, and gives the kind of file."""
        self.probed, self.kind = name, self.settings.disk.kind(name)
        return self.kind

    def stat(self, name: bytes) -> os.stat_result | None:
        return None if name == self.probed and not self.kind else self.settings.disk.stat(name)

    # Where the rules have taken it

    def aim(self) -> None:
        """Works out what the next pattern sees. Path info is appended anew each time, as in Apache."""
        folder = self.folder
        self.subject = self.filename if folder is None else (self.filename + self.path_info).removeprefix(folder)

    def without_root(self, name: bytes) -> bytes:
        rest = name.removeprefix(self.settings.root)
        if len(rest) == len(name) or (rest and rest[0] != SLASH):
            return name if self.notes is None else self._without_alias(name)
        return rest or b"/"

    def _without_alias(self, name: bytes) -> bytes:
        aliased: Aliased | None = self.kept(Aliased)
        if aliased is None or not aliased.prefix or not (name + b"/").startswith(aliased.top + b"/"):
            return name
        return aliased.prefix.rstrip(b"/") + name[len(aliased.top) :] or b"/"

    def file_name(self) -> bytes:
        """The name on disk that `path` stands for, or nothing where there is no root."""
        aliased: Aliased | None = self.kept(Aliased)
        if aliased is not None:
            return aliased.name
        return self.settings.root + self.path if self.settings.root and self.path[:1] == b"/" else b""

    def context(self) -> tuple[bytes, bytes]:
        """The URL path and the folder that stand for each other."""
        aliased: Aliased | None = self.kept(Aliased)
        if aliased is None or not aliased.prefix:
            return self.client.prefix, self.settings.root
        return self.client.prefix + aliased.prefix, aliased.folder

    def url_path(self, result: bytes) -> bytes:
        """A rule's result, less the document root if it is meant as a file name.

        Starting with the root does not settle that: the client may have spelt it, and a root like /app is a likely URL.
        """
        path = self.without_root(result)
        if self.names_file or path is result:
            return path
        root = self.settings.root if self.notes is None else self.context()[1]
        return path if root.count(b"/") > 1 and self.uri.find(root) < 0 else result

    def current_path(self) -> bytes:
        return self.without_root((self.filename or self.uri) + self.path_info)

    # Variables

    def environment(self) -> dict[bytes, Setting]:
        return all_variables(self.outcome, self.client, self.settings)

    def env(self, name: bytes) -> bytes | None:
        key = name.lower()
        found = (self.environment() if is_derived(key) else self.outcome.variables).get(key)
        return None if found is None else found[1]

    def set_env(self, name: bytes, value: bytes, spans: Spans | None = ()) -> None:
        """Unless `spans` says otherwise, the value counts as text from the request."""
        key = name.lower()
        if is_derived(key):
            self.environment()
        self.outcome.put(key, name, value, ((_ALL_OF_IT, value),) if spans == () else spans)

    def unset_env(self, name: bytes) -> None:
        self.environment()
        self.outcome.drop(name.lower())


_ALL_OF_IT = Group(0)


def all_variables(outcome: Outcome, client: Client, settings: Settings) -> dict[bytes, Setting]:
    """With the two that are worked out only if something asks."""
    if outcome.script_url is not None:
        url, outcome.script_url = outcome.script_url, None
        whole = base_url_in_any_case(client, settings) + client.prefix + url
        for name, value in ((b"SCRIPT_URL", url), (b"SCRIPT_URI", whole)):
            outcome.put(name.lower(), name, value, ((_ALL_OF_IT, value),))
    return outcome.variables


def is_derived(key: bytes) -> bool:
    """Whether a variable may be one of those that `all_variables` adds."""
    return key[:7] == b"script_"


Reader = Callable[[Pass], bytes]
