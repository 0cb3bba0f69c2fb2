"""From a configuration to a site."""

from __future__ import annotations

import os
from collections.abc import Container, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import ClassVar

from ..base.disk import disk_for, name_on_disk
from ..base.problems import Invalid, Origin
from ..base.urls import to_bytes, to_text
from ..config.macros import Macros
from ..config.preprocess import Preprocessor
from ..config.report import Report
from ..config.text import Source, read_source
from ..config.tree import Directive
from ..maps.base import RewriteMap
from ..maps.declared import declared_map
from ..maps.handle import MapHandle
from ..request.journal import Trust
from ..request.settings import Settings
from ..request.variables import REQUEST_URI
from ..rules import traps
from ..rules.compiler import Compiler
from ..syntax.wildcard import has_wildcard, wildcard
from ..tables import sources
from . import modules
from .access_files import AccessFiles, Compiled
from .draft import Draft, Place, ServerDraft
from .folders import AliasedFolders, Folders
from .layer import Layer, merge
from .loading import Listing, Loaded, Options
from .modules.dir import Indexing
from .modules.env import FixedVariables
from .modules.errors import ErrorDocuments
from .modules.mime import Extensions
from .modules.options import Links
from .modules.redirect import Redirects, ServerRedirects
from .modules.redirect_table import RedirectTable
from .modules.rewrite import NO_RULES, Rewriting, ServerRules
from .modules.setenvif import SectionVariables, ServerVariables
from .overrides import Allowed, Overrides
from .reader import Entry, Reader
from .scripts import Scripts
from .sections import FILE_NAME, listed
from .servers import HIDING_HT_FILES, Server
from .site import HttpdSite
from .unguarded.addresses import check_addresses
from .unguarded.folders import ROOT_FIX
from .unguarded.moving import with_moved_sections
from .unguarded.review import review

_REFUSE_ONLY_BY_STATUS = {
    Rewriting,
    Redirects,
    ServerRedirects,
    Overrides,
    Indexing,
    Extensions,
    ErrorDocuments,
    Scripts,
    FixedVariables,
    SectionVariables,
    ServerVariables,
}


