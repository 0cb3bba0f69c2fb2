"""When `document_root=` replaces the file's DocumentRoot, the sections for the old root hold for the new one."""

from __future__ import annotations

import glob
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

from ...config.guards import spelling
from ...config.report import Report
from ...config.tree import Directive
from . import places
from .places import Scope


def with_moved_sections(lines: list[Directive], new: str, report: Report) -> list[Directive]:
    written = places.last_word(lines, "documentroot")
    old = new if written is None else places.on_disk(*written)
    if old == new or not old:
        return lines
    own_roots = [places.last_word(line.children or (), "documentroot") for line in lines if line.key == "<virtualhost"]
    in_use = [new, *(places.on_disk(*found) for found in own_roots if found)]

    def moved(body: Sequence[Directive]) -> list[Directive]:
        copies, kept = list[tuple[int, Directive]](), []
        for line in body:
            if line.key == "<virtualhost" and not places.last_word(line.children or (), "documentroot"):
                line = replace(line, children=moved(line.children or ()))
            for section in places.directories([line]):
                copies += _moved(section, old, new, report)
                is_needed = section.is_regex or any(section.covers(root) or section.lies_in(root) for root in in_use)
                if not is_needed and section.lies_in(old):
                    break
            else:
                kept.append(line)
        # Ahead of the other sections, so that those which name the new root have the last word.
        at = next((at for at, line in enumerate(kept) if line.key.startswith("<directory")), len(kept))
        copies.sort(key=lambda copy: copy[0])
        return [*kept[:at], *(block for _, block in copies), *kept[at:]]

    return moved(lines)


def _moved(section: Scope, old: str, new: str, report: Report) -> Iterator[tuple[int, Directive]]:
    """The section for the new root, with how deep it was."""
    block, depth = section.block, section.name.count("/")
    if section.is_regex:
        spelt = re.match(r"\^?" + "".join(r"\\?" + re.escape(char) for char in old) + r"(?=\\?/|[($]|\Z)", section.name)
        start = section.literal_start()
        if (new + "/").startswith(old + "/") and start.startswith(new):
            return
        if spelt:
            yield len(old), _renamed(block, "^" + re.escape(new) + section.name[spelt.end() :], is_regex=True)
        elif start.count("/") > 1 and old.startswith(start) and not new.startswith(start):
            _left_behind(places.guards_in(block.children), block, report)
    elif section.lies_in(old) or (section.covers(old) and depth == old.count("/")):
        is_for_new = section.lies_in(new) or (section.covers(new) and depth == new.count("/"))
        if not (is_for_new and len(new) >= len(old)):
            rest = section.name.split("/")[old.count("/") + 1 :]
            yield depth, _renamed(block, "/".join([glob.escape(places.native(new)), *rest]))
    elif section.covers(old) and not section.covers(new):
        # Its patterns see the old root's own name, so its rules cannot come along.
        rules = [line for line in block.children or () if line.key.startswith("rewrite")]
        _left_behind(places.guards_in(rules), block, report)
        others = [line for line in block.children or () if line not in rules and spelling(line) != "allowoverride none"]
        yield depth, replace(_renamed(block, glob.escape(places.native(new))), children=others)


def _renamed(block: Directive, name: str, *, is_regex: bool = False) -> Directive:
    quoted = '"' + name.replace("\\", "\\\\").replace('"', '\\"') + '"'
    return replace(block, arguments="~ " * (is_regex and block.key == "<directory") + quoted)


def _left_behind(found: Iterator[Directive], block: Directive, report: Report) -> None:
    for guard in found:
        message = f"{guard.title} keeps someone out on Apache, but the {block.title} at {block.origin} cannot move"
        fix = "write the section for the new root"
        report.warn(guard.origin, f"{message} to the root that document_root= gives", fix, name="guard-not-applied")
