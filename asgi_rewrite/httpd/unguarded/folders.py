"""Guards on folders that no request meets here: behind a skipped Alias, in an unread file, or with no root."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from ...base.problems import Invalid
from ...config import guards, modules, words
from ...config.report import Report
from ...config.tree import Directive, split_name
from . import places
from .places import Scope

_ALIASES = ("alias", "scriptalias", "wsgiscriptalias")
_ALIAS_KEYS = (*_ALIASES, *(name + "match" for name in _ALIASES))
_ACCESS_KEYS = ("require", "<requireall", "<requireany", "order", "allow", "deny")
_NEVER_MISSED = (*_ACCESS_KEYS, "allowoverride", "options")
_CLOSED = ("require all denied", "deny from all", "order allow,deny")
_NAME = "guard-not-applied"
ROOT_FIX = "pass document_root=, or write DocumentRoot"


@dataclass
class ServerText:
    """The lines that count for one server: the main server's, and then a virtual host's."""

    lines: Sequence[Directive]
    root: str | None
    access_files: Sequence[str]
    report: Report

    def check_aliases(self, elsewhere: Sequence[Directive]) -> None:
        """`elsewhere` has the other virtual hosts."""
        for alias, url, target in self._skipped_aliases(elsewhere):
            if self.root is not None and self.root + url.rstrip("/") == target:
                continue  # the file is where it would be without the line
            fix = f'guard the URLs with <Location "{url}">' if url[:1] == "/" else "guard the URLs with <LocationMatch>"
            if alias.key in modules.BY_DIRECTIVE and "alias" not in self.report.modules:
                fix = f"pass {modules.option({'alias', *self.report.modules})}, or {fix}"
            for guard in self._guards_on(target):
                message = f"{guard.title} keeps someone out on Apache, but not here under the skipped {alias.title}"
                self.report.warn(guard.origin, f"{message} at {alias.origin}", fix, name=_NAME)

    def check_unread_files(self) -> None:
        sections = places.directories(self.lines)
        said = (line for section in sections for line in section.block.children or ())
        if self.root is None or not any(_allows_overrides(line) for line in said):
            return
        for folder, name, _ in places.entries_below(self.root):
            override = places.override_for(folder, sections) if name in self.access_files else None
            if override and (guard := places.first_guard_of(f"{folder}/{name}")):
                message = f"{guard.title} keeps someone out on Apache, by the {override.title} at {override.origin}"
                self.report.warn(guard.origin, f"{message}, but is not read", "pass htaccess=True", name=_NAME)

    def check_missing_root(self, *, is_fatal: bool) -> None:
        reached = [target for line in self.lines for _, target in _mapped(line) if not self._is_skipped(line)]
        for section in places.directories(self.lines):
            block = section.block
            if any(section.covers(target) or section.lies_in(target) for target in reached):
                continue
            needs, found = "this section needs a document root, or it never applies", places.guards_in(block.children)
            if is_fatal and any(map(guards.controls_access, places.guards_in(block.children))):
                self.report.error(block.origin, Invalid(needs, ROOT_FIX))
                continue
            is_named = False
            for guard in found:
                # A closed <Directory /> keeps clients out of what lies outside the site.
                if section.name or guards.spelling(guard) not in _CLOSED or guard not in (block.children or ()):
                    message = f"{guard.title} keeps someone out on Apache, but the {block.title} at {block.origin}"
                    self.report.warn(guard.origin, f"{message} needs a document root", ROOT_FIX, name=_NAME)
                    is_named = True
            if not is_named and any(line.key not in _NEVER_MISSED for line in block.children or ()):
                self.report.warn(block.origin, needs, ROOT_FIX, name="missing-root")

    def _is_skipped(self, line: Directive) -> bool:
        return any(omission.origin is line.origin for omission in self.report.omissions)

    def _skipped_aliases(self, elsewhere: Sequence[Directive]) -> Iterator[tuple[Directive, str, str]]:
        skipped = [found.origin for found in self.report.omissions if found.name.lower() in _ALIAS_KEYS]
        if not skipped:
            return
        own = {id(line.origin): line for line in self.lines}
        located = {id(line.origin): top for top in self.lines if top.key == "<location" for line in top.descendants()}
        others = {id(line.origin) for host in elsewhere for line in host.descendants()}
        for origin in (origin for origin in skipped if id(origin) not in others):
            name, arguments = split_name(origin.text)  # of a line that was skipped with its <IfModule>
            if location := located.get(id(origin)):
                arguments = f"{location.arguments} {arguments}"
            line = own.get(id(origin)) or Directive(name, arguments, origin, Path(origin.file).parent)
            yield from ((line, url, target) for url, target in _mapped(line))

    def _guards_on(self, target: str) -> Iterator[Directive]:
        sections = places.directories(self.lines)
        entries = list(places.entries_below(target))
        folders = [f"{folder}/{name}" for folder, name, is_folder in entries if is_folder]
        names = {target.rpartition("/")[2], *(name for _, name, is_folder in entries if not is_folder)}
        above = sorted((s for s in sections if s.covers(target)), key=lambda s: (s.is_regex, s.name.count("/")))
        # Of the sections that cover it all, the last with access lines decides.
        deciding = [section.block for section in above]
        by_name = [
            Scope.of(line)
            for body in (self.lines, *(block.children or () for block in deciding))
            for line in body
            if line.key in ("<files", "<filesmatch")
        ]
        deciding += (files.block for files in by_name if not entries and any(map(files.matches, names)))
        last = next((block for block in reversed(deciding) if _access_lines(block)), None)
        for section in above:
            if section.name and not (self.root is not None and section.covers(self.root)):
                for line in section.block.children or ():
                    is_overridden = line.key in _ACCESS_KEYS and section.block is not last
                    if not is_overridden and not line.key.startswith("<files"):
                        yield from _guards_of(line, section.block)
        for files in by_name:
            if any(map(files.matches, names)):
                yield from places.guards_in(files.block.children)
        for section in sections:
            if (section not in above and section.is_regex and any(map(section.covers, folders))) or section.lies_in(
                target
            ):
                yield from places.guards_in(section.block.children)
        beside = [] if entries else [(target.rpartition("/")[0], name, False) for name in self.access_files]
        for folder, name, _ in entries or beside:
            if name in self.access_files and places.override_for(folder, sections):
                yield from filter(None, [places.first_guard_of(f"{folder}/{name}")])


def _guards_of(line: Directive, block: Directive) -> list[Directive]:
    inner = {id(line), *map(id, line.descendants())}
    return [guard for guard in places.guards_in(block.children) if id(guard) in inner]


def _access_lines(block: Directive) -> bool:
    return any(line.key in _ACCESS_KEYS for line in block.children or ())


def _allows_overrides(line: Directive) -> bool:
    return line.key.startswith("allowoverride") and line.arguments.lower() != "none"


def _mapped(line: Directive) -> Iterator[tuple[str, str]]:
    """For an Alias or its like: its URL, and the file or folder that it leads to."""
    if line.key in _ALIAS_KEYS and len(given := words.split(line.arguments)) > 1:
        fixed, is_filled_in, _ = given[1].replace("%{", "$").partition("$")
        if is_filled_in and not fixed.endswith("/") and not line.path(fixed).is_dir():
            fixed = fixed.rpartition("/")[0]
        if target := places.on_disk(line, fixed or "/"):
            yield given[0], target
