"""What is settled while reading: Include, Define, and the sections that test the server itself."""

from __future__ import annotations

import glob
import operator
import os
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

from .. import limits
from ..base.problems import Invalid
from ..base.watch import stat_or_none
from ..syntax.pcre import Pattern
from . import foreign, tree
from .report import Report
from .text import Source, read_source
from .tree import Directive

APACHE_VERSION = (2, 4, 72)

_PRESENT = "rewrite alias setenvif env authz_core authz_host access_compat proxy proxy_http dbd ssl version"
MODULES = {"core.c", "core_module"} | {form % name for name in _PRESENT.split() for form in ("mod_%s.c", "%s_module")}

_VARIABLE = re.compile(r"\$\{([^}$]*)\}")
_COMPARISONS: dict[str, Callable[[tuple[int, ...], tuple[int, ...]], bool]] = {
    "=": operator.eq,
    "==": operator.eq,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}


class Preprocessor:
    def __init__(
        self, report: Report, defined: dict[str, str | None], known: Callable[[str], bool], *, in_htaccess: bool
    ) -> None:
        self.report = report
        self.defined = defined
        self._known = known
        self._in_htaccess = in_htaccess
        self._including: list[str] = []
        self._files_read = 0
        self._depth = 0

    def read(self, source: Source) -> list[Directive]:
        return self._expand(tree.parse(source, self.report))

    def _expand(self, directives: list[Directive]) -> list[Directive]:
        kept: list[Directive] = []
        self._depth += 1
        for directive in directives:
            try:
                if "${" in directive.origin.text:
                    directive = self._substitute(directive)
                if directive.children is None and directive.key not in _OWN_DIRECTIVES:
                    kept.append(directive)
                else:
                    kept += self._resolve(directive)
            except Invalid as problem:
                self.report.error(directive.origin, problem)
        self._depth -= 1
        return kept

    def _resolve(self, directive: Directive) -> list[Directive]:
        if self._depth > limits.NESTING:
            raise Invalid(f"sections and includes are nested more than {limits.NESTING} deep")
        if directive.children is None:
            if self._in_htaccess:
                raise Invalid(f"{directive.name} is not allowed in a .htaccess file")
            return _OWN_DIRECTIVES[directive.key](self, directive)
        if directive.key not in _TESTS:
            return [replace(directive, children=self._expand(directive.children))]
        subject = directive.arguments.strip("\"'")
        negated = subject.startswith("!")
        tested = replace(directive, arguments=subject[1:]) if negated else directive
        if _TESTS[directive.key](self, tested) != negated:
            return self._expand(directive.children)
        if directive.key == "<ifmodule" and not negated:
            foreign.pass_over_module(directive, self.report)
        return []

    def _substitute(self, directive: Directive) -> Directive:
        size = 0

        def value(found: re.Match[str]) -> str:
            nonlocal size
            text = self.defined.get(found[1])
            if text is None:
                text = os.environ.get(found[1], found[0]) if found[1].isascii() else found[0]
            size += len(text)
            if size > limits.LINE_BYTES:
                raise Invalid(f"variables make the line longer than the limit of {limits.LINE_BYTES:,} bytes")
            return text

        name, arguments = tree.split_name(_VARIABLE.sub(value, f"{directive.name} {directive.arguments}").strip())
        return replace(directive, name=name, arguments=arguments)

    def _define(self, directive: Directive) -> list[Directive]:
        name, *value = directive.words(1, 2, "a name and an optional value")
        if ":" in name:
            raise Invalid("a name in Define cannot hold a colon")
        self.defined[name] = value[0] if value else self.defined.get(name)
        return []

    def _undefine(self, directive: Directive) -> list[Directive]:
        self.defined.pop(directive.word("one name"), None)
        return []

    def _include(self, directive: Directive) -> list[Directive]:
        pattern = directive.word("one file, folder or wildcard")
        paths = self._matches(directive.folder, pattern)
        if not paths and directive.key == "include":
            raise Invalid(f"cannot include {directive.folder / pattern}: no such file", "IncludeOptional allows that")
        included: list[Directive] = []
        for path in (file for found in paths for file in self._files_in(found, 0)):
            real = os.path.realpath(path)
            if real in self._including:
                raise Invalid(f"{path} includes itself")
            self.report.watch(path)
            source = read_source(path)
            self._including.append(real)
            included += self.read(source)
            self._including.pop()
        return included

    def _matches(self, folder: Path, pattern: str) -> list[Path]:
        whole = folder / pattern
        if not glob.has_magic(pattern):
            self.report.watch(whole)
            return [whole] if stat_or_none(whole) else []
        # A new match shows as a change to one of the folders on the way.
        for parent in Path(pattern).parents:
            for name in glob.glob(str(parent), root_dir=folder):
                self.report.watch(folder / name)
            if not glob.has_magic(str(parent)) and (folder / parent).is_dir():
                break
        return [folder / name for name in sorted(glob.glob(pattern, root_dir=folder))]

    def _files_in(self, path: Path, depth: int) -> Iterator[Path]:
        self._files_read += 1
        if self._files_read > limits.INCLUDED_FILES or depth > limits.NESTING:
            raise Invalid(f"includes reach more than {limits.INCLUDED_FILES:,} files, or {limits.NESTING} folders deep")
        if not path.is_dir():
            yield path
            return
        self.report.watch(path)
        try:
            entries = sorted(path.iterdir())
        except OSError as error:
            raise Invalid(f"cannot list {path}: {error.strerror}") from None
        for entry in entries:
            yield from self._files_in(entry, depth + 1)

    def _has_module(self, section: Directive) -> bool:
        return section.words(1, None, "a module's name")[0] in MODULES

    def _is_defined(self, section: Directive) -> bool:
        return section.words(1, None, "a name")[0] in self.defined

    def _has_file(self, section: Directive) -> bool:
        path = section.folder / section.word("one file name")
        self.report.watch(path)
        return stat_or_none(path) is not None

    def _has_directive(self, section: Directive) -> bool:
        return self._known("<" * (section.key == "<ifsection") + section.word("one name").lower())

    def _has_version(self, section: Directive) -> bool:
        *given, version = section.words(1, 2, "a comparison and a version, such as >= 2.4")
        comparison = given[0] if given else "="
        if comparison == "~" or (comparison in ("=", "==") and version.startswith("/")):
            pattern = Pattern(version if comparison == "~" else version.strip("/"))
            return pattern.search_alone(b"%d.%d.%d" % APACHE_VERSION) is not None
        if comparison not in _COMPARISONS or not re.fullmatch(r"\d{1,9}(\.\d{1,9}){0,2}", version, re.ASCII):
            raise Invalid("<IfVersion> takes a comparison and a version, such as >= 2.4")
        return _COMPARISONS[comparison](APACHE_VERSION, (*map(int, version.split(".")), 0, 0)[:3])


_OWN_DIRECTIVES = {
    "define": Preprocessor._define,
    "undefine": Preprocessor._undefine,
    "include": Preprocessor._include,
    "includeoptional": Preprocessor._include,
}
_TESTS = {
    "<ifmodule": Preprocessor._has_module,
    "<ifdefine": Preprocessor._is_defined,
    "<iffile": Preprocessor._has_file,
    "<ifversion": Preprocessor._has_version,
    "<ifdirective": Preprocessor._has_directive,
    "<ifsection": Preprocessor._has_directive,
}
NAMES = "Define UnDefine Include IncludeOptional <IfModule <IfDefine <IfFile <IfVersion <IfDirective <IfSection".split()
