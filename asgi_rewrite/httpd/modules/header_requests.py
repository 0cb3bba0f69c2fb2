"""Runs the RequestHeader lines of a layer."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from itertools import groupby

from ...base.interrupts import Interrupt
from ...request.passes import Pass
from ...request.response import Fields, values
from ...request.takers import taker_of
from .header_lines import Line


class RequestLines:
    def __init__(self, lines: Sequence[Line]) -> None:
        self._each = [partial(_run_line, line) for line in lines]
        self._folded: list[partial[None]] = []
        for replaces, group in groupby(lines, lambda line: line.is_fixed and line.action in ("set", "unset")):
            run = list(group)
            self._folded += [_fold(run)] if replaces else [partial(_run_line, line) for line in run]

    def run(self, request: Pass) -> None:
        if request.parent is None:  # a look-ahead shares the client's headers
            for step in self._folded if request.trace is None else self._each:
                step(request)

    def run_for_route(self, request: Pass) -> None:
        """A route that trusts a header must not get the client's own by way of FallbackResource or DirectoryIndex."""
        if taker_of(request).route:
            self.run(request)


def _fold(lines: list[Line]) -> partial[None]:
    fields: Fields = []
    for line in lines:
        line.write_fixed(fields)
    return partial(_replace, frozenset(line.name for line in lines), fields)


def _replace(names: frozenset[bytes], fields: Fields, request: Pass) -> None:
    client = request.client
    if b"host" in names:
        client.addressed_host = client.sent_host()
    for name in names:
        if fields or client.header(name) is not None:
            kept = [pair for pair in client.scope["headers"] if pair[0].lower() not in names]
            client.change("headers", kept + fields)
            client.set_by_site |= names
            return


def _run_line(line: Line, request: Pass) -> None:
    client, name = request.client, line.name
    try:
        if line.condition is not None and not line.condition(request):
            if request.trace is not None:
                request.trace.passed_over(request, line.origin, "its condition is false")
            return
        given = client.header(name)
        # What the client repeated is one header to Apache; what a line added stays apart.
        old = [] if given is None else values(client.scope["headers"], name) if name in client.set_by_site else [given]
        fields = [(name, value) for value in old]
        line.change(request, fields)
    except Interrupt as interrupt:
        interrupt.origin = interrupt.origin or line.origin
        raise
    if line.action in ("set", "setifempty", "merge") or values(fields, name) != old:
        _replace(frozenset([name]), fields, request)
    if request.trace is not None:
        request.trace.header(request, line.origin, name, old, values(fields, name), "the request's ")
