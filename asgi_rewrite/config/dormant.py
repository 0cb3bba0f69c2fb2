"""Lines that Apache would run and we pass over, because of where they stand. No guard among them goes unnamed."""

from __future__ import annotations

import re
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from . import guards, modules, omissions, words
from .report import Omission, Report
from .tree import Directive

_GUARD_LOSS = "the protection of a guard"
# Lines of ours that no visitor sees the effect of.
_QUIET = ("options", "loglevel", "rewritelog", "rewriteloglevel", "rewritelock", "serveradmin")
# In the block of a module that compresses or runs scripts, a request header is meant for that module.
_FEEDS_ITSELF = re.compile(r"deflate|brotli|gzip|php|cgi|lsapi|litespeed", re.IGNORECASE).search
ABOUT_SCRIPTS = {
    *"addhandler removehandler sethandler addtype removetype forcetype".split(),
    *"scriptalias scriptaliasmatch wsgiscriptalias".split(),
}


class Cause(NamedTuple):
    """Why lines are passed over."""

    title: str
    module: str | None = None  # ours that would run them
    likely: bool = True  # False for a module that we have never heard of, and that Apache may lack too


@dataclass(slots=True)
class Dormant(Directive):
    """Stands in the tree, while it is read, for a skipped section or Use. Its children are what Apache would run."""

    cause: Cause = field(kw_only=True)


@dataclass(slots=True)
class Unrun(Directive):
    """What stays in the tree of a Dormant that says which files are scripts."""

    body: list[Directive] = field(kw_only=True)


class _Line(NamedTuple):
    directive: Directive
    neighbours: list[Directive]
    sections: tuple[Directive, ...]
    causes: tuple[Cause, ...]
    conditions: tuple[_Line, ...] = ()  # of a rule

    @property
    def is_guard(self) -> bool:
        return guards.keeps_out(self.directive, self.neighbours)

    @property
    def effect(self) -> Hashable:
        """Equal for two lines that do the same to the same requests."""
        place = tuple(
            id(section) if section.key == "<virtualhost" else (section.key, *words.split(section.arguments))
            for section in self.sections
        )
        return place, self._meaning(), tuple(condition._meaning() for condition in self.conditions)

    def _meaning(self) -> Hashable:
        line = guards.spelling(self.directive)
        if line in ("require all denied", "deny from all", "order allow,deny"):
            others = (guards.spelling(other) for other in self.neighbours)
            if not any(other.startswith(("allow ", "require ")) and other != "require all denied" for other in others):
                return "closed"
        return self.directive.key, *words.split_rewrite(self.directive.arguments)


def live(tree: list[Directive]) -> list[Directive]:
    kept: list[Directive] = []
    for directive in tree:
        if not isinstance(directive, Dormant):
            kept.append(replace(directive, children=live(directive.children)) if directive.children else directive)
        elif any(inner.key in ABOUT_SCRIPTS for inner in directive.descendants()):
            kept.append(Unrun(directive.name, "", directive.origin, directive.folder, body=directive.children or []))
    return kept


def review(tree: list[Directive], report: Report, is_ours: Callable[[str], bool]) -> None:
    lines = [*_walk(tree, (), (), [])]
    if not any(line.causes for line in lines):
        return
    running = [line for line in lines if not line.causes]
    twinned = _twinned([line for line in lines if line.causes and is_ours(line.directive.key)], running)
    relied_on = _relied_on(running) if any(_supports(line) for line in lines if line.causes) else {}
    readers = {need: line.directive for line in reversed(running) for need in _needs(line)}
    for line in lines:
        directive = line.directive
        if not line.causes:
            continue
        if id(directive) in twinned:
            report.omissions.append(Omission(directive.title, directive.origin))
        elif line.is_guard:
            _name(line, "keeps someone out on Apache", report)
        elif guard := next(filter(None, map(relied_on.get, _supports(line))), None):
            _name(line, f"decides whom the guard at {guard.origin} keeps out", report)
        else:
            _classify(line, report, is_ours, readers)


def review_section(section: Directive, report: Report) -> None:
    """For a section that only another module knows, such as <Proxy>. Access control in it is an error already."""
    cause = Cause(section.title, omissions.module_for(section))
    for line in _walk(section.children or [], (), (cause,), []):
        if guards.controls_access(line.directive) or guards.unenforceable(line.directive):
            continue
        if line.is_guard:
            _name(line, "keeps someone out on Apache", report)
        elif not line.directive.children:
            omissions.report_skipped(line.directive, report)


