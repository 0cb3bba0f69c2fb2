"""The order of Apache's work on a request."""

from __future__ import annotations

from collections.abc import Sequence

from ..base.interrupts import Failure, Refusal
from ..base.urls import HASH, QUESTION_MARK, decode_target, escape_path, has_bad_escape, normalise
from ..decision import Decision, hand_over, respond
from ..request.passes import Request
from ..trace import with_query
from . import results, sections
from .access import refused_by
from .folders import Folder
from .layer import Layer, Rewriting, merge
from .servers import HIDE_HT_FILES, Server, VirtualHosts

_LONGEST_SHOWN = 120


class HttpdSite:
    def __init__(self, main: Server, virtual_hosts: Sequence[Server]) -> None:
        self.main = main
        self._virtual_hosts = VirtualHosts(virtual_hosts) if virtual_hosts else None

    def server_for(self, request: Request) -> Server:
        server = (self._virtual_hosts and self._virtual_hosts.choose(request)) or self.main
        request.settings = server.settings
        if server.origin is not None and request.trace is not None and request.parent is None:
            request.trace.note(request, f"{server.origin.text} applies", server.origin)
        return server

    def decide(self, request: Request) -> Decision:
        server = self.server_for(request)
        if request.target == b"*" and not (server.rewriting and server.rewriting.has("allowanyuri")):
            return hand_over(request, b"*")
        visited: list[tuple[bytes, bytes | None]] = []
        while True:
            if request.trace is not None:
                request.trace.begin_pass(request, len(visited) + 1)
            began = request.target, request.query
            decision = self.run_pass(request, server)
            if decision is not None:
                return decision
            visited.append(began)
            if len(visited) > server.settings.restarts:
                raise _loop(request, visited)
            self._restart(request)

    def run_pass(self, request: Request, server: Server) -> Decision | None:
        """None asks for another pass, at `request.target`."""
        path = self.begin(request, server)
        if server.has_only_folders:
            return self.run_sections(request, server, path)
        layer = self.located(request, server, server.defaults) if server.has_url_sections else server.defaults

        rewriting = server.rewriting
        if rewriting is not None and not request.ended and not (layer.rewriting and layer.rewriting.engine is False):
            request.script_url = (request.restarts and request.env(b"REDIRECT_SCRIPT_URL")) or path
            request.filename = request.subject = path
            old_query = request.query
            rewriting.rules.run(request)
            if request.last_line is not None:
                if decision := results.immediate_answer(request, old_query):
                    return decision
                if request.proxied and not request.passed_through:
                    return self._proxy_from_server(request, server)
                path = self._path_after_server_rules(request)
        may_redirect = (server.redirects or layer.redirect_all) and (not request.last_change or request.passed_through)
        if may_redirect and (decision := self.redirected(request, layer, server)):
            return decision
        if request.last_line is not None:
            path = contained(request, path)
        if server.has_sections:
            return self.run_sections(request, server, path)
        if layer.fixed_env is not None:
            layer.fixed_env.apply(request)
        request.filename = server.settings.root + path
        return hand_over(request, path)

    def begin(self, request: Request, server: Server) -> bytes:
        """The server's SetEnvIf sees the path as it was sent; all else sees it decoded."""
        if server.env_rules and request.parent is None:
            request.uri = b"/" + request.target.lstrip(b"/")
            for env_rule in server.env_rules:
                env_rule.apply(request)
        request.uri = decode_target(request.target, server.settings.encoded_slashes, server.settings.merge_slashes)
        return request.uri

    def _path_after_server_rules(self, request: Request) -> bytes:
        if not request.passed_through:
            return request.url_path(request.filename)
        _check_pass_through(request)
        request.uri = request.filename
        return request.uri

    def _proxy_from_server(self, request: Request, server: Server) -> Decision:
        """Only <Location> and <If> guard it: there is no file."""
        layer = self.located(request, server, server.defaults)
        return (
            self.admit(request, layer)
            or self.redirected(request, layer)
            or results.proxied(request, results.upstream_url(request), layer)
        )

    def located(self, request: Request, server: Server, layer: Layer) -> Layer:
        if server.locations:
            layer = merge(layer, sections.covering(server.locations, request.uri, request))
        return sections.with_branches(layer, request) if layer.branches else layer

    def merged(self, request: Request, server: Server, path: bytes) -> tuple[Layer, Folder | None]:
        """Finds the path's file, and every section that applies to it."""
        folder, layer = None, server.defaults
        if server.folders is None:
            request.filename, request.path_info = server.settings.root + path, b""
        else:
            folder, request.filename, request.path_info, file = server.folders.find(path, unlikely=not request.restarts)
            request.stats = {request.filename: file}
            if folder.fault is not None:
                raise Refusal(500, "this file is broken, so its folder is closed", folder.fault)
            layer = folder.on_defaults
            if server.folder_patterns:
                found = sections.covering(server.folder_patterns, request.filename, request, folder.layer)
                layer = layer if found is folder.layer else merge(server.defaults, found)
        if server.hides_ht_files and request.filename.find(b"/.ht") >= 0:
            layer = merge(HIDE_HT_FILES, layer)
        if layer.files:
            layer = merge(layer, sections.covering(layer.files, request.filename.rpartition(b"/")[2], request))
        if layer.branches or server.locations:
            layer = self.located(request, server, layer)
        request.plain_folder = folder.path if folder and layer is folder.on_defaults else None
        return layer, folder

    def admit(self, request: Request, layer: Layer, last_folder: bytes | None = None) -> Decision | None:
        if request.parent is None:
            for env_rule in layer.env_rules:
                env_rule.apply(request)
        if layer.host_access is None and layer.requirement is None:
            return None
        # Apache does not ask again when a restart or look-ahead finds a real file in the same folder.
        same_folder = last_folder is not None and last_folder == request.plain_folder
        if same_folder and not request.path_info and request.stat(request.filename):
            return None
        origin = refused_by(request, layer.host_access, layer.requirement)
        if origin is None:
            return None
        if request.trace is not None:
            request.trace.note(request, f"access denied by {origin.text}", origin)
        return respond(request, 403)

    def redirected(self, request: Request, layer: Layer, server: Server | None = None) -> Decision | None:
        if layer.redirect_all is not None:
            return layer.redirect_all.answer(request)
        for redirects in layer.redirects if server is None else server.redirects:
            if decision := redirects.answer(request):
                return decision
        return None

    def run_sections(self, request: Request, server: Server, path: bytes) -> Decision | None:
        last_folder = (request.parent or request).plain_folder if request.restarts or request.parent else None
        layer, _ = self.merged(request, server, path)
        guarded = layer.env_rules or layer.requirement or layer.host_access
        if guarded and (decision := self.admit(request, layer, last_folder)):
            return decision
        filename, path_info, old_query = request.filename, request.path_info, request.query
        base = None
        request.last_change = request.last_line = None
        request.passed_through = False
        if layer.rewriting is not None and not request.ended and _applies(layer.rewriting, filename):
            request.folder, base = layer.rewriting.folder, layer.rewriting.base
            request.aim()
            request.names_file = request.subject[:1] == b"/"  # a section that is no folder sees the name on disk
            layer.rewriting.rules.run(request)
            if request.last_line is not None and (decision := results.immediate_answer(request, old_query, base)):
                return decision
        if request.passed_through:
            _check_pass_through(request)  # beyond that, [PT] in a folder is just [L]
        target = None if request.proxied or request.filename == filename else _next_target(request, base)
        if (layer.redirects or layer.redirect_all) and (decision := self.redirected(request, layer)):
            return decision
        if layer.fixed_env is not None:
            layer.fixed_env.apply(request, restarting=target is not None)
        if request.proxied:
            return results.proxied(request, results.upstream_url(request, base), layer)
        if target is None:
            return hand_over(request, path if request.path_info == path_info else request.current_path())
        request.target, request.filename = target, b"redirect:" + target  # which is what a look-ahead sees
        return None

    def _restart(self, request: Request) -> None:
        """Apache's internal redirect. The result is parsed as a URL, so it is decoded again and cut at a #."""
        url = request.target if request.query is None else request.target + b"?" + request.query
        if HASH in url or QUESTION_MARK in request.target:
            target, mark, query = url.partition(b"#")[0].partition(b"?")
            request.target, request.query = target, query if mark else None
        request.prefix_environment()
        request.restarts += 1
        request.filename = request.path_info = request.content_type = request.handler = b""
        request.folder = request.last_change = request.last_line = None
        request.status, request.passed_through, request.names_file = 0, False, False

    def look_ahead(self, request: Request, target: bytes, *, is_file: bool) -> Request:
        if is_file:
            child = request.subrequest(b"", None)
        else:
            target, mark, query = target.partition(b"#")[0].partition(b"?")
            if not target.startswith(b"/"):
                target = escape_path(request.uri.rpartition(b"/")[0]) + b"/" + target
            child = request.subrequest(target, query if mark else None)
        if request.depth >= request.settings.look_ahead_depth or request.main.restarts >= request.settings.restarts:
            child.status = 500
            return child
        request.time_left()
        server = self.server_for(child)
        if request.trace is not None:
            child.filename = target if is_file else b""
            request.trace.begin_pass(child, 1)
        try:
            decision = self._look_at_file(child, server, target) if is_file else self.run_pass(child, server)
            child.status = (decision and decision.status) or 200
        except Failure:
            raise
        except Refusal as refusal:
            child.status = refusal.status
        return child

    def _look_at_file(self, child: Request, server: Server, name: bytes) -> Decision | None:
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
        path = name[len(root) :]
        if server.has_sections:
            return self.run_sections(child, server, path)
        while path.count(b"/") > 1 and child.stat(root + path) is None and not _is_folder_above(child, root + path):
            path = path.rpartition(b"/")[0]
        child.filename = root + path
        return None


