"""A rewrite.config: three directives, a line each."""

from __future__ import annotations

from functools import partial
from pathlib import Path

from ...base.disk import disk_for
from ...base.problems import Invalid, Origin, did_you_mean
from ...config.report import Report
from ...config.text import lines_of
from ...config.tree import check_characters, sound_lines, split_name
from ...httpd.loading import Listing, Loaded, Options
from ...maps.handle import MapHandle
from ...request.settings import Settings
from ...rules import traps
from ...rules.condition import Condition
from ...rules.program import Program
from ...rules.rule import Rule
from ...syntax.template import Lookup
from .compiler import TomcatCompiler, split_words
from .maps import tomcat_map
from .valve import Valve

_DIRECTIVES = ("RewriteRule", "RewriteCond", "RewriteMap")


def load(options: Options, report: Report) -> Loaded:
    if options.reads_access_files:
        fix = 'for those, use dialect="apache" or dialect="helicon"'
        report.error(Origin(str(options.config or "htaccess=True")), Invalid("Tomcat has no .htaccess files", fix))
    reader = _Reader(options)
    source = options.server_source(report)
    if source:
        report.read_comments(source.name, source.text)
    for origin in sound_lines(lines_of(source, join=False), report) if source else ():
        try:
            reader.read(origin, source.folder if source else Path())
            check_characters(origin, report, lenient=False)
        except Invalid as problem:
            report.error(origin, problem)
    reader.check(report)
    loaded = Loaded(report)
    loaded.maps += reader.maps.values()
    rules, root = Program(reader.rules), options.root or b""
    loaded.listings.append(Listing(reader.rules, programs=[rules]))
    settings = Settings(root=root, disk=disk_for(root), maps={**reader.maps, **options.maps})
    loaded.make_site = partial(Valve, rules, settings)
    loaded.lines += (rule.origin for rule in reader.rules)
    loaded.servers.append(settings)
    if any(rule.flags.status >= 400 for rule in reader.rules):
        loaded.refusing.add(None)
    return loaded


class _Reader:
    def __init__(self, options: Options) -> None:
        self._options = options
        self._compiler = TomcatCompiler()
        self._conditions: list[Condition] = []
        self._map_names = set(options.maps)
        self.rules: list[Rule] = []
        self.maps: dict[str, MapHandle] = {}

    def read(self, origin: Origin, folder: Path) -> None:
        name, arguments = split_name(origin.text)
        if name == "RewriteRule":
            conditions, self._conditions = self._conditions, []
            self.rules.append(self._compiler.rule(origin, arguments, conditions))
        elif name == "RewriteCond":
            self._conditions.append(self._compiler.condition(origin, arguments))
        elif name == "RewriteMap":
            self._declare(origin, split_words(arguments), folder)
        else:
            exact = name.lower() in map(str.lower, _DIRECTIVES) or not name.lower().startswith("rewrite")
            fix = did_you_mean(name, _DIRECTIVES) if exact else ""
            raise Invalid(f"unknown directive {name[:80]}", fix or f"Tomcat has only {', '.join(_DIRECTIVES)}")

    def _declare(self, origin: Origin, given: list[str], folder: Path) -> None:
        if len(given) < 2:
            raise Invalid("RewriteMap takes a name, and a class or a source such as txt:pages.txt")
        name, source, *parameters = given
        self._map_names.add(name)
        if name not in self._options.maps:
            self.maps[name] = MapHandle(name, tomcat_map(source, parameters, folder), self._options.map_timeout, origin)

    def check(self, report: Report) -> None:
        for origin, template in (found for rule in self.rules for found in traps.templates_of(rule)):
            for part in template.parts():
                if isinstance(part, Lookup) and part.map_name not in self._map_names:
                    self._map_names.add(part.map_name)
                    fix = "declare it with RewriteMap, or pass it in maps="
                    report.error(origin, Invalid(f"map {part.map_name} is not declared", fix))
        traps.check_leftover(self._conditions, report)
        traps.check_any(self.rules, report, self._map_names, has_root=self._options.root is not None)
        traps.check_server_context(self.rules, report, like_apache=False)
