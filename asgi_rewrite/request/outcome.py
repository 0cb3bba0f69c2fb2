"""What the rules leave for the application and for the response."""

from __future__ import annotations

from ..base.interrupts import Refusal
from ..base.problems import Origin
from ..base.urls import escape_path_upper, has_control
from ..syntax.template import Piece

Spans = tuple[tuple[Piece, bytes], ...]  # the stretches of a text, each with the piece of a template that gave it
Setting = tuple[bytes, bytes, Spans | None]  # a variable's name and value; None if all of that is the site's own text

_STATUS_KEY, _STATUS_NAME = b"redirect_status", b"REDIRECT_STATUS"


class Outcome:
    __slots__ = ("applied", "content_type", "cookies", "handler", "script_url", "variables", "vary")

    def __init__(self) -> None:
        self.applied: list[Origin] = []  # the lines that took effect, in order
        self.variables: dict[bytes, Setting] = {}  # by lower-case name
        self.script_url: bytes | None = None  # becomes two variables, if anything asks for them
        self.vary: dict[bytes, bytes] = {}  # by lower-case name
        self.cookies: tuple[tuple[bytes, bytes], ...] = ()  # name and header
        self.content_type = b""
        self.handler = b""

    def put(self, key: bytes, name: bytes, value: bytes, spans: Spans | None) -> None:
        """A variable keeps the spelling under which it was first set."""
        variables = self.variables
        variables[key] = variables[key][0] if key in variables else name, value, spans

    def rename_variables(self, status: bytes) -> None:
        """What a restart does to them."""
        renamed: dict[bytes, Setting] = {}
        for key, (name, value, spans) in self.variables.items():
            renamed[b"redirect_" + key] = b"REDIRECT_" + name, value, spans
        renamed[_STATUS_KEY] = _STATUS_NAME, status, None
        self.variables = renamed

    def add_vary(self, name: bytes) -> None:
        if name and escape_path_upper(name) == name:
            self.vary.setdefault(name.lower(), name)

    def force_type(self, content_type: bytes) -> None:
        self.content_type = content_type.lower() or self.content_type

    def force_handler(self, handler: bytes) -> None:
        self.handler = handler.lower() or self.handler

    def header_value(self, value: bytes, source: str) -> bytes:
        """Text from a request must stay one header. No header's value starts or ends with a blank."""
        if has_control(value):
            self.cookies = ()  # Apache then drops every header
            raise Refusal(500, f"{source} would put a line break or another control byte into a header")
        return value.strip(b" \t")
