"""The RewriteMap directive."""

from __future__ import annotations

import functools
import os
import re
from pathlib import Path

from ..base.problems import Invalid, did_you_mean
from ..config import words
from ..config.report import Report
from ..config.tree import Directive
from . import text
from .base import RewriteMap
from .cache import CachedMap
from .dbd import Connection
from .followed import FollowedFile
from .internal import internal_map
from .program import ProgramMap
from .sdbm import dbm_map
from .sql import SQLMap

_KINDS = ("txt", "rnd", "int", "prg", "dbm", "dbd", "fastdbd")
_KIND = re.compile(r"(\w{2,})(?:=(\w*))?:(.*)", re.DOTALL).fullmatch
_NUMBER_OPTION = re.compile(r"(\w+)=([0-9]{1,9}(?:\.[0-9]+)?)").fullmatch


def kind_of(source: str) -> tuple[str, str, str]:
    """The kind, the format after a `dbm=`, and the rest. A bare file name is a text map."""
    found = _KIND(source)
    return (found[1].lower(), (found[2] or "").lower(), found[3]) if found else ("txt", "", source)


def declared_map(directive: Directive, connection: Connection, report: Report) -> RewriteMap:
    _, source, *options = words.split(directive.arguments)
    kind, variant, rest = kind_of(source)
    warn = functools.partial(report.warn, directive.origin, name="database-parameters")
    try:
        if kind == "prg":
            return _program(directive, rest, options)
        if kind == "fastdbd":
            numbers = _numbers(options, "ttl", "size")
            source_map = SQLMap(connection.database(warn), rest)
            return CachedMap(source_map, ttl=numbers.get("ttl", 60), size=int(numbers.get("size", 10_000)))
        if kind in _KINDS and len(options) > 1:  # Apache takes one, and ignores it
            raise Invalid("RewriteMap takes a name and a source", "a source with spaces needs quotes")
        if kind == "dbd":
            return SQLMap(connection.database(warn), rest)
    except ValueError as error:
        raise Invalid(str(error)) from None
    if options and options[0].upper() == "[NC]":
        raise Invalid("RewriteMap takes no flags", "write the keys in lower case, and use int:tolower")
    if kind == "int":
        return internal_map(rest)
    path = directive.path(rest)
    if kind == "dbm":
        return dbm_map(path, variant)
    if kind not in _KINDS:
        raise Invalid(f"unknown kind of map {kind}:", did_you_mean(kind, _KINDS) or f"use {', '.join(_KINDS)}")
    followed = FollowedFile(path, text.read_table, text.find_random if kind == "rnd" else dict.get)
    text.warn_of_lost_entries(path, report)
    return followed


def _program(directive: Directive, line: str, options: list[str]) -> ProgramMap:
    name, *arguments = words.split(line) or [""]
    path = directive.path(name).absolute()
    if not path.is_file():
        raise Invalid(f"the map program {path} does not exist")
    if not os.access(path, os.X_OK):
        raise Invalid(f"the map program {path} is not executable", "run chmod +x on it")
    accounts = [option for option in options if "=" not in option]
    user, _, group = accounts[0].partition(":") if accounts else ("", "", "")
    numbers = _numbers([option for option in options if option not in (*accounts[:1], "verify=off")], "processes")
    return ProgramMap(
        [path, *(_from_rule_file(word, directive.path(word), path.parent) for word in arguments)],
        processes=int(numbers.get("processes", 1)),
        verify="verify=off" not in options,
        cwd=path.parent,
        user=user or None,
        group=group or None,
    )


def _from_rule_file(argument: str, path: Path, working_folder: Path) -> str:
    """As in Apache, a program runs in its own folder. So `prg:/usr/bin/perl map.pl` needs the script's whole name."""
    beside_rules = os.path.isfile(path) and not os.path.exists(working_folder / argument)
    return str(path.absolute()) if beside_rules else argument


def _numbers(options: list[str], *allowed: str) -> dict[str, float]:
    numbers = {}
    for option in options:
        found = _NUMBER_OPTION(option)
        if not found or found[1] not in allowed:
            raise Invalid(f"unknown option {option}", f"use {' or '.join(name + '=N' for name in allowed)}")
        numbers[found[1]] = float(found[2])
    return numbers