def _walk(
    body: list[Directive], sections: tuple[Directive, ...], causes: tuple[Cause, ...], conditions: list[_Line]
) -> Iterator[_Line]:
    for directive in body:
        line = _Line(directive, body, sections, causes)
        if isinstance(directive, Dormant):
            yield from _walk(directive.children or [], sections, (*causes, directive.cause), conditions)
        elif directive.children:
            yield line
            yield from _walk(directive.children, (*sections, directive), causes, [])
        elif directive.key == "rewriterule":
            yield line._replace(conditions=tuple(conditions))
            conditions.clear()
        else:
            if directive.key == "rewritecond":
                conditions.append(line)
            yield line


def _twinned(skipped: list[_Line], running: list[_Line]) -> set[int]:
    """The ids of the skipped lines whose work a running line does. A condition goes with its rule."""
    kinds = {line.directive.key for line in skipped} - {"rewritecond"} | {"require", "deny", "order"}
    effects = {line.effect for line in running if line.directive.key in kinds}
    return {id(part.directive) for line in skipped if line.effect in effects for part in (line, *line.conditions)}


def _supports(line: _Line) -> list[Hashable]:
    """What a guard could have from this line: variables, or the line itself as a condition."""
    directive = line.directive
    return [id(directive)] if directive.key == "rewritecond" else [*sorted(guards.variables_set(directive))]


def _needs(line: _Line) -> list[Hashable]:
    return [*guards.variables_read(line.directive), *(id(condition.directive) for condition in line.conditions)]


def _relied_on(running: list[_Line]) -> dict[Hashable, Directive]:
    relied_on: dict[Hashable, Directive] = {}
    for line in running:
        if line.is_guard or line.directive.key == "allow":
            conditions = [condition.directive for condition in line.conditions]
            names = (
                name for part in (line.directive, *conditions, *line.sections) for name in guards.variables_read(part)
            )
            relied_on |= dict.fromkeys([*names, *map(id, conditions)], line.directive)
    for line in reversed(running):  # a variable may be set from another
        if guard := next(filter(None, map(relied_on.get, guards.variables_set(line.directive))), None):
            parts = [line.directive, *(condition.directive for condition in line.conditions)]
            relied_on |= dict.fromkeys((name for part in parts for name in guards.variables_read(part)), guard)
    return relied_on


def _way_back(line: _Line, report: Report) -> tuple[frozenset[str], str]:
    """The modules that would run the line, if that is all it takes, and the advice."""
    own = [omissions.module_for(directive) for directive in (line.directive, *line.sections)]
    needed = frozenset(filter(None, [*own, *(cause.module for cause in line.causes)])) - report.modules
    advice = f"pass {modules.option(needed | report.modules)}"
    if wrappers := [cause.title for cause in line.causes if cause.module in (None, *report.modules)]:
        return frozenset(), f"move it out of {' and '.join(wrappers)}" + f" and {advice}" * bool(needed)
    return needed, advice


def _name(line: _Line, role: str, report: Report) -> None:
    directive = line.directive
    needed, fix = _way_back(line, report)
    problem = None if omissions.module_for(directive) else guards.unenforceable(directive)
    if own_fix := problem.fix if problem else guards.hook_fix(directive):
        needed, fix = frozenset(), own_fix
    if all(cause.likely for cause in line.causes):
        message = f"{directive.title} {role}, but is skipped with {' and '.join(cause.title for cause in line.causes)}"
        report.warn(directive.origin, message, fix, name="guard-skipped")
    note_guard(directive, needed, fix, report)


def note_guard(directive: Directive, needed: frozenset[str], fix: str, report: Report) -> None:
    missed, instead = ("", "") if needed else (_GUARD_LOSS, fix)
    report.omissions.append(Omission(directive.title, directive.origin, needed, missed, instead))


def _classify(line: _Line, report: Report, is_ours: Callable[[str], bool], readers: dict[Hashable, Directive]) -> None:
    directive = line.directive
    if directive.children:
        return  # its lines speak for it
    needed, fix = _way_back(line, report)
    would_run = omissions.module_for(directive) or (is_ours(directive.key) and directive.key not in _QUIET)
    if not would_run or omissions.losses(directive):
        omissions.report_skipped(directive, report)
    elif needed:
        report.omissions.append(Omission(directive.title, directive.origin, needed))
    else:
        cause = min(line.causes, key=lambda cause: cause.module is not None)
        if missed := _missed(line, cause, readers):
            omissions.report_loss(directive, (missed, fix), report)
        else:
            report.omissions.append(Omission(directive.title, directive.origin))


def _missed(line: _Line, cause: Cause, readers: dict[Hashable, Directive]) -> str:
    """`readers` has a running line for each variable or condition that one needs."""
    directive = line.directive
    if directive.key == "requestheader" and _FEEDS_ITSELF(cause.title):
        return ""
    reader = next(filter(None, map(readers.get, _supports(line))), None)
    return omissions.effect_of(directive) or (f"what {reader.origin} does with this line" if reader else "")
