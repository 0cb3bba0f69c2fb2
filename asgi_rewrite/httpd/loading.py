"""What goes into a dialect's loader, and what comes out."""

from __future__ import annotations

import copy
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from .. import limits
from ..base.disk import name_on_disk
from ..base.problems import Invalid, Origin
from ..base.watch import Watch
from ..config.diagnostics import Diagnostic
from ..config.report import Report
from ..config.text import Source, read_source
from ..maps.handle import MapHandle
from ..request.passes import Site
from ..request.settings import Settings
from ..rules.program import Program
from ..rules.rule import Rule
from ..tables import sources
from .access_files import AccessFiles
from .draft import Place
from .folders import Folders
from .modules.redirect import Redirect
from .servers import Server
from .tracelog import TraceLog

_INLINE = "<rules>"


@dataclass(frozen=True)
class Options:
    rules: str | None = None
    config: Path | None = None
    document_root: Path | None = None
    htaccess: bool = False
    dialect: str = "apache"
    maps: Mapping[str, MapHandle] = field(default_factory=dict)
    map_timeout: float = 5
    strict: bool = False
    reload: bool = False
    modules: frozenset[str] = frozenset()
    redirects: sources.Given | None = None

    @property
    def access_file(self) -> Path | None:
        """A `config` that is a .htaccess."""
        if self.config is None or self.config.name != ".htaccess":
            return None
        return Path(os.path.abspath(self.config))

    @property
    def reads_access_files(self) -> bool:
        return self.htaccess or self.access_file is not None

    @property
    def root(self) -> bytes | None:
        folder = self.document_root if self.access_file is None else self.access_file.parent
        return None if folder is None else name_on_disk(folder)

    def name_of(self, access_file: Path) -> str:
        """For messages: starting with the document root as the user wrote it."""
        given = self.document_root if self.access_file is None or self.config is None else self.config.parent
        name = str(access_file)
        if given is None or not name.startswith(root := os.path.join(os.path.abspath(given), "")):
            return name
        return str(given / name.removeprefix(root))

    def server_source(self, report: Report) -> Source | None:
        """The text in server context, if there is any. Reports what is wrong with the paths."""
        root = self.document_root
        if root is not None and not os.path.isdir(root):
            report.error(Origin(str(root)), Invalid("the document root is not a folder"))
        elif root is not None and self.access_file and not os.path.samefile(root, self.access_file.parent):
            problem = Invalid("a .htaccess as config makes its own folder the document root", "use htaccess=True")
            report.error(Origin(str(self.config)), problem)
        try:
            if self.config is not None:
                if self.access_file is None:
                    report.watch(self.config)
                source = read_source(self.config)
                return source if self.access_file is None else None
            if self.rules is not None:
                return _inline(self.rules)
        except Invalid as problem:
            report.error(Origin(str(self.config or _INLINE)), problem)
        return None


def _inline(text: str) -> Source:
    if len(text) > limits.FILE_BYTES:
        raise Invalid(f"the text is larger than the limit of {limits.FILE_BYTES >> 20} MB")
    try:
        text.encode("utf-8", "surrogateescape")
    except UnicodeEncodeError as error:
        raise Invalid(f"character {error.start} is half of a surrogate pair") from None
    return Source(_INLINE, text, Path())


@dataclass(frozen=True, slots=True)
class Listing:
    """The rules and redirects of one section or file, for tools."""

    rules: Sequence[Rule]
    redirects: Sequence[Redirect] = ()
    folder: bytes | None = None  # its URL path, with a final slash; None in server context
    host: bytes = b""  # its server's name
    programs: Sequence[Program] = ()  # what they were compiled to
    place: Place = Place.MAIN
    port: int = 0  # the first of its virtual host


class Loaded:
    site: Site
    make_site: Callable[[sources.Source | None], Site]  # the same rules behind a redirect table

    def __init__(self, report: Report) -> None:
        self.report = report
        self.folder_report = Report(report.suggest_dialect)  # on .htaccess files, which do not stop a start-up
        self.tracing = TraceLog()
        self.maps: list[MapHandle] = []
        self.table: sources.Source | None = None
        self.table_report = Report()
        self.listings: list[Listing] = []
        self.servers: list[Settings] = []
        self.refusing: set[bytes | None] = set()  # the folders, of those read so far, with a line that can refuse
        self.virtual_hosts: list[Server] = []
        self.lines: list[Origin] = []  # those that are counted when they apply, apart from .htaccess files
        self.access_files: AccessFiles | None = None
        self.trees: list[Folders] = []  # where those files are

    def with_table(self, table: sources.Source | None, report: Report) -> Loaded:
        """Rules and table are loaded apart, so that either can be replaced alone."""
        whole = copy.copy(self)
        whole.table, whole.table_report, whole.site = table, report, self.make_site(table)
        return whole

    def watches(self) -> list[Watch]:
        return self.report.watches + self.table_report.watches

    def counted_lines(self) -> list[Origin]:
        rows = self.table.origins() if self.table else ()
        return [*rows, *self.lines, *(self.access_files.lines() if self.access_files else ())]

    def catch_up(self) -> None:
        """Finds the .htaccess files that have come, changed or gone, without waiting for a request. Blocks."""
        for tree in self.trees:
            list(tree.scan())
        if self.access_files is not None:
            self.access_files.forget_deleted()

    @property
    def may_refuse(self) -> bool:
        return bool(self.refusing) or self.table is not None

    def roots(self) -> set[bytes]:
        return {server.root for server in self.servers if server.root}

    def rule_origins(self) -> set[Origin]:
        rules = {rule.origin for listing in self.listings for rule in listing.rules}
        rules.update(self.table.origins() if self.table else ())
        return rules | {redirect.origin for listing in self.listings for redirect in listing.redirects}

    def failures(self, options: Options) -> list[Diagnostic]:
        in_folders = self.folder_report.failures(strict=options.strict)
        fatal = [found for found in in_folders if options.strict or found.origin.file == str(options.config)]
        return self.report.failures(strict=options.strict) + self.table_report.failures(strict=options.strict) + fatal

    def findings(self) -> Report:
        whole = Report()
        whole.absorb(self.report)
        whole.absorb(self.table_report)
        whole.absorb(self.folder_report)
        return whole
