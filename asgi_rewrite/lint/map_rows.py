"""Rows of a text map that no request can find."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from urllib.parse import unquote_to_bytes

from ..base.problems import Origin
from ..base.urls import to_text
from ..config.report import Report
from ..maps.followed import FollowedFile
from ..maps.text import blocks_of
from ..rules.rule import Rule
from ..rules.traps import templates_of
from ..runtime.runner import Runtime
from ..syntax.template import Group, Lookup, Name, Piece

_MOST_OF_A_KIND = 20
_ESCAPE = re.compile(rb"%[0-9A-Fa-f]{2}").search
_QUERY = re.compile(rb"\?.").search
_Problem = tuple[str, str, str, str]  # name, message, fix and mended row


def check(runtime: Runtime, report: Report) -> None:
    files = {  # a dbm map follows its .pag file
        (handle.name, handle.provider.path)
        for handle in runtime.loaded.maps
        if isinstance(handle.provider, FollowedFile) and handle.provider.path.suffix != ".pag"
    }
    if not files:
        return
    rules = [rule for listing in runtime.loaded.listings for rule in listing.rules]
    by_path = _asked_by_path(rules, _case_maps(runtime)) if runtime.options.dialect == "apache" else {}
    for path in {path for _, path in files}:
        uses = [by_path[name] for name, own in files if own == path and name in by_path]
        try:
            _check_file(path, bool(uses) and all(uses), report)
        except (OSError, UnicodeError):
            continue  # loading has said so


def _case_maps(runtime: Runtime) -> set[str]:
    declared = ((handle.name, handle.origin) for handle in runtime.loaded.maps)
    return {name for name, origin in declared if re.search(r"int:to(lower|upper)", origin.text)}


def _asked_by_path(rules: Sequence[Rule], case_maps: set[str]) -> dict[str, bool]:
    """For each map in use, whether its keys always come from the decoded path."""

    def is_of_path(piece: Piece, rule: Rule) -> bool:
        if isinstance(piece, Lookup):
            return piece.map_name in case_maps and all(is_of_path(inner, rule) for inner in piece.key)
        if isinstance(piece, Group):
            return not (piece.of_condition or rule.flags.escape_groups)
        return (
            not re.search(rb"[?%]", piece)
            if isinstance(piece, bytes)
            else piece in (Name("REQUEST_URI"), Name("HTTP_HOST"))
        )

    found: dict[str, bool] = {}
    for rule in rules:
        for part in (part for _, template in templates_of(rule) for part in template.parts()):
            if isinstance(part, Lookup):
                found[part.map_name] = found.get(part.map_name, True) and all(is_of_path(own, rule) for own in part.key)
    return found


def _check_file(path: Path, by_path: bool, report: Report) -> None:
    content, counts = b"".join(blocks_of(path)), Counter[str]()
    report.read_comments(str(path), to_text(content))
    seen: dict[bytes, tuple[int, bytes]] = {}
    for number, row in enumerate(content.split(b"\n"), 1):
        words = row.split()
        if len(words) < 2 or row[:1].isspace() or row.startswith(b"#"):
            continue
        for name, message, fix, mended in _problems(words, number, seen, by_path):
            counts[name] += 1
            if counts[name] <= _MOST_OF_A_KIND:
                report.warn(Origin(str(path), number, to_text(row.strip())), message, fix, name=name, mended=mended)
    for name, count in counts.items():
        if count > _MOST_OF_A_KIND:
            report.warn(Origin(str(path)), f"{count - _MOST_OF_A_KIND:,} more rows have this fault", name=name)


def _problems(
    words: list[bytes], number: int, seen: dict[bytes, tuple[int, bytes]], by_path: bool
) -> Iterator[_Problem]:
    key, value = words[:2]
    if len(words) > 2 and not words[2].startswith(b"#"):
        message = f'a blank ends a key or a value, so this row maps "{to_text(key)}" to "{to_text(value)}"'
        fix = "write a blank as %20, and look the key up through int:escape; start a comment with #"
        yield "map-extra-words", message, fix, ""
        return
    first, kept = seen.setdefault(key, (number, value))
    if first != number:
        same = ", and the same value" * (kept == value)
        yield (
            "map-repeated-key",
            f"this row is never used: line {first} has the same key{same}",
            "delete one of them",
            "",
        )
    elif by_path and b"?" in key and _QUERY(key):
        message = "the rules look this map up by path, which never holds the query string"
        yield "map-key-unreachable", message, "add a rule that looks up %{REQUEST_URI}?%{QUERY_STRING}", ""
    elif by_path and b"%" in key and (escape := _ESCAPE(key)):
        message = f"the rules look this map up by the decoded path, where {escape[0].decode()} is a character"
        plain = to_text(unquote_to_bytes(key))
        if plain.isprintable() and " " not in plain and not plain.startswith("#"):
            yield (
                "map-key-unreachable",
                message,
                "write the character itself",
                f"{plain} {to_text(b' '.join(words[1:]))}",
            )
        else:
            yield "map-key-unreachable", message, "look it up through a map of int:escape, as ${map:${escape:$1}}", ""
