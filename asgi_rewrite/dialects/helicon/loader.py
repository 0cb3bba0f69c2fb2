"""Helicon's directives, beside or in place of Apache's."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

from ...base.problems import Invalid
from ...base.urls import to_bytes, to_text
from ...config import words
from ...config.report import Report
from ...config.text import Source, from_windows_1252, is_utf8, lines_of
from ...config.tree import Directive
from ...httpd.draft import Draft, Place
from ...httpd.layer import Part
from ...httpd.loader import Loader
from ...httpd.loading import Loaded, Options
from ...httpd.modules import rewrite
from ...httpd.modules.rewrite import Rewriting, ServerRules, rewriting_in
from ...httpd.reader import Reader, Table, whole_number
from ...maps import text
from ...maps.base import RewriteMap
from ...maps.declared import kind_of
from ...maps.followed import FollowedFile
from ...maps.followed import Table as Entries
from .compiler import HeliconCompiler
from .rule import REPEAT_LIMIT, HeliconFlags
from .site import FirstTable, HeliconSite

_OWN = Table()
directive = _OWN.directive

_LICENCE = ("registrationname", "registrationcode")
_FOR_THE_WHOLE_FILE = ("repeatlimit", "rewritecompatibility2")
_HEADER = re.compile(r"([\w!#$%&'*+.^`|~-]+):?", re.ASCII).fullmatch


@dataclass(slots=True)
class _Said(Part):
    settings: dict[str, int] = field(default_factory=dict)


def load(options: Options, report: Report) -> Loaded:
    return _HeliconLoader(options, report).load()


@directive("RewriteLog RewriteLogLevel LogLevel ErrorLog RewriteOptions <Helicon")
def _no_effect(reader: Reader, draft: Draft, line: Directive) -> None:
    pass


@directive("RepeatLimit")
def _repeat_limit(reader: Reader, draft: Draft, line: Directive) -> None:
    draft.part(_Said).settings[line.key] = max(1, whole_number(line.word("a number"), line, 0, 100_000))


@directive("RewriteCompatibility2")
def _compatibility(reader: Reader, draft: Draft, line: Directive) -> None:
    draft.part(_Said).settings[line.key] = line.switch()


@directive("RewriteBase")
def _base(reader: Reader, draft: Draft, line: Directive) -> None:
    base = "".join(line.words(0, 1, "one URL path, or nothing"))
    if base and not base.startswith("/"):
        raise Invalid("RewriteBase takes a path that starts with /, or nothing")
    rewriting_in(draft).base = to_bytes(base and base.removesuffix("/") + "/")


@directive("RewriteCond")
def _condition(reader: Reader, draft: Draft, line: Directive) -> None:
    rewrite.TABLE["rewritecond"].handle(reader, draft, line)
    _warn_of_ignored(reader, line)


@directive("RewriteRule RewriteProxy RewriteHeader")
def _rule(reader: Reader, draft: Draft, line: Directive) -> None:
    rewriting = rewriting_in(draft)
    conditions, rewriting.waiting, rewriting.in_own_order = rewriting.waiting, [], True
    said, arguments = draft.part(_Said).settings, line.arguments
    start = HeliconFlags(rounds=said.get("repeatlimit", REPEAT_LIMIT), proxy=line.key == "rewriteproxy")
    start.other_url = bool(said.get("rewritecompatibility2"))
    if line.key == "rewriteheader":
        name, arguments = words.split_first(arguments)
        if not (found := _HEADER(name)):
            raise Invalid("RewriteHeader takes a header's name, a pattern and a substitution")
        start.header = found[1].lower().encode()
    assert isinstance(reader.compiler, HeliconCompiler)
    rewriting.listed.append(reader.compiler.directive_rule(line.origin, arguments, conditions, start))
    _warn_of_ignored(reader, line)


def _warn_of_ignored(reader: Reader, line: Directive) -> None:
    assert isinstance(reader.compiler, HeliconCompiler)
    for name in reader.compiler.ignored:
        fix = reader.report.suggest_dialect(line.origin.text)
        reader.report.warn(line.origin, f"ISAPI_Rewrite has no flag {name}, so it is ignored", fix, name="no-effect")


directive("RewriteMap")(rewrite.TABLE["rewritemap"].handle)


class _HeliconLoader(Loader):
    own_table = _OWN
    compiler_class = HeliconCompiler
    site_class = HeliconSite
    table_part = FirstTable

    def decoded(self, source: Source, report: Report) -> Source:
        if is_utf8(source.text):
            return source
        for origin in lines_of(source):
            if not is_utf8(origin.text) and not origin.text.lower().startswith(_LICENCE):
                shown = origin._replace(text=from_windows_1252(origin.text))
                report.warn(
                    shown,
                    "this line was read as Windows-1252",
                    "for another code page, save the file as UTF-8",
                    name="encoding",
                )
                break
        return replace(source, text=from_windows_1252(source.text))

    def arranged(self, lines: list[Directive]) -> list[Directive]:
        """The last value of a setting holds for its whole file, so settings are read first."""
        kept = [
            replace(line, children=line.children and self.arranged(line.children))
            for line in lines
            if not line.key.startswith(_LICENCE)
        ]
        return sorted(kept, key=lambda line: line.key not in _FOR_THE_WHOLE_FILE)

    def make_map(self, line: Directive, draft: Draft, report: Report) -> RewriteMap:
        _, source, *options = words.split(line.arguments)
        kind, _, name = kind_of(source)
        if kind not in ("txt", "rnd"):
            if draft.in_htaccess and kind != "int":
                raise Invalid("a .htaccess may declare only txt, rnd and int maps")
            without_flag = re.sub(r"(?i)\s+\[NC\]$", "", line.arguments)
            return super().make_map(replace(line, arguments=without_flag), draft, report)
        path = line.folder / name.replace("\\", "/")
        root = os.path.realpath(os.fsdecode(draft.server.given["root"])) if draft.in_htaccess else None
        caseless = "[NC]" in map(str.upper, options)

        def read(path: Path) -> Entries:
            if root is not None and not Path(os.path.realpath(path)).is_relative_to(root):
                raise Invalid(f"the map {path} is outside the document root", "declare it in the server's rules")
            return text.table_of(_in_utf8(path), fold_case=caseless)

        find = text.find_random if kind == "rnd" else dict.get
        if draft.in_htaccess and not path.exists():
            report.watch(path)
        return FollowedFile(path, read, (lambda table, key: find(table, key.lower())) if caseless else find)

    def server_rules(self, rewriting: Rewriting | None) -> list[ServerRules]:
        return []  # the site runs them

    def check_context(self, rewriting: Rewriting, place: Place, report: Report) -> None:
        """RewriteBase decides here whether a pattern sees a leading slash."""

    def check_engine(self, own: Rewriting, merged: Rewriting | None) -> None:
        """The engine starts on."""


def _in_utf8(path: Path) -> Iterator[bytes]:
    for block in text.blocks_of(path):
        yield block if is_utf8(as_text := to_text(block)) else from_windows_1252(as_text).encode()
