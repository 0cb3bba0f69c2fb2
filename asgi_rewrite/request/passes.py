"""One request on its way through the rules. All text is bytes, as it is in Apache."""

from __future__ import annotations

import gc
import os
import re
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from time import monotonic, thread_time
from typing import TYPE_CHECKING, Any, Protocol
from urllib.parse import unquote_to_bytes

from .. import limits
from ..base.hosts import parse_host
from ..base.interrupts import Failure, Refusal
from ..base.urls import PERCENT, escape_path_upper, to_bytes
from ..base.watch import stat_or_none
from .journal import Journal
from .settings import Settings

if TYPE_CHECKING:
    from starlette.types import Scope

    from ..base.problems import Origin
    from ..decision import Decision
    from ..rules.rule import Rule
    from ..syntax.pcre import Groups
    from ..trace import Recorder

_ABSOLUTE_FORM = re.compile(rb"[A-Za-z][A-Za-z0-9+.-]*://[^/]*").match
_MAY_BE_ESCAPED = re.compile(rb"%[0-9A-Fa-f]{2}|.", re.DOTALL)


class Site(Protocol):
    """A dialect's compiled configuration."""

    def decide(self, request: Request) -> Decision: ...

    def look_ahead(self, request: Request, target: bytes, *, is_file: bool) -> Request:
        """Runs a subrequest, and gives it back with its status."""


_NO_SETTINGS = Settings()


