"""Which files Apache would have run. Their lines are skipped, but the source of such a file is never sent."""

from __future__ import annotations

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field

from ..base.disk import name_on_disk
from ..base.media_types import extensions
from ..base.problems import Invalid
from ..base.urls import remainder, to_bytes, to_text
from ..config import words
from ..config.tree import Directive
from ..request.passes import Pass
from ..rules.compiler import Compiler
from ..syntax.wildcard import has_wildcard, wildcard
from .draft import Draft
from .layer import Part

_ALWAYS = re.compile(rb"php[0-9]*|phps|phpt|pht|phtml?|phar|f?cgi|wsgi").fullmatch
_SCRIPT_TYPE = re.compile(r"(application/)?x-(httpd|mapp)-|application/x-(ls)?php", re.IGNORECASE).match

_Test = Callable[[Pass, bytes], object]  # of a request and the name of its file


@dataclass(slots=True, eq=False)
class Scripts(Part):
    by_extension: dict[tuple[str, bytes], bool] = field(default_factory=dict)  # under "handler" or "type"
    forced: dict[str, str] = field(default_factory=dict)  # likewise: SetHandler and ForceType
    tests: list[_Test] = field(default_factory=list)

    def under(self, parent: Scripts) -> Scripts:
        return Scripts(parent.by_extension | self.by_extension, parent.forced | self.forced, parent.tests + self.tests)

    @property
    def takes_all(self) -> bool:
        return any(_runs(kind, value) for kind, value in self.forced.items())

    def covers(self, request: Pass, name: bytes) -> bool:
        if self.takes_all or any(test(request, name) for test in self.tests):
            return True
        if self.forced.get("handler") == "default-handler":
            return False
        return any(self.by_extension.get((kind, own)) for own in extensions(name) for kind in ("handler", "type"))


def is_script(request: Pass, name: bytes) -> bool:
    outcome, scripts = request.outcome, Scripts.of(request)
    if any(map(_ALWAYS, extensions(name))) or (scripts is not None and scripts.covers(request, name)):
        return True
    return _runs("handler", to_text(outcome.handler)) or _runs("type", to_text(outcome.content_type))


def _runs(kind: str, value: str) -> bool:
    return bool(_SCRIPT_TYPE(value)) if kind == "type" else value.lower() not in ("", "none", "default-handler")


def note(line: Directive, draft: Draft, compiler: Compiler) -> None:
    """For a line whose key is one of `dormant.ABOUT_SCRIPTS`."""
    key, given = line.key, words.split(line.arguments)
    kind = "type" if key.endswith("type") else "handler"
    if not given or (key == "addtype" and not _runs(kind, given[0])):
        return
    scripts = draft.part(Scripts)
    if key.startswith(("add", "remove")):
        runs, listed = (_runs(kind, given[0]), given[1:]) if key.startswith("add") else (False, given)
        scripts.by_extension |= {(kind, to_bytes(word).lower().removeprefix(b".")): runs for word in listed}
    elif len(given) == 1 or not key.endswith(("alias", "match")):
        scripts.forced[kind] = given[0].lower()
    elif key == "scriptaliasmatch":
        _add_test(scripts, "<locationmatch", given[0], line, compiler)
    else:
        _add_test(scripts, "<directory", given[1], line, compiler)
        if key == "scriptalias":
            _add_test(scripts, "<location", given[0], line, compiler)


def note_unrun(lines: list[Directive], section: Directive | None, draft: Draft, compiler: Compiler) -> None:
    """For lines that only Apache would run, such as those in <IfModule php_module>. They can only add scripts."""
    for line in lines:
        key, given = line.key, words.split(line.arguments)
        if line.children is not None:
            is_place = key.startswith(("<files", "<directory", "<location"))
            if key != "<virtualhost":
                note_unrun(line.children, line if is_place else section, draft, compiler)
        elif key in ("scriptalias", "scriptaliasmatch", "wsgiscriptalias") and len(given) > 1:
            note(line, draft, compiler)
        elif given and key.startswith(("add", "set", "force", "script")) and _is_about_running(key, given[0]):
            if section is None or key.startswith("add"):
                note(line, draft, compiler)
            elif named := words.split(section.arguments):
                kind = section.key + "match" * (named[0] == "~")
                _add_test(draft.part(Scripts), kind, named[-1], line, compiler)


def _is_about_running(key: str, value: str) -> bool:
    if key in ("addtype", "forcetype"):
        return _runs("type", value)
    return key in ("addhandler", "sethandler", "scriptalias") and _runs("handler", value)


def _add_test(scripts: Scripts, section: str, name: str, line: Directive, compiler: Compiler) -> None:
    def subject(request: Pass, file: bytes) -> bytes:
        if section.startswith("<files"):
            return file.rpartition(b"/")[2]
        return request.uri if section.startswith("<location") else file

    with suppress(Invalid):  # Apache would not have started
        if section.endswith("match") or has_wildcard(name):
            pattern = (
                compiler.pattern(name) if section.endswith("match") else wildcard(name + "*" * (section != "<files"))
            )
            scripts.tests.append(lambda request, file: pattern.search_alone(subject(request, file)))
        else:
            prefix = name_on_disk(line.path(name)) if section == "<directory" else to_bytes(name)
            scripts.tests.append(lambda request, file: remainder(subject(request, file), prefix) is not None)
