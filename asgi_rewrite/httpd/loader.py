"""From a configuration to a site."""

from __future__ import annotations

import os
from collections.abc import Container, Mapping
from dataclasses import replace
from pathlib import Path
from typing import ClassVar

from ..base.problems import Invalid, Origin
from ..base.urls import to_bytes
from ..config.preprocess import Preprocessor
from ..config.report import Report
from ..config.text import Source, read_source
from ..config.tree import Directive
from ..maps.base import RewriteMap
from ..maps.declared import declared_map
from ..maps.handle import MapHandle
from ..request.settings import Settings
from ..rules import traps
from ..rules.compiler import Compiler
from ..syntax.wildcard import has_wildcard, wildcard
from . import blocks, directives
from .access_files import AccessFiles
from .draft import Draft, Place, ServerDraft
from .folders import Folders
from .front_controller import FrontController
from .layer import NO_RULES, Layer, Rewriting, merge
from .loading import Listing, Loaded, Options
from .reader import Entry, Reader
from .sections import Section
from .servers import Server
from .shortcut import Shortcut
from .site import HttpdSite


class Loader:
    table: ClassVar[Mapping[str, Entry]] = directives.TABLE | blocks.TABLE
    compiler_class: ClassVar[type[Compiler]] = Compiler
    site_class: ClassVar[type[HttpdSite]] = HttpdSite

    def __init__(self, options: Options, report: Report) -> None:
        self.options = options
        self.report = report
        self.defined: dict[str, str | None] = {}
        self.map_names = set(options.maps)
        self.loaded = Loaded(report)
        self.reader = Reader(self.table, self.compiler_class(), report, self.loaded.tracing)
        self.files = AccessFiles(self._compile_access_file, self.loaded.folder_report)

    def load(self) -> Loaded:
        main = Draft(Place.MAIN, ServerDraft())
        if source := self.options.server_source(self.report):
            self._read(source, self.reader, main)
        if self.options.root is not None:
            main.server.given["root"] = self.options.root
        drafts = [main, *self.reader.virtual_hosts]
        for draft in drafts:
            self._build_maps(draft, main)
        main_layer = self.reader.finish(main)
        servers = [self._server(main, main_layer, None)]
        servers += (self._server(draft, self.reader.finish(draft), (main, main_layer)) for draft in drafts[1:])
        by_draft = {id(draft.server): server for draft, server in zip(drafts, servers, strict=True)}
        for draft in self.reader.finished:
            settings = by_draft[id(draft.server)].settings
            self._inspect(draft, self.report, settings, settings.maps)
        self.loaded.servers += (server.settings for server in servers)
        site = self.loaded.site = self.site_class(servers[0], servers[1:])
        if type(site) is HttpdSite and not self.loaded.tracing.level:
            shortcut = Shortcut(site, servers, site.server_for)
            self.loaded.shortcut = shortcut.answer if shortcut.is_useful else None
            only, *others = servers
            if only.folders and only.has_only_folders and not (others or only.env_rules or only.folder_patterns):
                self.loaded.front_controller = FrontController(site, only, only.folders).decide
        self._scan(servers)
        self.reader.compiler.forget()
        self.reader.finished.clear()
        return self.loaded

    def _read(self, source: Source, reader: Reader, draft: Draft) -> None:
        preprocessor = Preprocessor(reader.report, self.defined, reader.knows, in_htaccess=draft.in_htaccess)
        reader.read(self.arranged(preprocessor.read(self.decoded(source, reader.report))), draft)

    def decoded(self, source: Source, report: Report) -> Source:
        return source

    def arranged(self, lines: list[Directive]) -> list[Directive]:
        return lines

    def make_map(self, line: Directive, draft: Draft, report: Report) -> RewriteMap:
        return declared_map(line, draft.server.connection, report)

    def _build_maps(self, draft: Draft, main: Draft, report: Report | None = None) -> None:
        """After everything is read, since DBDParams may follow the map that needs it."""
        report = report or self.report
        draft.server.connection.inherit(main.server.connection)
        for name, line in draft.server.declared_maps.items():
            self.map_names.add(name)
            if name in self.options.maps:
                continue
            try:
                draft.maps[name] = MapHandle(name, self.make_map(line, draft, report), self.options.map_timeout)
            except Invalid as problem:
                report.error(line.origin, problem)
                draft.maps[name] = MapHandle(name, _Unusable(), 0)
        if not draft.in_htaccess:
            self.loaded.maps += draft.maps.values()

    def _server(self, draft: Draft, own: Layer, main: tuple[Draft, Layer] | None) -> Server:
        inherited = main[0].server if main else ServerDraft()
        layer = merge(main[1], own) if main else own
        # A virtual host with no Rewrite* line runs no rules, not even inherited ones.
        rewriting = layer.rewriting if own.rewriting else None
        if rewriting is not None and rewriting.engine is None and not rewriting.rules.rules:
            rewriting = None
        given = inherited.given | draft.server.given
        settings = Settings(
            aliases=tuple(to_bytes(name) for name in draft.server.aliases if not has_wildcard(name)),
            wildcard_aliases=tuple(wildcard(name) for name in draft.server.aliases if has_wildcard(name)),
            maps={**(layer.rewriting.maps if layer.rewriting else {}), **self.options.maps},
            **given,
        )
        state = layer.rewriting or Rewriting()
        defaults = replace(layer, rewriting=replace(state, rules=NO_RULES, maps={}), redirects=(), env_rules=())
        reads_files = self.options.reads_access_files
        directories = [*inherited.directories, *draft.server.directories]
        folders = None
        if settings.root and (
            reads_files
            or directories
            or defaults.files
            or defaults.branches
            or draft.server.locations
            or inherited.locations
        ):
            plain = [section for section in directories if not section.is_regex]
            names = settings.access_files if self.options.access_file is None else (self.options.access_file.name,)
            folders = Folders(
                settings.root, defaults, plain, self.files if reads_files else None, names, self.options.htaccess
            )
        elif not settings.root and (main or not self.reader.virtual_hosts):
            self._without_root(directories, draft)
        return Server(
            settings,
            rewriting,
            layer.redirects,
            layer.env_rules,
            defaults,
            (*inherited.locations, *draft.server.locations),
            tuple(section for section in directories if section.is_regex),
            folders,
            draft.server.origin,
            draft.server.addresses,
            hides_ht_files=reads_files,
        )

    def _without_root(self, directories: list[Section], draft: Draft) -> None:
        fix = "pass document_root=, or write DocumentRoot"
        if self.options.htaccess and draft.place is Place.MAIN:
            self.report.error(Origin("htaccess=True"), Invalid("there is no document root to read files from", fix))
        for section in directories:
            layer = section.layer
            guards = layer.requirement or layer.host_access or layer.files or layer.branches
            problem = Invalid("this section needs a document root, or it never applies", fix)
            self.report.error(section.origin, problem, "error" if guards else "warning")

    def _inspect(self, draft: Draft, report: Report, settings: Settings, maps: Container[str]) -> None:
        traps.check_any(draft.rules, report, maps, has_root=bool(settings.root))
        self.check_context(draft, report)
        if self.files.starting is not None and (draft.rules or draft.redirects or draft.redirect_all):
            redirects = [*filter(None, [draft.redirect_all]), *draft.redirects]
            folder = draft.folder and draft.folder.removeprefix(settings.root)
            self.loaded.listings.append(Listing(draft.rules, redirects, folder, settings.name))

    def check_context(self, draft: Draft, report: Report) -> None:
        if draft.place in Place.SERVER and "allowanyuri" not in (draft.options or ()):
            traps.check_server_context(draft.rules, report)
        elif draft.place is Place.HTACCESS:
            traps.check_folder_context(draft.rules, report)

    def _compile_access_file(self, path: Path, root: bytes, report: Report) -> Layer:
        compiler = self.reader.compiler if self.files.starting is not None else self.compiler_class()
        compiler.pattern_options = self.reader.compiler.pattern_options
        reader = Reader(self.table, compiler, report)
        draft = Draft(
            Place.HTACCESS, ServerDraft(given={"root": root}), os.fsencode(path.parent) + b"/", in_htaccess=True
        )
        self._read(replace(read_source(path), name=self.options.name_of(path)), reader, draft)
        self._build_maps(draft, draft, report)
        layer = reader.finish(draft)
        for finished in reader.finished:
            self._inspect(finished, report, Settings(root=root), self.map_names)
        return layer

    def _scan(self, servers: list[Server]) -> None:
        reads_files = self.options.reads_access_files
        for server in servers:
            for folder in server.folders.scan() if server.folders and reads_files else ():
                own = folder.file and folder.file.layer.rewriting
                if own and own.rules.rules:
                    self.check_engine(own, folder.on_defaults.rewriting)
        self.files.starting = None
        if self.options.reload:
            self.files.keep_last_good = self.options.access_file

    def check_engine(self, own: Rewriting, merged: Rewriting | None) -> None:
        if merged is not None and merged.engine is None:
            message = "these rules never run: in a folder the engine starts off"
            self.loaded.folder_report.warn(own.rules.rules[0].origin, message, "add RewriteEngine On")


class _Unusable(RewriteMap):
    """Stands in for a map that did not load, so that its uses are not reported too."""

    async def lookup(self, key: str) -> str | None:
        raise RuntimeError("it did not load")