@dataclass(slots=True, eq=False, repr=False)
class Request:
    scope: Scope
    site: Site
    deadline: float = field(init=False)  # when to start counting CPU time
    sent_target: bytes = field(init=False)  # the path as it came, less root_path
    target: bytes = field(init=False)  # the same, until a restart
    query: bytes | None = field(init=False)

    settings: Settings = _NO_SETTINGS
    dialect_state: Any = None
    app: object = None  # the application behind the middleware
    trace: Recorder | None = None
    journal: Journal | None = None
    parent: Request | None = None  # of a look-ahead

    prefix: bytes = b""  # root_path, escaped
    uri: bytes = b""  # the decoded path as this pass began
    filename: bytes = b""  # what the rules rewrite: a path, a name on disk, or a URL
    path_info: bytes = b""
    folder: bytes | None = None  # what per-directory patterns leave out; None in server context
    subject: bytes = b""  # what the next pattern sees

    groups: Groups = ()  # $N
    condition_groups: Groups = ()  # %N
    expression_groups: Groups = ()

    last_change: Rule | None = None  # the last rule that substituted, in this list of rules
    last_line: Origin | None = None  # what answered or rewrote, for the log
    restarts: int = 0
    plain_folder: bytes | None = None  # the folder of this pass, if no other section applied
    status: int = 0
    answered: bool = False  # a rule gave a status, and no URL goes with it
    proxied: bool = False
    passed_through: bool = False
    ended: bool = False
    names_file: bool = False  # the rules themselves put the document root into the URL
    qualified: bool = False  # the URL is a path to which we added our own host

    content_type: bytes = b""
    handler: bytes = b""
    script_url: bytes | None = None
    cookies: tuple[tuple[bytes, bytes], ...] = ()  # name and header
    vary: tuple[bytes, ...] = ()
    stats: dict[bytes, os.stat_result | None] | None = None  # what is known of files
    changed_headers: dict[bytes, bytes] | None = None

    _environment: dict[bytes, tuple[bytes, bytes]] | None = None  # by lower-case name
    _headers: dict[bytes, bytes] | None = None
    _now: time.struct_time | None = None
    _cpu_start: float | None = None
    _collections: int = 0

    def __post_init__(self) -> None:
        scope = self.scope
        self.deadline = monotonic() + limits.GRACE_SECONDS
        self.query = scope.get("query_string") or None
        target: bytes | None = scope.get("raw_path")
        # A middleware further out may have changed `path` alone, and that is what the application routes by.
        if not target or (PERCENT not in target and target.decode("utf-8", "replace") != scope["path"]):
            target = escape_path_upper(scope["path"].encode("utf-8", "replace"))
        if target[:1] != b"/" and (origin := _ABSOLUTE_FORM(target)):
            target = target[origin.end() :] or b"/"
        if scope.get("root_path"):
            target = self._below_root_path(target)
        self.sent_target = self.target = target

    def _below_root_path(self, target: bytes) -> bytes:
        """Servers differ on whether the path starts with root_path, and a client may escape any of it."""
        root = self.scope["root_path"].encode("utf-8", "replace").rstrip(b"/")
        self.prefix = escape_path_upper(b"/" + root.lstrip(b"/")) if root else b""
        spelling = _MAY_BE_ESCAPED.findall(target[: 3 * len(root)])[: len(root)]
        head = b"".join(spelling)
        rest = target[len(head) :]
        if unquote_to_bytes(head) != root:
            return target
        if rest[:3].lower() == b"%2f":
            return b"/" + rest[3:]
        return rest or b"/" if rest[:1] in (b"", b"/") else target

    def subrequest(self, target: bytes, query: bytes | None) -> Request:
        child = Request(self.scope, self.site)
        child.parent, child.settings, child.app, child.trace = self, self.settings, self.app, self.trace
        child.target, child.query, child.deadline = target, query, self.deadline
        child._environment = dict(self.environment())
        return child

    def twin(self, scope: Scope) -> Request:
        """A request of its own, but on this one's clock and with its map answers."""
        twin = Request(scope, self.site)
        twin.app, twin.journal, twin.deadline, twin._cpu_start = self.app, self.journal, self.deadline, self._cpu_start
        return twin

    @property
    def main(self) -> Request:
        return self if self.parent is None else self.parent.main

    @property
    def depth(self) -> int:
        return 0 if self.parent is None else self.parent.depth + 1

    def time_left(self) -> float:
        """Refuses a request that has held the event loop for too long."""
        if self.trace is not None and self.trace.exhaustive:
            return limits.BUDGET_SECONDS
        main = self.main
        if main._cpu_start is None:
            main._cpu_start, main._collections = thread_time(), gc.get_count()[2]
        left = limits.BUDGET_SECONDS - (thread_time() - main._cpu_start)
        if left <= 0 and gc.get_count()[2] < main._collections:
            # A full garbage collection set that count back. Its time is not this request's doing: allow for one.
            left = limits.BUDGET_SECONDS / 2
            main._cpu_start, main._collections = thread_time() - left, 0
        if left <= 0:
            raise Failure(500, "the rules ran out of time")
        self.deadline = monotonic() + left
        return left

    def look_up(self, name: str, key: bytes) -> bytes | None:
        source = self.settings.maps.get(name)
        main = self.main
        if main.journal is None:
            main.journal = Journal()
        value = None if source is None else main.journal.answer(source, key)
        if self.trace is not None:
            self.trace.lookup(self, name, key, value)
        return value

    def stat(self, path: bytes) -> os.stat_result | None:
        stats = self.stats
        if stats is None:
            stats = self.stats = {}
        elif path in stats:
            return stats[path]
        found = stats[path] = stat_or_none(path)
        return found

    def now(self) -> time.struct_time:
        if self._now is None:
            self._now = time.localtime(time.time())
        return self._now

    # What the client sent

    @property
    def method(self) -> bytes:
        return b"GET" if self.parent else to_bytes(self.scope.get("method", "GET"))

    @property
    def secure(self) -> bool:
        return self.scope.get("scheme") in ("https", "wss")

    @property
    def scheme(self) -> bytes:
        return b"https" if self.secure else b"http"

    @property
    def default_port(self) -> int:
        return 443 if self.secure else 80

    def headers(self) -> dict[bytes, bytes]:
        if self._headers is None:
            pairs = self.scope.get("headers", ())
            self._headers = dict(pairs)
            if len(self._headers) != len(pairs):
                self._headers = self._joined_headers()
        return self._headers

    def _joined_headers(self) -> dict[bytes, bytes]:
        values: dict[bytes, list[bytes]] = {}
        for name, value in self.scope["headers"]:
            values.setdefault(name, []).append(value)
        # HTTP/2 sends each cookie as a header of its own.
        crumbs = not self.scope.get("http_version", "1").startswith("1")
        return {name: (b"; " if crumbs and name == b"cookie" else b", ").join(all_) for name, all_ in values.items()}

    def set_header(self, name: bytes, value: bytes) -> None:
        """Changes what later rules and the application see. An empty value removes the header."""
        self.changed_headers = {**(self.changed_headers or {}), name: value}
        if value:
            self.headers()[name] = value
        else:
            self.headers().pop(name, None)

    def host_header(self) -> bytes:
        header = self.headers().get(b"host", b"")
        if header and parse_host(header) is None:
            raise Refusal(400, "the Host header is malformed")
        return header

    def host(self) -> tuple[bytes, int]:
        """The name and port under which the client reached us."""
        header = self.headers().get(b"host")
        if not header or (self.settings.use_canonical_name and self.settings.name):
            return self._own_host()
        found = parse_host(header)
        if found is None:
            raise Refusal(400, "the Host header is malformed")
        return found if found[1] else (found[0], self.own_port())

    def own_port(self) -> int:
        port = self.settings.port
        return self.default_port if port in (0, 80, 443) else port

    def _own_host(self) -> tuple[bytes, int]:
        if self.settings.name:
            return self.settings.name, self.own_port()
        address, port = self.scope.get("server") or ("", None)
        if not port:
            return b"localhost", self.default_port
        return to_bytes(f"[{address}]" if ":" in address else address), int(port)

    def base_url(self, host: tuple[bytes, int] | None = None) -> bytes:
        name, port = host or self.host()
        if self.secure:
            return b"https://%b" % name if port == 443 else b"https://%b:%d" % (name, port)
        return b"http://%b" % name if port == 80 else b"http://%b:%d" % (name, port)

    def address(self, end: str) -> bytes:
        """`end` is "client" or "server"."""
        return to_bytes((self.scope.get(end) or ("",))[0])

    def decoded_prefix(self) -> bytes:
        return unquote_to_bytes(self.prefix)

    # Where the rules have taken it

    def aim(self) -> None:
        """Works out what the next pattern sees. Path info is appended anew each time, as in Apache."""
        folder = self.folder
        self.subject = self.filename if folder is None else (self.filename + self.path_info).removeprefix(folder)

    def without_root(self, name: bytes) -> bytes:
        root = self.settings.root
        rest = name.removeprefix(root)
        return (rest or b"/") if root and rest[:1] in (b"/", b"") and name else name

    def url_path(self, result: bytes) -> bytes:
        """A rule's result, less the document root if it is meant as a file name.

        Starting with the root does not settle that: the client may have spelt it, and a root like /app is a likely URL.
        """
        root = self.settings.root
        meant = self.names_file or (root.count(b"/") > 1 and root not in self.uri)
        return self.without_root(result) if meant else result

    def current_path(self) -> bytes:
        return self.without_root((self.filename or self.uri) + self.path_info)

    # What the rules leave for the application and the client

    def environment(self) -> dict[bytes, tuple[bytes, bytes]]:
        if self._environment is None:
            self._environment = {}
        if self.script_url is not None:
            url, self.script_url = self.script_url, None
            try:
                base = self.base_url()
            except Refusal:  # no rule asked for the host
                base = self.base_url(self._own_host())
            self.set_env(b"SCRIPT_URL", url)
            self.set_env(b"SCRIPT_URI", base + self.prefix + url)
        return self._environment

    def env(self, name: bytes) -> bytes | None:
        key = name.lower()
        found = (self._environment if not key.startswith(b"script_") else self.environment()) or {}
        return found[key][1] if key in found else None

    def set_env(self, name: bytes, value: bytes) -> None:
        key = name.lower()
        environment = self._environment
        if environment is None or key.startswith(b"script_"):
            environment = self.environment()
        environment[key] = (environment[key][0] if key in environment else name, value)

    def unset_env(self, name: bytes) -> None:
        self.environment().pop(name.lower(), None)

    def prefix_environment(self) -> None:
        """What a restart does to the variables."""
        renamed = {}
        if self._environment or self.script_url:
            for key, (name, value) in self.environment().items():
                renamed[b"redirect_" + key] = b"REDIRECT_" + name, value
        renamed[b"redirect_status"] = b"REDIRECT_STATUS", b"200"
        self._environment = renamed

    def add_vary(self, name: bytes) -> None:
        if name.lower() not in map(bytes.lower, self.vary):
            self.vary += (name,)


Reader = Callable[[Request], bytes]
