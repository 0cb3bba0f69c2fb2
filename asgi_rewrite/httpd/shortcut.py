"""A short way through the two commonest requests: one that no rule touches, and a plain redirect.

It uses the same index and the same compiled patterns as the full engine, but builds no Request. It takes only
paths that need no decoding or escaping, and only rules that have nothing but a pattern and a target. At the
first doubt it gives up, and the full engine starts over.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Final

from .. import limits
from ..base.interrupts import Refusal
from ..base.urls import PATH_SAFE, SLASH, VISIBLE
from ..request.passes import Reader, Request, Site
from ..request.variables import PLAIN
from ..rules.index import Index, Shelves
from ..rules.rule import URL, Rule
from ..rules.search import Search
from ..syntax.pcre.literals import searchable
from ..syntax.template import Group
from .environment import fill_in
from .redirects import Redirect, merged_uri, remainder
from .servers import Server

if TYPE_CHECKING:
    from starlette.types import Scope

Answer = tuple[int, bytes]  # status and Location
UNTOUCHED: Final[Answer] = (0, b"")

_Match = Callable[[bytes], Any]
# The status, a function from a path and the details to the target if the path matches, and those details.
_Plan = tuple[int, Callable[[bytes, Any], bytes | None], Any]
_List = tuple[Search, Shelves, Sequence[_Plan | None]]

LONGEST_PATH = 400
_HOST_AND_PATH = re.compile(rb"(?:https?://[a-z0-9.-]+(?::(?!80/|443/)[0-9]+)?)?/").match
_PATH_READERS: tuple[Reader, ...] = (URL, PLAIN["REQUEST_URI"], merged_uri)
_MOST_HOSTS = 1024
_MOST_TRIED = 8


def plain_path(scope: Scope) -> bytes | None:
    """The path, if neither it nor the query string needs decoding, escaping or refusing."""
    path: bytes = scope.get("raw_path") or b""
    text: str = scope["path"]
    if not 0 < len(path) <= LONGEST_PATH or path[0] != SLASH or path.strip(PATH_SAFE) or scope.get("root_path"):
        return None
    if "//" in text or "/." in text or path.decode() != text:
        return None
    query: bytes = scope.get("query_string", b"")
    return None if query and (len(query) > limits.QUERY_BYTES or query.strip(VISIBLE)) else path


class _Lane:
    """The lists of one server, by what their indexes look at."""

    def __init__(self) -> None:
        self.by_path: list[_List] = []
        self.by_host: list[Search] = []

    def add(self, index: Index | None, plans: Sequence[_Plan | None]) -> bool:
        if index is None or index.always:
            return False
        for subject, search, shelves in index.searches:
            if subject in _PATH_READERS:
                self.by_path.append((search, shelves, plans))
            elif subject is Request.host_header:
                self.by_host.append(search)
            else:
                return False
        return True


class Shortcut:
    def __init__(self, site: Site, servers: Sequence[Server], server_for: Callable[[Request], Server]) -> None:
        self._site = site
        self._server_for = server_for
        self._lanes = {server: _lane_of(server) for server in servers}
        only = self._lanes[servers[0]] if len(servers) == 1 else None
        self._for_every_host = only if only and not only.by_host else None
        self._by_host: dict[tuple[Any, ...], tuple[_Lane | None, bytes]] = {}
        self.is_useful = any(self._lanes.values())

    def answer(self, scope: Scope) -> Answer | None:
        """None leaves the request to the full engine."""
        path = plain_path(scope)
        if path is None:
            return None
        lane = self._for_every_host or self._host(scope)[0]
        if lane is None:
            return None
        text = b"\x02" + path.lower() + b"\x03"  # `searchable`, without the call
        found = None
        for entry in lane.by_path:
            if hits := entry[0](text, True):
                if found is not None or len(hits) > 1:
                    return None
                found, shelf = entry[2], entry[1][hits[0][0]]
        if found is None:
            return UNTOUCHED
        if not isinstance(shelf, tuple) or len(shelf) > _MOST_TRIED:
            return None
        for position in shelf:
            if (plan := found[position]) is None:
                return None
            status, target_of, details = plan
            if (url := target_of(path, details)) is not None:
                if url[0] == SLASH:
                    lane, base = self._host(scope)
                    url = base + url
                query = scope.get("query_string")
                return None if lane is None else (status, url + b"?" + query if query else url)
        return UNTOUCHED

    def _host(self, scope: Scope) -> tuple[_Lane | None, bytes]:
        """The lane and the base URL for a request's host, as the full engine works them out."""
        host = None
        for name, value in scope["headers"]:
            if name == b"host":
                if host is not None:
                    return None, b""
                host = value
        server = scope.get("server")
        key = host, scope.get("scheme"), tuple(server) if isinstance(server, list) else server
        known = self._by_host.get(key)
        if known is None:
            request = Request(scope, self._site)
            try:
                text = searchable(request.host_header())
                lane = self._lanes[self._server_for(request)]
            except Refusal:
                return None, b""
            if len(self._by_host) >= _MOST_HOSTS:
                self._by_host.clear()
            touched = lane is None or any(search(text, True) for search in lane.by_host)
            known = self._by_host[key] = None if touched else lane, request.base_url()
        return known


