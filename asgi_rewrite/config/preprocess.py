"""Lines to a tree, and what is settled on the way: Include, Define, macros, and sections that test the server."""

from __future__ import annotations

import copy
import os
from collections.abc import Callable
from pathlib import Path

from .. import limits
from ..base.problems import Invalid, Origin
from . import conditions, dormant, foreign, includes, words
from . import modules as catalogue
from .defines import Defines
from .diagnostics import Severity
from .dormant import Cause, Dormant
from .macros import Macros, TooMuch
from .report import Report
from .stream import Stream, closing, holds_code, mismatch, never_closed
from .text import Source, lines_of, read_source
from .tree import Directive, sound_lines, split_name, split_opening

NAMES = "Define UnDefine Include IncludeOptional <IfModule <IfDefine <IfFile <IfVersion <IfDirective <IfSection".split()

_CONDITIONS = {name.lower() for name in NAMES if name.startswith("<")}
_SERVER_ONLY = {name.lower() for name in NAMES} - _CONDITIONS
_MACRO_LINES = {key for key, module in catalogue.BY_DIRECTIVE.items() if module == "macro"}
_SETTLED_HERE = {*_SERVER_ONLY, *_MACRO_LINES, "serverroot"}


class Preprocessor:
    """For a .htaccess, `outer` is the one that read the server's text: its macros and its root hold there too.

    What Apache would run and we do not is still read, by a shadow of this object that changes nothing and reports no
    errors, so that `dormant` can say what is lost.
    """

    def __init__(
        self,
        report: Report,
        defined: dict[str, str | None],
        known: Callable[[str], bool],
        *,
        in_htaccess: bool,
        modules: frozenset[str] = frozenset(),
        outer: Preprocessor | None = None,
        macros: Macros | None = None,  # those of the .htaccess files above, which include the server's
    ) -> None:
        report.modules |= modules
        self.report = report
        self._defines: Defines = Defines(defined, outer._defines if outer else None)
        self._known = known
        self._in_htaccess = in_htaccess
        self._modules = modules
        self._present = catalogue.present(modules)
        self._roots: tuple[Path, ...] = outer._roots if outer else ()
        self._includes = includes.Includes()
        macros = macros or (outer._macros if outer else None)
        self._macros: Macros = Macros(macros) if macros else Macros()
        self._depth = 0
        self._optional = False  # within an IncludeOptional that only a root finds
        self._has_dormant = False
        self._limits_met: set[tuple[str, Severity]] = set()

        self._cause: Cause | None = None  # set in a shadow
        self._whole_report = report
        self._dormant_includes = includes.Includes()
        self._dormant_macros: Macros = Macros(self._macros, *([outer._dormant_macros] if outer else []))

    def read(self, source: Source) -> list[Directive]:
        self._roots = self._roots or (source.folder,)
        self._includes.top = self._dormant_includes.top = source.name
        tree = self._file(source)
        if not self._has_dormant:
            return tree
        dormant.review(tree, self.report, self._known)
        return dormant.live(tree)

    def macros_for_subfolders(self) -> Macros | None:
        return self._macros if self._macros.adds_any else None

    def _file(self, source: Source) -> list[Directive]:
        self._whole_report.read_comments(source.name, source.text)
        return self._body(Stream(sound_lines(lines_of(source), self.report), source.folder))

    def _body(self, lines: Stream, section: Directive | None = None, *, may_stay_open: bool = False) -> list[Directive]:
        kept: list[Directive] = []
        self._depth += 1
        for origin in lines:
            try:
                text = self._defines.substitute(origin.text, self._cause) if "${" in origin.text else origin.text
                name, arguments = split_name(text)
                if name.startswith(("'", '"')):
                    name, arguments = words.split_first(text)
                if name.startswith("</"):
                    if problem := mismatch(name, section):
                        self.report.error(origin, problem)
                    if section is not None:
                        break
                elif name.startswith("<"):
                    if ">" not in text:
                        self.report.error(origin, Invalid(f"{name} lacks its closing >"))
                    section_line = Directive(*split_opening(text), origin, lines.folder, [], self._roots)
                    kept += self._section(section_line, lines, may_stay_open)
                elif text:
                    directive = Directive(name, arguments, origin, lines.folder, None, self._roots)
                    if name.lower() in _SETTLED_HERE:
                        kept += self._settle(directive, lines)
                    else:
                        kept.append(directive)
            except TooMuch as problem:
                self._give_up(origin, problem, "warning" if self._cause else "error")
            except Invalid as problem:
                self.report.error(origin, problem)
        else:
            if section is not None and not may_stay_open:
                self.report.error(section.origin, never_closed(section))
        self._depth -= 1
        return kept

    def _give_up(self, origin: Origin, problem: Invalid, severity: Severity) -> None:
        """Once, since every Use that is still to come would say the same."""
        if (problem.message, severity) not in self._limits_met:
            self._limits_met.add((problem.message, severity))
            self._whole_report.error(origin, problem, severity)

    # Sections

    def _section(self, section: Directive, lines: Stream, may_stay_open: bool) -> list[Directive]:
        if section.key == "<macro":
            return self._macro(section, lines)
        if holds_code(section):
            if not lines.pass_over_code(section):
                raise never_closed(section)
            return [section]
        try:
            self._check_depth()
            applies = section.key in _CONDITIONS and self._holds(section)
        except Invalid:
            lines.pass_over(section, self.report)
            raise
        if applies:  # Apache lets the end of the file close it, and whatever is open in it
            return self._body(lines, section, may_stay_open=True)
        if section.key in _CONDITIONS:
            return self._pass_over(section, lines, may_stay_open)
        section.children = self._body(lines, section, may_stay_open=may_stay_open)
        return [section]

    def _check_depth(self) -> None:
        if self._depth > limits.NESTING:
            raise TooMuch(f"sections and includes are nested more than {limits.NESTING} deep")

    def _holds(self, section: Directive) -> bool:
        return conditions.holds(section, self._present, self._defines.seen_from(self._cause), self._known, self.report)

    def _pass_over(self, section: Directive, lines: Stream, may_stay_open: bool) -> list[Directive]:
        body, closed = lines.pass_over(section, self.report)
        name, cause = conditions.subject(section), conditions.cause_of(section)
        if section.key == "<ifdefine" and self._cause is None and (cause := self._defines.cause_of(name)):
            cause = cause._replace(title=conditions.title(section))
        if not closed and cause is not None and cause.likely:
            message = f"{cause.title} is never closed, so the rest of the file is skipped with it"
            self.report.warn(section.origin, message, f"add {closing(section)}", name="unclosed-section")
        elif not closed and not may_stay_open:
            self.report.error(section.origin, never_closed(section))
        assumed: tuple[str, ...] = ()
        if section.key == "<ifmodule" and not conditions.is_negated(section) and body:
            foreign.pass_over_module(section, body, cause, self.report if self._cause else self._whole_report)
            assumed = (name, *catalogue.spellings(catalogue.apache_name(name) or name))
        return [] if cause is None else self._dormant(section, body, cause, assumed)

    def _dormant(
        self, at: Directive, body: list[Origin], cause: Cause, assumed: tuple[str, ...] = ()
    ) -> list[Directive]:
        shadow = copy.copy(self)
        shadow.report, shadow._cause, shadow._present = (
            Report(modules=self._modules),
            cause,
            self._present.union(assumed),
        )
        shadow._macros, shadow._includes = self._dormant_macros, self._dormant_includes
        self._has_dormant = True
        return [
            Dormant(at.name, at.arguments, at.origin, at.folder, shadow._body(Stream(body, at.folder)), cause=cause)
        ]

    # Directives

    def _settle(self, directive: Directive, lines: Stream) -> list[Directive]:
        key = directive.key
        if key in _MACRO_LINES:
            return self._macro_line(directive, lines)
        if key == "serverroot":
            return self._server_root(directive)
        if self._in_htaccess:
            raise Invalid(f"{directive.name} is not allowed in a .htaccess file")
        if key.startswith("include"):
            return self._include(directive)
        self._defines.read(directive, self._cause)
        return [directive] if self._cause else []

    def _server_root(self, directive: Directive) -> list[Directive]:
        """A file that was copied from another machine names a root that is not here. That line is skipped."""
        given, top = words.split(directive.arguments), self._roots[-1]
        if self._in_htaccess or len(given) != 1 or not os.path.isdir(top / given[0]):
            return [directive]
        self._roots = (top / given[0], top)
        return []

    def _include(self, directive: Directive) -> list[Directive]:
        self._check_depth()
        found, outer = self._includes.find(directive, self.report), self._optional
        # Programs rely on starting when nothing matches beside this file, so what a root finds must not stop them.
        if directive.key == "includeoptional" and not self._modules and len(directive.starts) > 1:
            self._optional |= not includes.matches(directive.folder, directive.word(""), self.report)
        included: list[Directive] = []
        try:
            for path in (file for match in found for file in self._includes.files_in(match, self.report)):
                self.report.watch(path)
                if self._optional:
                    self.report.optional_files.add(str(path))
                with self._includes.reading(path):
                    included += self._file(read_source(path))
        except Invalid as problem:
            self.report.error(directive.origin, problem, "warning" if self._optional else "error")
        self._optional = outer
        return included

    # Macros

    def _macro(self, section: Directive, lines: Stream) -> list[Directive]:
        body = lines.macro_body(section)
        if self._cause or "macro" in self._modules:
            self._macros.define(section, body, self.report)
            return []
        self._check_depth()
        foreign.list_skipped(section, self.report)
        try:
            balanced = self._dormant_macros.define(section, body, Report()).is_balanced
        except Invalid:
            balanced = True
        if not balanced:  # the lines between two uses would run outside their section
            raise Invalid(
                "the sections in this macro do not balance", f"pass {catalogue.option({'macro', *self._modules})}"
            )
        # Read as an ordinary section, so a Define in it holds. Its other lines may make sense only once filled in.
        plain = copy.copy(self)
        plain.report, plain._dormant_macros = Report(), Macros()
        section.children = dormant.live(plain._body(Stream(body, lines.folder)))
        foreign.refuse_access_control(section, self.report)
        return []

    def _macro_line(self, directive: Directive, lines: Stream) -> list[Directive]:
        if self._cause or "macro" in self._modules:
            lines.insert(_run(directive, self._macros, self.report))
            return []
        foreign.list_skipped(directive, self.report)
        try:
            body = _run(directive, self._dormant_macros, Report())
        except TooMuch as problem:
            self._give_up(directive.origin, problem, "warning")
            return []
        except Invalid:
            return []
        return self._dormant(directive, body, Cause("its <Macro>", "macro"))


def _run(directive: Directive, macros: Macros, report: Report) -> list[Origin]:
    if directive.key == "use":
        return macros.expand(directive, report)
    if directive.key == "undefmacro":
        macros.undefine(directive)
    else:
        macros.ignore(directive)
    return []