class Loader:
    own_table: ClassVar[Mapping[str, Entry]] = {}  # a dialect's directives
    compiler_class: ClassVar[type[Compiler]] = Compiler
    site_class: ClassVar[type[HttpdSite]] = HttpdSite
    table_part: ClassVar[type[RedirectTable]] = RedirectTable

    def __init__(self, options: Options, report: Report) -> None:
        self.options = options
        self.report = report
        self.defined: dict[str, str | None] = {}
        self.map_names = set(options.maps)
        self.echoing_maps: set[str] = set()
        self.loaded = Loaded(report)
        self.table = {**modules.table_for(options.modules), **self.own_table}
        self.server_text: Preprocessor | None = None
        self.server_lines: list[Directive] = []
        self.skipped_remote_ip: Origin | None = None
        self.reader = Reader(self.table, self.compiler_class(), report, self.loaded.tracing)
        self.reader.compiler.expression_variables = modules.expression_variables(options.modules)
        self.files = AccessFiles(self._compile_access_file, self.loaded.folder_report)

    def load(self) -> Loaded:
        main = Draft(Place.MAIN, ServerDraft(root_is_replaced=self.options.root is not None))
        if source := self.options.server_source(self.report):
            self.server_text = self._read(source, self.reader, main)
        if self.options.root is not None:
            main.server.given["root"] = self.options.root
        if "dir" in self.options.modules:
            main.part(Indexing)  # it has work to do where no line is written
        if "mime" in self.options.modules:
            main.part(Extensions)  # a removal takes effect only when it is merged onto something
        drafts = [main, *self.reader.virtual_hosts]
        for draft in drafts:
            self._build_maps(draft, main)
        self.skipped_remote_ip = review(self.server_lines, [own.server for own in drafts], self.options, self.report)
        self.server_lines = []  # before the lists are compiled, which can then use that memory
        main_layer = self.reader.finish(main)
        servers = [self._server(main, main_layer, None)]
        servers += (self._server(draft, self.reader.finish(draft), (main, main_layer)) for draft in drafts[1:])
        by_draft = {id(draft.server): server for draft, server in zip(drafts, servers, strict=True)}
        for draft in self.reader.finished:
            settings = by_draft[id(draft.server)].settings
            self._inspect(draft, self.report, settings.root, settings.name, settings.maps)
        self.loaded.virtual_hosts += servers[1:]
        self.loaded.servers += (server.settings for server in servers)
        self.loaded.make_site = partial(self._site, servers)
        self._scan(servers)
        self.loaded.lines += _lines(self.reader.finished)
        if self.options.reads_access_files:
            self.loaded.lines.append(HIDING_HT_FILES)
            self.loaded.access_files = self.files
            self.loaded.trees += _trees(servers)
        self.reader.compiler.forget()
        self.reader.finished.clear()
        return self.loaded

    @classmethod
    def _site(cls, servers: list[Server], table: sources.Source | None) -> HttpdSite:
        if table is not None:
            servers = [
                replace(server, defaults=server.defaults.with_parts(cls.table_part(table))) for server in servers
            ]
        return cls.site_class(servers[0], servers[1:])

    def _read(self, source: Source, reader: Reader, draft: Draft, macros: Macros | None = None) -> Preprocessor:
        preprocessor = Preprocessor(
            reader.report,
            self.defined,
            reader.knows,
            in_htaccess=draft.in_htaccess,
            modules=self.options.modules,
            outer=self.server_text,
            macros=macros,
        )
        lines = self.arranged(preprocessor.read(self.decoded(source, reader.report)))
        if draft.in_htaccess:
            check_addresses(lines, self.skipped_remote_ip, reader.report)
        else:
            root = self.options.root
            lines = self.server_lines = with_moved_sections(lines, to_text(root), self.report) if root else lines
        reader.read(lines, draft)
        return preprocessor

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
        maps = draft.parts.get(Rewriting, Rewriting()).maps
        for name, line in draft.server.declared_maps.items():
            self.map_names.add(name)
            if name in self.options.maps:
                continue
            try:
                maps[name] = MapHandle(name, self.make_map(line, draft, report), self.options.map_timeout, line.origin)
            except Invalid as problem:
                report.error(line.origin, problem)
                maps[name] = MapHandle(name, _Unusable(), 0)
        self.echoing_maps.update(name for name, handle in maps.items() if handle.trust is Trust.KEY)
        if not draft.in_htaccess:
            self.loaded.maps += maps.values()

    def _server(self, draft: Draft, own: Layer, main: tuple[Draft, Layer] | None) -> Server:
        inherited = main[0].server if main else ServerDraft()
        layer = merge(main[1], own) if main else own
        merged = layer.get(Rewriting) or Rewriting()
        # A virtual host with no Rewrite* line runs no rules, not even inherited ones.
        rewriting = merged if own.get(Rewriting) and (merged.engine is not None or merged.rules.entries) else None
        given = inherited.given | draft.server.given
        tops = inherited.alias_tops | draft.server.alias_tops
        settings = Settings(
            aliased=tuple(top for top, is_named in tops.items() if is_named),
            aliases=tuple(to_bytes(name) for name in draft.server.aliases if not has_wildcard(name)),
            wildcard_aliases=tuple(wildcard(name) for name in draft.server.aliases if has_wildcard(name)),
            maps={**merged.maps, **self.options.maps},
            disk=disk_for(given.get("root", b"")),
            **given,
        )
        defaults = layer.with_parts(replace(merged, rules=NO_RULES, maps={}), *self.server_rules(rewriting))
        directories = [*inherited.directories, *draft.server.directories]
        locations = [*inherited.locations, *draft.server.locations]
        reads_files, plain = (
            self.options.reads_access_files,
            [section for section in directories if not section.is_regex],
        )
        names = settings.access_files if self.options.access_file is None else (self.options.access_file.name,)
        alone = not locations and len(plain) == len(directories)
        files, has_modules = self.files if reads_files else None, bool(self.options.modules)
        folders = Folders(settings, defaults, plain, files, names, self.options.htaccess, alone, has_modules)
        has_sections = directories or locations or defaults.files or defaults.branches
        walks = settings.root and (reads_files or has_sections or defaults.get(Indexing) or defaults.get(Links))
        if not settings.root and self.options.htaccess and not self.reader.virtual_hosts:
            problem = Invalid("there is no document root to read files from", ROOT_FIX)
            self.report.error(Origin("htaccess=True"), problem)
        if tops and self.site_class is not HttpdSite:
            self.report.error(Origin("modules"), Invalid("Alias needs the apache dialect"))
        return Server(
            settings,
            rewriting,
            defaults,
            listed(locations, REQUEST_URI),
            listed([section for section in directories if section.is_regex], FILE_NAME),
            folders if walks else None,
            draft.server.origin,
            draft.server.addresses,
            hides_ht_files=reads_files,
            aliased_folders=AliasedFolders(folders, tops) if tops else None,
        )

    def server_rules(self, rewriting: Rewriting | None) -> list[ServerRules]:
        return [] if rewriting is None else [ServerRules(rewriting)]

    def _inspect(self, draft: Draft, report: Report, root: bytes, host: bytes, maps: Container[str]) -> None:
        rewriting: Rewriting = draft.parts.get(Rewriting) or Rewriting()
        traps.check_leftover(rewriting.waiting, report)
        traps.check_any(rewriting.listed, report, maps, has_root=bool(root))
        traps.check_upstreams(rewriting.listed, report, self.echoing_maps)
        self.check_context(rewriting, draft.place, report)
        own: Redirects = draft.parts.get(Redirects) or draft.parts.get(ServerRedirects) or Redirects()
        redirects = [*filter(None, [own.whole]), *own.listed]
        statuses = [*(rule.flags.status for rule in rewriting.listed), *(redirect.status for redirect in redirects)]
        if max(statuses, default=0) >= 400 or draft.parts.keys() - _REFUSE_ONLY_BY_STATUS:
            self.loaded.refusing.add(draft.folder)
        if self.files.starting is not None and (rewriting.listed or redirects):
            folder = draft.folder and draft.folder.removeprefix(root)
            programs = [rewriting.rules, *own.lists]
            port = next((port for _, port in draft.server.addresses), 0)
            listing = Listing(rewriting.listed, redirects, folder, host, programs, draft.place, port)
            self.loaded.listings.append(listing)

    def check_context(self, rewriting: Rewriting, place: Place, report: Report) -> None:
        if place in Place.SERVER and not rewriting.has("allowanyuri"):
            traps.check_server_context(rewriting.listed, report)
        elif place is Place.HTACCESS:
            traps.check_folder_context(rewriting.listed, report)

    def _compile_access_file(
        self, path: Path, root: bytes, allowed: Allowed | None, macros: Macros | None, report: Report
    ) -> Compiled:
        compiler = self.reader.compiler if self.files.starting is not None else self.compiler_class()
        compiler.pattern_options, compiler.in_htaccess = self.reader.compiler.pattern_options, True
        compiler.expression_variables = self.reader.compiler.expression_variables
        reader = Reader(self.table, compiler, report, allowed=allowed, has_server=self.server_text is not None)
        folder = name_on_disk(path.parent) + b"/"
        draft = Draft(Place.HTACCESS, ServerDraft(given={"root": root}), folder, in_htaccess=True)
        text = self._read(read_source(path, self.options.name_of(path)), reader, draft, macros)
        self._build_maps(draft, draft, report)
        layer = reader.finish(draft)
        for finished in reader.finished:
            self._inspect(finished, report, name_on_disk(os.fsdecode(root)), b"", self.map_names)
        return layer, _lines(reader.finished), text.macros_for_subfolders()

    def _scan(self, servers: list[Server]) -> None:
        reads_files = self.options.reads_access_files
        for tree in _trees(servers) if reads_files else ():
            for folder in tree.scan():
                own = folder.file and folder.file.layer.get(Rewriting)
                if own and own.listed:
                    self.check_engine(own, folder.on_defaults.get(Rewriting))
        self.files.starting = None
        if self.options.reload:
            self.files.keep_last_good = self.options.access_file

    def check_engine(self, own: Rewriting, merged: Rewriting | None) -> None:
        if merged is not None and merged.engine is None:
            message = "these rules never run: in a folder the engine starts off"
            self.loaded.folder_report.warn(own.listed[0].origin, message, "add RewriteEngine On", name="engine-off")


def _trees(servers: list[Server]) -> list[Folders]:
    return [tree for server in servers for tree in (server.folders, server.aliased_folders) if tree]


def _lines(drafts: list[Draft]) -> list[Origin]:
    return sorted([line for draft in drafts for part in draft.parts.values() for line in part.lines()])


class _Unusable(RewriteMap):
    """Stands in for a map that did not load, so that its uses are not reported too."""

    async def lookup(self, key: str) -> str | None:
        raise RuntimeError("it did not load")
