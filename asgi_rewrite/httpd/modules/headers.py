"""mod_headers: Header and RequestHeader."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import partial

from ...base.problems import Invalid, did_you_mean
from ...base.urls import has_control, to_bytes
from ...config import words
from ...config.tree import Directive
from ...request.passes import Pass
from ...request.response import Response
from ...rules.expr import Expression, Reading, compile_text
from ..draft import Draft, Place
from ..layer import Hook, Layer, Part, Stage
from ..reader import Reader, Table
from . import header_values
from .header_filter import HeaderFilter, run_line
from .header_lines import ACTIONS, FRAMING, SERVERS_OWN, Line, is_about_connection, is_name
from .header_requests import RequestLines
from .mime import current_type, type_of_request

TABLE = Table()

_READS_HEADERS = re.compile(r"\bresp\s*[(:]", re.IGNORECASE).search
_CONDITIONS = "early, env=NAME or expr=..."


@dataclass(slots=True, eq=False)
class Headers(Part):
    incoming: list[Line] = field(default_factory=list)
    outgoing: list[Line] = field(default_factory=list)

    def under(self, parent: Headers) -> Headers:
        return Headers(parent.incoming + self.incoming, parent.outgoing + self.outgoing)

    def hooks(self, layer: Layer) -> Iterable[Hook]:
        if any(line.reads_clock for line in self.incoming + self.outgoing):
            yield Hook(Stage.ARRIVE, 0, header_values.note_arrival)
            yield Hook(Stage.ADMIT, 0, header_values.note_arrival)
        if early := [line for line in self.incoming if line.early]:
            yield Hook(Stage.ARRIVE, 5, RequestLines(early).run)
        if early := [line for line in self.outgoing if line.early]:
            yield Hook(Stage.ARRIVE, 6, partial(_prepare, sorted(early, key=lambda line: not line.always)))
            yield Hook(Stage.FILTER, 5, _add_prepared)
        if late := [line for line in self.incoming if not line.early]:
            yield Hook(Stage.FIX_UP, 45, RequestLines(late).run)
        if replacing := [line for line in late if line.action in ("set", "unset")]:
            yield Hook(Stage.INDEXED, 10, RequestLines(replacing).run_for_route)
        if self.outgoing:
            yield Hook(Stage.FILTER, 30, HeaderFilter(self.outgoing).run)


def _prepare(lines: list[Line], request: Pass) -> None:
    """Early lines run on every pass, and only the `always` table outlives a restart."""
    earlier = request.outcome.prepared
    response = request.outcome.prepared = request.response = Response(200, [], "file")
    response.always = earlier.always if earlier else []
    try:
        for line in lines:
            run_line(line, request, response)
    finally:
        request.response = None


def _add_prepared(request: Pass, response: Response) -> None:
    prepared = request.outcome.prepared
    if prepared is None:
        return
    if response.author == "own":
        redirects = response.get(b"location") is not None
        response.headers += [pair for pair in prepared.always or () if not (redirects and pair[0] == b"location")]
    else:
        response.always = list(prepared.always or ())
        # An upstream's headers take the place of all but the cookies.
        is_ours = response.author != "upstream"
        response.headers[:0] = [pair for pair in prepared.headers if is_ours or pair[0] == b"set-cookie"]


@TABLE.directive("Header RequestHeader")
def _header(reader: Reader, draft: Draft, line: Directive) -> None:
    given, outgoing = words.split(line.arguments), line.key == "header"
    table = given.pop(0).lower() if outgoing and given and given[0].lower() in ("always", "onsuccess") else ""
    action, name, *rest = given + [""] * (2 - len(given))
    made = Line(line.origin, _action(action, line), to_bytes(name).partition(b":")[0].lower(), always=table == "always")
    wanted = {"unset": 0, "echo": 0, "edit": 2, "edit*": 2}.get(made.action, 1)
    if not wanted <= len(rest) <= wanted + 1:
        usage = ("a name", "a name and a value", "a name, a pattern and a replacement")[wanted]
        fix = _advice(rest) if len(rest) > wanted else 'for an empty value, write ""'
        raise Invalid(f"{line.name} {action} takes {usage}, and then at most one condition", fix)
    condition = rest[wanted] if len(rest) > wanted else None
    made.early = condition is not None and condition.lower() == "early"
    type_reader = current_type if outgoing or made.early else type_of_request
    reading = replace(reader.compiler.reading(), variables={"CONTENT_TYPE": type_reader})
    if made.action == "echo":  # ASGI servers do not keep the case of header names
        made.name, made.pattern = b"", reader.compiler.pattern(name, caseless=True)
    elif wanted == 2:
        made.pattern = reader.compiler.pattern(rest[0])
    if wanted and rest[wanted - 1].startswith("expr="):
        made.value = compile_text(rest[wanted - 1][5:], replace(reading, vary=False), fallback=b"")
    elif wanted:
        made.value = header_values.parse(rest[wanted - 1])
        made.reads_clock = header_values.reads_clock(rest[wanted - 1])
    if condition is not None and not made.early:
        made.condition = _condition(condition, reading)
    made.reads_headers = made.action == "echo" or bool(_READS_HEADERS(line.arguments))
    if outgoing and is_about_connection(made.name):
        made.condition = partial(_on_plain_http, made.condition)
    if _can_run(made, reader, draft, outgoing):
        part = draft.part(Headers)
        (part.outgoing if outgoing else part.incoming).append(made)


def _action(word: str, line: Directive) -> str:
    known = [action for action in ACTIONS if action != "echo" or line.key == "header"]
    if word.lower() in known:
        return word.lower()
    if line.key != "header" and word.lower() in ("always", "onsuccess", "echo"):
        raise Invalid(f"{line.name} has no {word}", "only Header has")
    fix = did_you_mean(word, [*known, "always", "onsuccess"]) or f"use one of {', '.join(known)}"
    raise Invalid(f"unknown action {word}" if word else f"{line.name} needs an action", fix)


def _advice(extra: list[str]) -> str:
    if any(word.startswith("#") for word in extra):
        return "a comment needs a line of its own"
    if extra[-1].lower() == "always":
        return "always goes before the action"
    return f"put quotes around an argument that holds blanks; a condition is {_CONDITIONS}"


def _condition(word: str, reading: Reading) -> Callable[[Pass], bool]:
    kind, equals, text = word.partition("=")
    if equals and kind.lower() == "expr":
        return partial(Expression(text, reading).holds, fallback=True)
    if not equals or kind.lower() != "env":
        raise Invalid(f"unknown condition {word}", _advice([word]))
    name, negated = to_bytes(text.removeprefix("!")), text.startswith("!")
    if not name:
        raise Invalid("env= needs the name of a variable", "write env=NAME or env=!NAME")
    return lambda request: (request.env(name) is None) == negated


def _on_plain_http(condition: Callable[[Pass], bool] | None, request: Pass) -> bool:
    scope = request.client.scope
    is_plain = scope["type"] == "http" and scope.get("http_version", "1").startswith("1")
    return is_plain and (condition is None or condition(request))


def _can_run(line: Line, reader: Reader, draft: Draft, outgoing: bool) -> bool:
    """Warns of a line that Apache takes, but that cannot do what it says."""
    warn = partial(reader.report.warn, line.origin, name="cannot-run")
    writes = line.action not in ("unset", "note", "echo")
    if line.early and draft.place not in Place.SERVER:
        warn("an early line runs before sections and files are read, so this one never does", "drop early")
        return False
    if line.name in FRAMING and line.action != "note":
        warn("the line is ignored: this header says where the body ends", "remove the line")
        return False
    if outgoing and writes and line.name in SERVERS_OWN:
        warn("the line is ignored: the ASGI server writes this header", "use the server's own option")
        return False
    if writes and not is_name(line.name):
        warn("HTTP does not allow a header of this name, so the line gives a 500", "use letters, digits and -")
    elif writes and isinstance(line.value, bytes) and has_control(line.value):
        warn("the value holds a line break or another control byte, so the line gives a 500", "remove it")
    return True
