"""What the rules refuse under one URL is refused under the others by which the application would reach it."""

from __future__ import annotations

from functools import lru_cache
from itertools import repeat
from typing import TYPE_CHECKING

from ..base.interrupts import Refusal
from ..base.recent import Recent
from ..base.urls import SLASH, escape_path_upper, printable
from ..httpd.loading import Loaded
from ..httpd.modules.dir import Indexing
from ..httpd.site import HttpdSite
from ..request.passes import Aliased, Pass
from ..request.routes import route_for, router_behind
from ..request.takers import taker_of
from . import twins
from .file_servers import FileServer, OwnName, mounted_in
from .screens import Screen

if TYPE_CHECKING:
    from starlette.types import Scope

_MOST_APPLICATIONS = 64
_MOST_ALIASES = 256
_NEWLINE = ord("\n")
_NO_APPLICATION = object()


class Spellings:
    def __init__(self, loaded: Loaded) -> None:
        self._loaded = loaded
        self._roots: dict[bytes, FileServer] = {}
        # By id, with the application.
        self._mounts: Recent[int, tuple[object, list[FileServer], bool]] = Recent(_MOST_APPLICATIONS)
        self._server_for = lru_cache(maxsize=_MOST_ALIASES)(FileServer)
        self.plain_app = _NO_APPLICATION  # for this one, only a doubtful path needs guarding
        self._root_only_app = _NO_APPLICATION  # the same, if it has no files but those of the document root

    def guard(self, request: Pass, sent: Scope) -> None:
        """For a request that has been decided. `sent` is its scope before any rule changed it."""
        # The walk down the document root may have settled it.
        if request.client.app is self._root_only_app and request.outcome.is_doubtful:
            path, missing = request.path, request.probed
            if request.folder_at is path and path is request.plain:
                if not self._loaded.may_refuse:
                    return
            elif missing and not request.kind and missing[-1] != SLASH:  # with a slash, a file is missing too
                is_below = (request.settings.root + path + b"/").startswith(missing + b"/")
                if is_below and path[-1] != _NEWLINE and _as_seen(path) == path:
                    return
        self._guard(request, sent)

    def _guard(self, request: Pass, sent: Scope) -> None:
        outcome, app = request.outcome, request.client.app
        _, mounts, is_plain = self._mounts.get(id(app)) or self._discover(app, sent)
        if is_plain:
            self.plain_app, self._root_only_app = app, _NO_APPLICATION if mounts else app
        if outcome.action not in ("pass", "rewrite"):
            return
        if request.path[-1:] == b"\n":
            _guard_final_newline(request, sent)
        if (is_plain and not (mounts or self._roots)) or sent["type"] != "http" or request.path == b"*":
            return
        path, is_untidy, is_respelt = request.path, False, False
        if outcome.is_doubtful:
            path = _as_seen(path)
            is_untidy = path[-1:] == b"/" or path != request.path or path.find(b"//") >= 0
            if request.client.plain_path is None and request.uri == path and not request.restarts:
                is_respelt = self._loaded.may_refuse and request.client.sent_target != escape_path_upper(path)
        root = self._roots.get(request.settings.root)  # a route may send its files too
        names = root.own_names(request, path, is_untidy, is_respelt) if root else []
        if not is_plain and (aliased := request.kept(Aliased)):
            names = self._names_under(aliased, request, path)
        pages: list[tuple[FileServer, OwnName]] = []
        for server in mounts:
            for own in server.own_names(request, path, is_untidy, is_respelt):
                if own not in names:
                    names.append(own)
            if server.pages and self._loaded.may_refuse:
                pages += zip(repeat(server), server.pages_for(path))
        withheld = self._withheld(request, sent, names) if names else names
        if withheld or pages:
            outcome.screen, outcome.adds = Screen(sent, withheld, pages), True

    def _names_under(self, aliased: Aliased, request: Pass, path: bytes) -> list[OwnName]:
        """SiteFiles sends an alias's files, and minds their index pages itself, but not a disk's other spellings."""
        rest = aliased.name[len(aliased.top) :]
        if not (rest and path.endswith(rest)):
            return []
        found = self._server_for(aliased.top).own_names(request, rest, False, False)
        return [own._replace(path=path[: -len(rest)] + own.path) for own in found if own.path != rest]

    def _withheld(self, request: Pass, sent: Scope, names: list[OwnName]) -> list[OwnName]:
        return [own for own in names if self._must_stay_in(request, sent, own)]

    def _discover(self, app: object, sent: Scope) -> tuple[object, list[FileServer], bool]:
        """At the first request, since routes may be added after the middleware is made."""
        if not self._roots:
            self._roots = {root: FileServer(root) for root in self._loaded.roots()}
        mounts = list(mounted_in(app))
        if not mounts and router_behind(app) is None and "app_root_path" not in sent:
            mounts = list(mounted_in(sent.get("app")))  # a middleware in between hides what it wraps
        for server in mounts:
            for root in self._roots:
                server.meet(root)
        if len(self._roots) == 1 and all(server.root for server in self._loaded.servers):
            mounts = [server for server in mounts if not server.adds_nothing_to(*self._roots)]
        aliases = (self._server_for(top) for server in self._loaded.servers for top in server.aliased)
        found = app, mounts, all(server.is_plain for server in (*mounts, *self._roots.values(), *aliases))
        if app is not None or "app" not in sent:
            self._mounts.keep(id(app), found)
        return found

    def _must_stay_in(self, request: Pass, sent: Scope, own: OwnName) -> bool:
        """Refuses the request, or else says whether the response has to be watched for the file."""
        if own.way == "escapes":  # Apache lets it pass
            return twins.is_refused(twins.decided(twins.asked_for(request, sent, own.path)))
        if own.way == "index":
            if Indexing.of(request) is not None and taker_of(request).is_site_files_or_nobody:
                return False  # no index page is sent but the one that the module dir has chosen
            if not self._loaded.may_refuse:
                return False
            twin = twins.decided(twins.gone_on_to(request, sent, own.path))
            if not twins.is_refused(twin) or _is_sent_as_index(request, sent, own):
                return False
        else:
            twin = twins.decided(twins.asked_for(request, sent, own.path))
            if twins.arrives_at(twin, own.path):
                return False
            if own.way == "mount":
                twin = _judged_as_alias(request, sent, own, twin)
                if not twins.is_refused(twin):
                    return False
            elif not twins.is_refused(twin) or twin.refusal or _is_reached_on_purpose(request, sent, own):
                return True
        route = route_for(request, request.path)
        if route and not route.endswith(("/{path}", ":path}")):
            return True  # it has a route of its own, which is no file server
        status = 404 if own.way == "slash" else twin.outcome.status
        if status == 401:
            request.outcome.challenges, request.outcome.adds = twin.outcome.challenges, True
        raise _refusal(request, twin, status, f"it leads to the file {printable(own.path[:200])}, which is refused")


