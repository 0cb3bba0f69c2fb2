"""Helicon's order: the server's rules, then each file from the root downwards, and again if the path changed."""

from __future__ import annotations

from dataclasses import replace

from ...base.urls import escape_invisible, escape_path_upper
from ...decision import Decision, hand_over
from ...httpd import results
from ...httpd.folders import Folder
from ...httpd.layer import Layer, Rewriting
from ...httpd.servers import Server
from ...httpd.site import HttpdSite, contained
from ...request.passes import Request
from ...request.settings import ProxySettings
from ...request.variables import sent_url
from .rule import HeliconFlags
from .state import State, state_of

_RERUNS = 10


class HeliconSite(HttpdSite):
    def run_pass(self, request: Request, server: Server) -> Decision:
        request.set_header(b"x-rewrite-url", escape_invisible(request.prefix + sent_url(request)))
        state = request.dialect_state = State(self.begin(request, server), request.target)
        for number in range(1, _RERUNS + 2):
            if request.trace is not None and number > 1:
                request.target = state.raw_path
                request.trace.begin_pass(request, number)
            request.uri, request.last_change, request.settings = state.path, None, server.settings
            if server.rewriting is not None and (decision := self._run(request, server, server.rewriting, b"")):
                return decision
            if request.last_change is None and (decision := self.redirected(request, server.defaults, server)):
                return decision
            before = state.path
            layer, folder = self.merged(request, server, before)
            decision = self.admit(request, layer) or self._run_files(request, server, layer, folder)
            if decision := decision or self.redirected(request, layer):
                return decision
            if state.path == before:
                break
            state.is_rerun = True
        else:
            request.uri = state.path
            if decision := self.run_sections(request, server, state.path):
                return decision
        if layer.fixed_env is not None:
            layer.fixed_env.apply(request)
        request.filename, request.path_info = server.settings.root + state.path, b""
        return hand_over(request, state.path)

    def run_sections(self, request: Request, server: Server, path: bytes) -> Decision | None:
        return self.admit(request, self.merged(request, server, path)[0])

    def _run_files(self, request: Request, server: Server, layer: Layer, deepest: Folder | None) -> Decision | None:
        state, root = state_of(request), server.settings.root
        in_section = layer.rewriting
        if in_section is not None and deepest is not None and deepest.layer.rewriting is not None:
            in_section = None if in_section.rules is deepest.layer.rewriting.rules else in_section
        done = b""
        while deepest is not None and state.path.startswith(done):
            folder = _next_below(deepest, root + done, root + state.path)
            if folder is None:
                break
            done, before = folder.path[len(root) :] + b"/", state.path
            for own in folder.own:
                if own.rewriting is not None and (decision := self._run(request, server, own.rewriting, done)):
                    return decision
            if state.path != before:
                deepest = self.merged(request, server, state.path)[1]
        return None if in_section is None else self._run(request, server, in_section, b"")

    def _run(self, request: Request, server: Server, file: Rewriting, folder: bytes) -> Decision | None:
        if file.maps and folder:
            request.settings = replace(request.settings, maps={**request.settings.maps, **file.maps})
        if file.engine is False or not file.rules.rules:
            return None
        state, old_query = state_of(request), request.query
        state.folder, state.base = folder, folder if file.base is None else file.base
        request.filename, request.path_info, request.subject = server.settings.root + state.path, b"", state.path
        file.rules.run(request)
        if decision := results.immediate_answer(request, old_query):
            return decision
        if request.proxied:
            return self._proxy(request, server)
        if (path := contained(request, state.path)) != state.path:
            state.path, state.raw_path = path, escape_path_upper(path)
        return None

    def _proxy(self, request: Request, server: Server) -> Decision:
        flags = request.last_change and request.last_change.flags
        assert isinstance(flags, HeliconFlags)
        layer = self.located(request, server, server.defaults)
        settings = ProxySettings(preserve_host=flags.keep_host, log_in=flags.log_in)
        return self.admit(request, layer) or results.proxied(request, results.upstream_url(request), layer, settings)


def _next_below(deepest: Folder, done: bytes, name: bytes) -> Folder | None:
    """The shallowest folder with directives that is deeper than `done` and holds the file `name`."""
    found = None
    folder: Folder | None = deepest
    while folder is not None and len(folder.path) >= len(done):
        if folder.own and name.startswith(folder.path + b"/"):
            found = folder
        folder = folder.parent
    return found
