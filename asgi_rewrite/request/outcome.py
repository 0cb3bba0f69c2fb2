"""What the rules leave for the application and for the response."""

from __future__ import annotations

from collections.abc import Awaitable, Callable, Iterable
from typing import Literal

from ..base.interrupts import Refusal
from ..base.problems import Origin
from ..base.urls import escape_path_upper, has_control
from ..syntax.template import Piece
from .response import Author, Fields, Response
from .settings import ProxySettings

Action = Literal["pass", "rewrite", "respond", "proxy"]
Headers = tuple[tuple[bytes, bytes], ...]
Spans = tuple[tuple[Piece, bytes], ...]  # the stretches of a text, each with the piece of a template that gave it
Setting = tuple[bytes, bytes, Spans | None]  # a variable's name and value; None if all of that is the site's own text

_NO_VARIABLES: dict[bytes, Setting] = {}


def _restart_variables(status: int) -> dict[bytes, Setting]:
    return {b"redirect_status": (b"REDIRECT_STATUS", b"%d" % status, None)}


class Outcome:
    """Values are replaced whole. Those that few requests read keep their defaults with the class."""

    __slots__ = (
        "__dict__",
        "action",
        "adds",
        "applied",
        "is_doubtful",
        "path",
        "query",
        "raw_path",
        "script_url",
        "variables",
    )

    handler = b""
    _after_restart = _restart_variables(200)
    screen: Callable[..., Awaitable[int]] | None = None  # may give a status in place of the application's response

    # For the response, whoever gives it
    vary: tuple[bytes, ...] = ()
    cookies: tuple[tuple[bytes, bytes], ...] = ()  # name and header
    content_type = b""
    prepared: Response | None = None  # by early Header lines
    challenges: Headers = ()  # WWW-Authenticate
    author: Author | None = None  # set before the response starts, where the action does not tell

    # respond
    status = 0
    location: bytes | None = None
    body = b""  # the text of an ErrorDocument

    # proxy
    url = b""
    proxy: ProxySettings | None = None

    def __init__(self) -> None:
        self.action: Action = "pass"
        self.applied: tuple[Origin, ...] = ()  # the lines that took effect, in order
        self.adds = False  # whether there may be a `screen`, or anything for the response
        self.is_doubtful = False  # the application may take the path for another one
        self.variables = _NO_VARIABLES  # by lower-case name
        self.script_url: bytes | None = None  # becomes two variables, if anything asks for them

        # rewrite: what differs from the scope
        self.path: str | None = None
        self.raw_path: bytes | None = None
        self.query: bytes | None = None

    def put(self, key: bytes, name: bytes, value: bytes, spans: Spans | None) -> None:
        """A variable keeps the spelling under which it was first set."""
        variables = self.variables = self.variables.copy()
        variables[key] = variables[key][0] if key in variables else name, value, spans

    def drop(self, key: bytes) -> None:
        if key in self.variables:
            self.variables = {own: setting for own, setting in self.variables.items() if own != key}

    def restart(self) -> None:
        """Variables are renamed, and what was forced for the old URL is forgotten."""
        if self.variables:
            renamed: dict[bytes, Setting] = {}
            for key, (name, value, spans) in self.variables.items():
                renamed[b"redirect_" + key] = b"REDIRECT_" + name, value, spans
            renamed.update(self._after_restart)
            self.variables = renamed
        else:
            self.variables = self._after_restart
        if self.adds or self.handler:
            self.content_type = self.handler = b""

    def restart_for_error(self, status: int) -> None:
        """On the way to an error document, a restart tells the status of the error."""
        self._after_restart = _restart_variables(status)

    def carried_on(self) -> Outcome:
        """For another answer to the same request."""
        outcome = Outcome()
        outcome.variables, outcome.script_url, outcome.challenges = self.variables, self.script_url, self.challenges
        return outcome.after(self)

    def after(self, earlier: Outcome) -> Outcome:
        """Takes on what an earlier part of the same request has left for the response."""
        self.applied = earlier.applied + self.applied
        self.prepared, self._after_restart = earlier.prepared, earlier._after_restart
        if earlier.adds:
            self.adds, self.cookies, later, self.vary = True, earlier.cookies, self.vary, earlier.vary
            for name in later:
                self.add_vary(name)
        return self

    def add_vary(self, name: bytes) -> None:
        if not self.vary:
            self.vary, self.adds = (name,), True
        elif name not in self.vary and name.lower() not in map(bytes.lower, self.vary):
            self.vary += (name,)

    def add_vary_if_well_formed(self, name: bytes) -> None:
        if name and escape_path_upper(name) == name:
            self.add_vary(name)

    def add_cookie(self, name: bytes, header: bytes) -> None:
        self.cookies, self.adds = (*self.cookies, (name, self.header_value(header, "[CO]"))), True

    def challenge(self, header: bytes) -> None:
        self.challenges += ((b"www-authenticate", self.header_value(header, "AuthName")),)
        self.adds = True

    def force_type(self, content_type: bytes) -> None:
        if content_type:
            self.content_type, self.adds = content_type, True

    def force_handler(self, handler: bytes) -> None:
        self.handler = handler or self.handler

    def header_value(self, value: bytes, source: str) -> bytes:
        """Text from a request must stay one header. No header's value starts or ends with a blank."""
        if has_control(value):
            self.cookies = ()  # Apache then drops every header
            raise Refusal(500, f"{source} would put a line break or another control byte into a header")
        return value.strip(b" \t")

    def response_headers(self) -> Headers:
        return tuple(self.added_to(()))

    def added_to(self, given: Iterable[tuple[bytes, bytes]]) -> Fields:
        """A response's headers, with ours after them."""
        headers = [*given]
        if self.cookies:
            headers += [(b"set-cookie", header) for _, header in self.cookies]
        if self.vary:
            for name, _ in headers:
                if len(name) == 4 and name.lower() == b"vary":
                    headers = _with_one_vary(headers, self.vary)
                    break
            else:
                headers.append((b"vary", b", ".join(self.vary)))
        if self.challenges:
            headers += self.challenges
        return headers


def _with_one_vary(headers: Fields, ours: tuple[bytes, ...]) -> Fields:
    listed = [part.strip() for name, text in headers if name.lower() == b"vary" for part in text.split(b",")]
    known = {part.lower() for part in listed}
    added = [part for part in ours if part.lower() not in known and b"*" not in known]
    return [*(pair for pair in headers if pair[0].lower() != b"vary"), (b"vary", b", ".join(listed + added))]