def _as_seen(path: bytes) -> bytes:
    """The application sees a byte that is not UTF-8 as U+FFFD, which a name may hold."""
    return path if path.isascii() else path.decode("utf-8", "replace").encode()


def _is_reached_on_purpose(request: Pass, sent: Scope, own: OwnName) -> bool:
    """A script may be hidden from clients, while a rule rewrites to index.php/."""
    if request.outcome.path is None or not request.outcome.applied:
        return False
    twin = twins.gone_on_to(request, sent, own.path)
    twin.ended, twin.restarts = request.ended, request.restarts
    return not twins.is_refused(twins.decided(twin))


def _is_sent_as_index(request: Pass, sent: Scope, own: OwnName) -> bool:
    """A closed folder that a rule opens under another URL: Apache looks for the index page under that URL."""
    if request.outcome.path is None or request.uri == request.path:
        return False
    if not twins.is_refused(twins.decided(twins.gone_on_to(request, sent, request.path))):
        return False
    by_name = twins.gone_on_to(request, sent, request.uri.rstrip(b"/") + b"/index.html")
    return twins.arrives_at(twins.decided(by_name), own.path)


def _judged_as_alias(request: Pass, sent: Scope, own: OwnName, by_url: Pass) -> Pass:
    """Where a folder's usual URLs lead elsewhere, or are all closed, only the guards on the file itself count."""
    if twins.is_refused(by_url):
        neighbour = twins.decided(twins.asked_for(request, sent, own.mount + b"any-name"))
        if not twins.is_refused(neighbour):
            return by_url
    by_file = twins.asked_for(request, sent, request.path)
    by_file.settings = request.settings
    if isinstance(by_file.site, HttpdSite):
        found = by_file.site.look_ahead(by_file, request.settings.root + own.path, is_file=True)
        by_file.outcome.status, by_file.last_line = found.status, found.last_line
    return by_file


def _guard_final_newline(request: Pass, sent: Scope) -> None:
    """Starlette routes /x%0A to /x, so what is refused without its final newline is refused with it."""
    path, raw_path = request.outcome.path or "", request.outcome.raw_path
    if sent["path"].endswith("\n"):
        path, raw_path = sent["path"], sent.get("raw_path")
    raw_path = raw_path[:-3] if raw_path and raw_path[-3:].lower() == b"%0a" else None
    twin = request.twin({**sent, "path": path[:-1], "raw_path": raw_path})
    try:
        status = request.site.decide(twin).status
    except Refusal as refusal:
        status = refusal.status if refusal.status >= 500 else 0  # no rule forbade it
    if status == 401:
        request.outcome.challenges, request.outcome.adds = twin.outcome.challenges, True
    if status >= 400:
        raise _refusal(request, twin, status, "the path is refused without its final newline")


def _refusal(request: Pass, twin: Pass, status: int, reason: str) -> Refusal:
    """The line that refused the twin is the one that answers this request."""
    if twin.last_line is not None:
        request.outcome.applied += (twin.last_line,)
    return Refusal(status, reason, twin.last_line)
