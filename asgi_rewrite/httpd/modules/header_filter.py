"""Runs the Header lines of a layer on a response. Apache keeps two tables: `always`, and the one that errors lose."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from ...base.interrupts import Interrupt
from ...request.passes import Pass
from ...request.response import Author, Fields, Response, distinct, first, put, unset, values
from .header_lines import Line
from .mime import type_of_response

_TYPE = b"content-type"
_NEVER_FOLDED = (_TYPE, b"set-cookie", b"vary")  # these have more than one source

# Of a file or an error page, these are what Apache itself would have put into the second table.
_NATIVE = frozenset(
    b"accept-ranges allow cache-control content-range etag expires last-modified location set-cookie vary".split()
)


class _Plan(NamedTuple):
    """The result of the lines that do the same to every response, and the other lines."""

    dropped: frozenset[bytes]
    added: Fields
    rest: tuple[Line, ...]


class HeaderFilter:
    def __init__(self, lines: Sequence[Line]) -> None:
        self._early = {line.name for line in lines if line.early}
        self._lines = sorted([line for line in lines if not line.early], key=lambda line: not line.always)
        self._plans: dict[Author, _Plan] = {}

    def run(self, request: Pass, response: Response) -> None:
        plan = self._plans.get(response.author) or self._plans.setdefault(response.author, self._plan(response.author))
        dropped, added, rest = plan if request.trace is None else (frozenset(), [], tuple(self._lines))
        for name, _ in response.headers:
            if name in dropped:
                response.headers = [pair for pair in response.headers if pair[0] not in dropped]
                break
        if rest or self._early:
            self._run_each(rest, request, response)
        response.headers[:0] = added

    def _plan(self, author: Author) -> _Plan:
        lines = [line for line in self._lines if line.always or author != "own"]
        if any(line.reads_headers for line in lines):
            return _Plan(frozenset(), [], tuple(lines))
        unfolded = {*_NEVER_FOLDED, *self._early, *(line.name for line in lines if not line.is_fixed)}
        firsts = {(line.name, line.always): line for line in reversed(lines)}
        unfolded |= {line.name for line in firsts.values() if line.action not in ("set", "unset")}
        always: Fields = []
        usual: Fields = []
        dropped = set()
        for line in lines:
            if line.name not in unfolded:
                line.write_fixed(always if line.always else usual)
                if not line.always or _is_applications(line.name, author):
                    dropped.add(line.name)
        return _Plan(frozenset(dropped), always + usual, tuple(line for line in lines if line.name in unfolded))

    def _run_each(self, lines: Sequence[Line], request: Pass, response: Response) -> None:
        always = response.always = response.always or []
        if request.outcome.cookies and response.author != "own":
            for _, cookie in request.outcome.cookies:
                if (b"set-cookie", cookie) in response.headers:
                    response.headers.remove((b"set-cookie", cookie))
                    always.append((b"set-cookie", cookie))
        request.response, request.client.budget = response, None  # the application's time is not ours
        try:
            for line in lines:
                if line.always or response.author != "own":
                    run_line(line, request, response, self._lines)
                elif request.trace is not None:
                    request.trace.passed_over(request, line.origin, "redirects and errors get only Header always")
        finally:
            request.response = None
        headers = response.headers = always + response.headers
        response.always = None
        varies = values(headers, b"vary")
        if len(varies) > 1 or (varies and b"," in varies[0]):
            put(headers, b"vary", b", ".join(distinct(varies)))


def run_line(line: Line, request: Pass, response: Response, others: Sequence[Line] = ()) -> None:
    try:
        if line.condition is not None and not line.condition(request):
            if request.trace is not None:
                request.trace.passed_over(request, line.origin, "its condition is false")
        elif request.trace is None:
            _change(line, request, response, others)
        else:
            before = [*(response.always or ()), *response.headers]
            _change(line, request, response, others)
            after = [*(response.always or ()), *response.headers]
            for name in [line.name] if line.name else dict(line.echoed(request)):
                request.trace.header(request, line.origin, name, values(before, name), values(after, name))
    except Interrupt as interrupt:
        interrupt.origin = interrupt.origin or line.origin
        raise


def _change(line: Line, request: Pass, response: Response, others: Sequence[Line]) -> None:
    name, always = line.name, response.always
    if name == _TYPE and line.action != "note":
        _change_type(line, request, response)
    elif always is None or not line.always or not name:
        line.change(request, response.headers)
    else:
        is_shared = _is_applications(name, response.author) and not _was_early(name, request)
        if is_shared and line.action != "add" and first(response.headers, name) is not None:
            if line.pattern is None:
                always += [pair for pair in response.headers if pair[0] == name]
                unset(response.headers, name)
            elif not any(_is_twin(line, other) for other in others):
                line.change(request, response.headers)
        line.change(request, always)


def _is_applications(name: bytes, author: Author) -> bool:
    """Which table a script's headers are in depends on how Apache runs it. An application's are in both."""
    return author == "application" or (author != "upstream" and name not in _NATIVE)


def _was_early(name: bytes, request: Pass) -> bool:
    prepared = request.outcome.prepared
    return prepared is not None and prepared.get(name) is not None


def _is_twin(line: Line, other: Line) -> bool:
    """Files that are meant for any script repeat an edit for both tables, and want it once."""
    return not other.always and (other.name, other.pattern, other.value) == (line.name, line.pattern, line.value)


def _change_type(line: Line, request: Pass, response: Response) -> None:
    """Apache keeps the type apart from both tables, and writes it over them at the end."""
    old = type_of_response(request, response)
    is_listed = response.author in ("application", "upstream") or response.content_type is not None
    if response.has_parts() or (old and line.action in ("add", "append", "merge")):
        return
    fields = [(_TYPE, old)] if old and (is_listed or line.action != "setifempty") else []
    line.change(request, fields)
    if fields != [(_TYPE, old)] or line.action == "set":
        response.content_type = first(fields, _TYPE) or b""
        response.unset(_TYPE)
        if response.status not in (204, 304) or line.pattern is None:
            response.headers += fields