def _lane_of(server: Server) -> _Lane | None:
    if server.has_sections or server.env_rules or server.defaults.redirect_all:
        return None
    lane, rewriting, root = _Lane(), server.rewriting, server.settings.root
    if rewriting is not None and rewriting.engine is not False and (rules := rewriting.rules.rules):
        follows_chain = [False, *(rule.flags.chain for rule in rules)]
        plans = [
            None if chained else _rule_plan(rule, root) for rule, chained in zip(rules, follows_chain, strict=False)
        ]
        if not lane.add(rewriting.rules.index(), plans):
            return None
    for redirects in server.redirects:
        if not lane.add(redirects.index(), [_redirect_plan(redirect) for redirect in redirects.redirects]):
            return None
    return lane


def _rule_plan(rule: Rule, root: bytes) -> _Plan | None:
    flags, match = rule.flags, rule.pattern.quick_match(LONGEST_PATH)
    if rule.conditions or rule.effects or rule.negated or rule.target is None or match is None:
        return None
    if not (flags.redirect and (flags.last or flags.end)) or flags.proxy or flags.pass_through or flags.status == 304:
        return None
    pieces = rule.target.template.pieces
    if flags.escape_groups or rule.target.changes_query or not (pieces and isinstance(pieces[0], bytes)):
        return None
    parts: list[bytes | int] = []
    for piece in pieces:
        if isinstance(piece, Group) and not piece.of_condition and 0 < piece.number <= rule.pattern.group_count:
            parts.append(piece.number)
        elif isinstance(piece, bytes) and not piece.strip(PATH_SAFE):
            parts.append(piece)
        else:
            return None
    # The engine takes the document root off a target, so none may be able to start with it.
    start = _HOST_AND_PATH(pieces[0])
    if start is None or (root and (root.startswith(path := pieces[0][start.end() - 1 :]) or path.startswith(root))):
        return None
    longest = LONGEST_PATH + sum(len(part) if isinstance(part, bytes) else LONGEST_PATH for part in parts)
    return (flags.status, _fill, (rule.pattern.prefix, match, tuple(parts))) if longest < limits.URL_BYTES else None


def _fill(path: bytes, details: tuple[bytes, _Match, tuple[bytes | int, ...]]) -> bytes | None:
    prefix, match, parts = details
    found = match(path) if path.startswith(prefix) else None
    if found is None:
        return None
    url = b""
    for part in parts:
        url += part if isinstance(part, bytes) else found[part] or b""
    return url


def _redirect_plan(redirect: Redirect) -> _Plan | None:
    source, target = redirect.source, redirect.target
    if not isinstance(target, bytes) or target.strip(PATH_SAFE) or not _HOST_AND_PATH(target) or source is None:
        return None
    if redirect.status == 304:
        return None
    if isinstance(source, bytes):
        return redirect.status, _append_rest, (source, target)
    match = source.quick_match(LONGEST_PATH)
    return match and (redirect.status, _fill_match, (source.prefix, match, target))


def _append_rest(path: bytes, details: tuple[bytes, bytes]) -> bytes | None:
    source, target = details
    rest = remainder(path, source)
    return None if rest is None else target + rest


def _fill_match(path: bytes, details: tuple[bytes, _Match, bytes]) -> bytes | None:
    prefix, match, target = details
    found = match(path) if path.startswith(prefix) else None
    return found and fill_in(target, (found[0], *found.groups()))
