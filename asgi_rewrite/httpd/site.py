"""The order of Apache's work on a request. What is done at each stage is for the modules to say."""

from __future__ import annotations

from collections.abc import Sequence

from ..base.interrupts import Failure, Refusal
from ..base.urls import (
    HASH,
    QUESTION_MARK,
    decode_target,
    escape_path,
    has_bad_escape,
    is_plain,
    normalise,
    split_query,
    with_query,
)
from ..request.answers import hand_over
from ..request.outcome import Outcome
from ..request.passes import Aliased, Pass
from .layer import Layer, idle
from .modules.proxy_sections import for_upstream
from .modules.upstream import proxied
from .servers import Server, VirtualHosts

_LONGEST_SHOWN = 120


class HttpdSite:
    def __init__(self, main: Server, virtual_hosts: Sequence[Server]) -> None:
        self.main = main
        self._virtual_hosts = VirtualHosts(virtual_hosts) if virtual_hosts else None

    def server_for(self, request: Pass) -> Server:
        server = (self._virtual_hosts and self._virtual_hosts.choose(request)) or self.main
        if server.origin is not None and request.trace is not None and request.parent is None:
            request.trace.note(request, f"{server.origin.text} applies", server.origin)
        return server

    def decide(self, request: Pass) -> Outcome:
        server = self.main if self._virtual_hosts is None else self.server_for(request)
        request.settings = server.settings
        if request.plain is None and request.target == b"*" and not server.takes_any_uri:
            return hand_over(request, b"*")
        return self.run_pass(request, server) or self._restarted(request, server)

    def _restarted(self, request: Pass, server: Server) -> Outcome:
        visited: list[tuple[bytes, bytes | None]] = []
        while True:
            # The result is parsed as a URL, so it is decoded again and cut at a #.
            target, query = request.next_target or b"", request.query
            if (target is not request.plain and (HASH in target or QUESTION_MARK in target)) or (
                query and HASH in query
            ):
                target, query = split_query(target if query is None else target + b"?" + query)
                request.query = query
            request.restart(target)
            if answer := self.run_pass(request, server):
                return answer
            visited.append((target, query))
            request.check_time()
            if request.restarts >= server.settings.restarts:
                raise _loop(request, [(request.client.sent_target, request.client.query), *visited])

    def run_pass(self, request: Pass, server: Server) -> Outcome | None:
        """None asks for another pass, at `request.next_target`."""
        path = request.target
        if path is request.plain and not server.begins_with_work and request.trace is None:
            layer = request.layer = server.defaults
            request.uri = request.path = path
        else:
            layer = self.begin(request, server)
        if (translate := layer.translate) is not idle:
            if answer := translate(request):
                return answer
            if request.last_line is not None:
                if request.proxied:  # there is no file, so only <Proxy>, <Location> and <If> guard it
                    layer = server.located(request, for_upstream(request, server.defaults))
                    return layer.steps(request) or (proxied(request) if request.proxied else None)
                if request.path is not request.plain:
                    request.path = contained(request, request.path)
                if request.notes is not None and Aliased in request.notes:
                    server = server.under_alias
        if server.has_sections:
            layer = server.find_sections(request, request.path)
        elif layer.acts:
            request.filename = server.settings.root + request.path
        if (steps := layer.steps) is not idle and (answer := steps(request)):
            return answer
        if request.last_line is not None:
            if request.next_target is not None:
                return None
            if request.proxied:
                return proxied(request)
        return hand_over(request, request.path)

    def begin(self, request: Pass, server: Server) -> Layer:
        """Decodes the path, and gives the sections that apply before there is a file."""
        layer = request.layer = server.defaults
        path = request.target
        if request.trace is not None:
            request.trace.begin_pass(request, request.restarts + 1, path, request.query)
        if layer.arrive is not idle and request.parent is None:
            request.uri = b"/" + path.lstrip(b"/")
            layer.arrive(request)
        client = request.client
        if path is client.sent_target and client.plain_path is not None:
            path = request.plain = client.plain_path
        elif path is not request.plain:
            request.uri, settings = b"", server.settings
            unescaped = client.routed_path if path is client.sent_target else None
            path = decode_target(path, settings.encoded_slashes, settings.merge_slashes, unescaped)
        request.uri = request.path = path
        return server.located(request, layer) if server.locates_early else layer

    def run_sections(self, request: Pass, server: Server, path: bytes) -> Outcome | None:
        """For a look-ahead at a file, which has no URL to translate."""
        answer = server.find_sections(request, path).steps(request)
        return answer or (proxied(request) if request.proxied else None)

    def look_ahead(self, request: Pass, target: bytes, *, is_file: bool) -> Pass:
        if is_file:
            child = request.subrequest(b"", None)
        else:
            target, query = split_query(target)
            if not target.startswith(b"/"):
                target = escape_path(request.uri.rpartition(b"/")[0]) + b"/" + target
            child = request.subrequest(target, query)
            child.plain = target if is_plain(target) else None
        if request.parent is not None or request.restarts or request.client.budget is not None:  # else no limit is near
            if request.depth >= request.settings.look_ahead_depth or request.main.restarts >= request.settings.restarts:
                child.status = 500
                return child
            request.time_left()
        server = self.main if self._virtual_hosts is None else self.server_for(child)
        child.settings = server.settings
        try:
            answer = self._look_at_file(child, server, target) if is_file else self.run_pass(child, server)
            child.status = (answer and answer.status) or 200
            if answer is None and child.next_target is not None:
                child.filename = b"redirect:" + child.next_target
        except Failure:
            raise
        except Refusal as refusal:
            child.status, child.refusal = refusal.status, refusal.with_traceback(None)
        return child

    def _look_at_file(self, child: Pass, server: Server, name: bytes) -> Outcome | None:
        if child.trace is not None:
            child.trace.begin_pass(child, 1, name, None)
        parent = child.parent or child
        beside = parent.filename.rpartition(b"/")[0] + b"/"
        name = child.filename = normalise(name if name.startswith(b"/") else beside + name)[0]
        if name.rpartition(b"/")[0] + b"/" == beside != name and parent.uri:
            child.uri = parent.uri.rpartition(b"/")[0] + b"/" + name[len(beside) :]
        if has_bad_escape(name):
            raise Refusal(400, "Apache decodes the name of a file that it looks ahead at")
        root = server.settings.root
        if child.without_root(name) == name:
            return None  # outside the document root there is nothing to ask but the disk
        path = child.path = name[len(root) :]
        if server.has_sections:
            return self.run_sections(child, server, path)
        while path.count(b"/") > 1 and child.stat(root + path) is None and not _is_folder_above(child, root + path):
            path = path.rpartition(b"/")[0]
        child.filename = root + path
        return None


def _is_folder_above(request: Pass, name: bytes) -> bool:
    return request.stat(name.rpartition(b"/")[0] + b"/") is not None


def contained(request: Pass, path: bytes) -> bytes:
    path, climbed = normalise(path, merge_slashes=request.settings.merge_slashes or request.last_change is not None)
    if climbed:
        raise Refusal(403, "the rewritten path climbs above the root", request.last_line)
    return path


def _loop(request: Pass, visited: list[tuple[bytes, bytes | None]]) -> Refusal:
    way = " -> ".join(with_query(*step)[:_LONGEST_SHOWN] for step in visited[:20])
    return Refusal(
        500,
        f"rewrite loop: {way}. After [L], the rules of a folder run again on the result; [END] stops that",
        request.last_line,
    )
