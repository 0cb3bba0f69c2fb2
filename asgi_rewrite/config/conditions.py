"""The sections that test the server itself: <IfModule> and its kin."""

from __future__ import annotations

import operator
import os
import re
from collections.abc import Callable, Container
from dataclasses import replace

from ..base.problems import Invalid
from ..syntax.pcre import Pattern
from . import foreign, modules, words
from .dormant import Cause
from .report import Report
from .tree import Directive

APACHE_VERSION = (2, 4, 72)

_COMPARISONS: dict[str, Callable[[tuple[int, ...], tuple[int, ...]], bool]] = {
    "=": operator.eq,
    "==": operator.eq,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}


def holds(
    section: Directive, present: Container[str], defined: Container[str], known: Callable[[str], bool], report: Report
) -> bool:
    tested, negated = _tested(section)
    if section.key == "<ifversion":
        return _has_version(tested) != negated
    name = tested.words(1, None, "a name")[0]
    if section.key == "<ifmodule":
        return (name in present) != negated
    if section.key == "<ifdefine":
        return (name in defined) != negated
    if section.key == "<iffile":
        for start in section.starts:
            report.watch(start / name)
        return os.path.exists(section.path(name)) != negated
    key = _directive_key(section)
    return (known(key) or modules.BY_DIRECTIVE.get(key) in report.modules) != negated


def subject(section: Directive) -> str:
    return words.split_first(_tested(section)[0].arguments)[0]


def title(section: Directive) -> str:
    return f"{section.name} {section.arguments}>"


def is_negated(section: Directive) -> bool:
    return _tested(section)[1]


def cause_of(section: Directive) -> Cause | None:
    """Why a test of modules that is false here may be true on Apache. None if it is false there too."""
    if is_negated(section):
        return None
    if section.key == "<ifmodule" and (name := modules.apache_name(subject(section))):
        return Cause(title(section), modules.BY_APACHE_NAME.get(name), modules.is_known(name))
    if section.key in ("<ifdirective", "<ifsection") and foreign.is_foreign(key := _directive_key(section)):
        return Cause(title(section), modules.BY_DIRECTIVE.get(key))
    return None


def _tested(section: Directive) -> tuple[Directive, bool]:
    arguments = section.arguments.strip("\"'")
    negated = arguments.startswith("!")
    return replace(section, arguments=arguments[1:]) if negated else section, negated


def _directive_key(section: Directive) -> str:
    return "<" * (section.key == "<ifsection") + subject(section).lower()


def _has_version(section: Directive) -> bool:
    *given, version = section.words(1, 2, "a comparison and a version, such as >= 2.4")
    comparison = given[0] if given else "="
    if comparison == "~" or (comparison in ("=", "==") and version.startswith("/")):
        pattern = Pattern(version if comparison == "~" else version.strip("/"))
        return pattern.search_alone(b"%d.%d.%d" % APACHE_VERSION) is not None
    if comparison not in _COMPARISONS or not re.fullmatch(r"\d{1,9}(\.\d{1,9}){0,2}", version, re.ASCII):
        raise Invalid("<IfVersion> takes a comparison and a version, such as >= 2.4")
    return _COMPARISONS[comparison](APACHE_VERSION, (*map(int, version.split(".")), 0, 0)[:3])
