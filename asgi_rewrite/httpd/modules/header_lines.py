"""One Header or RequestHeader line, and what its action does to a table of headers."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass

from ...base.interrupts import Refusal
from ...base.problems import Origin
from ...base.urls import has_control
from ...request.passes import Pass, Reader
from ...request.response import Fields, append, first, put, unset
from ...rules.template import bounded_join, fill_in
from ...syntax.pcre import Pattern
from ...syntax.template import parse_groups

ACTIONS = ("add", "append", "echo", "edit", "edit*", "merge", "note", "set", "setifempty", "unset")
FRAMING = frozenset({b"content-length", b"transfer-encoding"})
SERVERS_OWN = frozenset({b"date", b"server"})

is_name = re.compile(rb"[-!#$%&'*+.^_`|~0-9a-z]+").fullmatch
# HTTP/2 forbids these, and a WebSocket handshake has its own.
is_about_connection = re.compile(rb"(?:proxy-)?connection|keep-alive|te|upgrade|sec-websocket-.*").fullmatch
_ITEM = re.compile(rb'\s*((?:"[^"]*"?|[^,"])*),?')


@dataclass(slots=True, eq=False)
class Line:
    origin: Origin
    action: str
    name: bytes  # in lower case; empty for echo
    value: bytes | Reader = b""
    pattern: Pattern | None = None
    condition: Callable[[Pass], bool] | None = None
    always: bool = False
    early: bool = False
    reads_headers: bool = False  # its result may depend on headers of other names
    reads_clock: bool = False

    @property
    def is_fixed(self) -> bool:
        """Whether it does the same to every response, and cannot fail."""
        if self.condition or self.pattern or self.early or not isinstance(self.value, bytes):
            return False
        return self.action != "note" and bool(is_name(self.name)) and not has_control(self.value)

    def change(self, request: Pass, fields: Fields) -> None:
        action = self.action
        if action == "unset":
            unset(fields, self.name)
        elif action == "echo":
            fields += self.echoed(request)
        elif action == "note":
            request.keep((b"note", self._text(request).lower()), first(fields, self.name))
        elif self.pattern is not None:
            fields[:] = [(name, self.edited(request, old) if name == self.name else old) for name, old in fields]
        else:
            self._write(fields, self.checked(self._text(request)))

    def write_fixed(self, fields: Fields) -> None:
        """For a line that `is_fixed`."""
        assert isinstance(self.value, bytes)
        self._write(fields, self.checked(self.value))

    def _write(self, fields: Fields, value: bytes) -> None:
        action, name = self.action, self.name
        if action == "set":
            put(fields, name, value)
        elif action == "unset":
            unset(fields, name)
        elif action == "add" or (old := first(fields, name)) is None:
            fields.append((name, value))
        elif action == "append" or (action == "merge" and value not in _ITEM.findall(old)[:-1]):
            append(fields, name, value)

    def _text(self, request: Pass) -> bytes:
        return self.value if isinstance(self.value, bytes) else self.value(request)

    def checked(self, value: bytes) -> bytes:
        if has_control(value):
            raise Refusal(500, "the line would put a line break or another control byte into a header", self.origin)
        if not is_name(self.name):
            raise Refusal(500, "HTTP does not allow a header of that name", self.origin)
        return value.strip(b" \t")

    def edited(self, request: Pass, old: bytes) -> bytes:
        assert self.pattern is not None
        pieces: list[bytes] = []
        at, replacement = 0, None
        for start, end, groups in self.pattern.matches(old, request):
            if replacement is None:
                replacement = parse_groups(self._text(request))
            pieces += old[at:start], fill_in(replacement, groups)
            at = end
            if self.action == "edit":
                break
        return self.checked(bounded_join(*pieces, old[at:])) if pieces else old

    def echoed(self, request: Pass) -> Fields:
        assert self.pattern is not None
        return [
            (name, value.strip(b" \t"))
            for name, value in request.client.headers().items()
            if self.pattern.locate(name, request) and _may_be_echoed(name) and not has_control(value)
        ]


def _may_be_echoed(name: bytes) -> bool:
    """A client must not choose how the response is framed, or read."""
    if name in FRAMING or name in SERVERS_OWN or name == b"content-type":
        return False
    return bool(is_name(name)) and not is_about_connection(name)
