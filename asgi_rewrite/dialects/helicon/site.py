"""Helicon's order: the server's rules, then each file from the root downwards, and again if the path changed."""

from __future__ import annotations

from dataclasses import replace

from ...base.urls import escape_invisible, escape_path_upper
from ...httpd import results
from ...httpd.folders import Folder
from ...httpd.layer import Layer
from ...httpd.modules.redirect import Redirects
from ...httpd.modules.redirect_table import RedirectTable
from ...httpd.modules.rewrite import Rewriting
from ...httpd.modules.upstream import proxied
from ...httpd.servers import Server
from ...httpd.site import HttpdSite, contained
from ...request.answers import hand_over
from ...request.outcome import Outcome
from ...request.passes import Pass
from ...request.settings import ProxySettings
from ...request.variables import sent_url
from .rule import HeliconFlags
from .state import State, state_of

_RERUNS = 10


class FirstTable(RedirectTable):
    """Hooks would run after the server's rules here, so the site asks it itself."""

    def hooks(self, layer: Layer) -> tuple[()]:
        return ()


class HeliconSite(HttpdSite):
    def run_pass(self, request: Pass, server: Server) -> Outcome | None:
        request.client.set_header(b"x-rewrite-url", escape_invisible(request.client.prefix + sent_url(request)))
        self.begin(request, server)
        if (table := server.defaults.get(FirstTable)) and (answer := table.source.consult(request)):
            return answer
        state = State(request.path, request.target)
        request.keep(State, state)
        for number in range(1, _RERUNS + 2):
            if request.trace is not None and number > 1:
                request.trace.begin_pass(request, number, state.raw_path, request.query)
            request.uri, request.last_change, request.settings = state.path, None, server.settings
            if server.rewriting is not None and (answer := self._run(request, server, server.rewriting, b"")):
                return answer
            if answer := server.defaults.translate(request):
                return answer
            if request.proxied:
                return self._proxy(request, server, ProxySettings())
            before = state.path
            layer = server.find_sections(request, before)
            if answer := layer.admit(request) or self._run_files(request, server, layer, request.deepest):
                return answer
            if state.path == before:
                break
            if (redirects := layer.get(Redirects)) and (answer := redirects.answer(request)):
                return answer
            state.is_rerun = True
        else:
            request.uri = state.path
            if answer := self.run_sections(request, server, state.path):
                return answer
        request.path, request.layer = state.path, layer
        if answer := layer.fix_up(request):
            return answer
        return hand_over(request, request.path) if request.next_target is None else None

    def run_sections(self, request: Pass, server: Server, path: bytes) -> Outcome | None:
        return server.find_sections(request, path).admit(request)

    def _run_files(self, request: Pass, server: Server, layer: Layer, deepest: Folder | None) -> Outcome | None:
        state, root = state_of(request), server.settings.root
        in_section = layer.get(Rewriting)
        if in_section is not None and deepest is not None and (in_folder := deepest.layer.get(Rewriting)):
            in_section = None if in_section.rules is in_folder.rules else in_section
        done = b""
        while deepest is not None and state.path.startswith(done):
            folder = _next_below(deepest, root + done, root + state.path)
            if folder is None:
                break
            done, before = folder.path[len(root) :] + b"/", state.path
            for rewriting in filter(None, (own.get(Rewriting) for own in folder.own)):
                if answer := self._run(request, server, rewriting, done):
                    return answer
            if state.path != before:
                server.find_sections(request, state.path)
                deepest = request.deepest
        return None if in_section is None else self._run(request, server, in_section, b"")

    def _run(self, request: Pass, server: Server, file: Rewriting, folder: bytes) -> Outcome | None:
        if file.maps and folder:
            request.settings = replace(request.settings, maps={**request.settings.maps, **file.maps})
        if file.engine is False or not file.rules.entries:
            return None
        state, old_query, found = state_of(request), request.query, (request.filename, request.path_info)
        state.folder, state.base = folder, folder if file.base is None else file.base
        request.filename, request.path_info = server.settings.root + state.path, b""
        file.rules.run(request)
        if answer := results.immediate_answer(request, old_query):
            return answer
        if request.proxied:
            flags = request.last_change and request.last_change.flags
            assert isinstance(flags, HeliconFlags)
            return self._proxy(request, server, ProxySettings(preserve_host=flags.keep_host, log_in=flags.log_in))
        if (path := contained(request, state.path)) != state.path:
            state.path, state.raw_path = path, escape_path_upper(path)
        request.filename, request.path_info = found
        return None

    def _proxy(self, request: Pass, server: Server, settings: ProxySettings) -> Outcome:
        return server.located(request, server.defaults).admit(request) or proxied(request, settings)


def _next_below(deepest: Folder, done: bytes, name: bytes) -> Folder | None:
    """The shallowest folder with directives that is deeper than `done` and holds the file `name`."""
    found = None
    folder: Folder | None = deepest
    while folder is not None and len(folder.path) >= len(done):
        if folder.own and name.startswith(folder.path + b"/"):
            found = folder
        folder = folder.parent
    return found