def _next_target(request: Request, base: bytes | None) -> bytes:
    name = request.filename
    if not name.startswith(b"/"):
        raise Refusal(400, "a relative substitution has no folder here; start it with /", request.last_line)
    if base is not None and name.startswith(request.folder or b"/"):
        return results.rebased(request, name, base)
    if base is not None and request.url_path(name) != name:
        reason = "under RewriteBase, a file name outside the folder has no URL; drop %{DOCUMENT_ROOT}"
        raise Refusal(400, reason, request.last_line)
    return request.url_path(name)


def _check_pass_through(request: Request) -> None:
    if not request.filename.startswith(b"/"):
        raise Refusal(400, "[PT] needs a path, but the rule made a URL", request.last_line)


def _is_folder_above(request: Request, name: bytes) -> bool:
    return request.stat(name.rpartition(b"/")[0] + b"/") is not None


def _applies(rewriting: Rewriting, filename: bytes) -> bool:
    if not rewriting.engine or rewriting.folder is None:
        return False
    return filename + b"/" != rewriting.folder or rewriting.has("allownoslash")


def contained(request: Request, path: bytes) -> bytes:
    path, climbed = normalise(path, merge_slashes=request.settings.merge_slashes or request.last_change is not None)
    if climbed:
        raise Refusal(403, "the rewritten path climbs above the root", request.last_line)
    return path


def _loop(request: Request, visited: list[tuple[bytes, bytes | None]]) -> Refusal:
    way = " -> ".join(with_query(*step)[:_LONGEST_SHOWN] for step in visited[:20])
    return Refusal(
        500,
        f"rewrite loop: {way}. After [L], the rules of a folder run again on the result; [END] stops that",
        request.last_line,
    )
