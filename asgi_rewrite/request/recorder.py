"""Writes down one request's way through the rules."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Literal, Protocol

from ..base.problems import Origin
from ..base.urls import printable, to_text, with_query
from ..syntax.pcre import Groups
from .client import Client
from .credentials import HIDDEN, SECRET_HEADERS, Secrets

Kind = Literal["pass", "rule", "condition", "lookup", "result", "note", "header"]
Places = tuple[tuple[int, int] | None, ...]

_MOST_STEPS = 500_000


@dataclass(frozen=True, slots=True)
class Step:
    kind: Kind
    text: str  # the line of configuration; for other steps, what happened
    file: str | None = None
    line: int | None = None
    subject: str | None = None  # what a pattern or condition saw, a map's key, or what became of a header
    matched: bool | None = None
    captures: tuple[str | None, ...] = ()
    depth: int = 0  # of look-aheads
    spans: Places = field(default=(), repr=False, compare=False)  # of the match in the subject, then of each capture

    @property
    def place(self) -> str:
        return printable(f"{self.file}:{self.line}") if self.file else ""

    @property
    def verdict(self) -> str:
        """For rules, conditions and headers."""
        if self.kind == "header":
            return printable(self.subject or "")
        words = ("no match", "match") if self.kind == "rule" else ("false", "true")
        sign = "$" if self.kind == "rule" else "%"
        captures = [f' {sign}{n}="{text}"' for n, text in enumerate(self.captures, 1) if text is not None]
        saw = "" if self.subject is None else f'"{self.subject}" -> '
        return printable(saw + words[bool(self.matched)] + "".join(captures))


class _Nested(Protocol):
    @property
    def depth(self) -> int: ...

    @property
    def client(self) -> Client: ...


class Recorder:
    def __init__(self, exhaustive: bool = False) -> None:
        self.exhaustive = exhaustive  # also try the rules that the index would skip
        self.steps: list[Step] = []
        self._secrets: Secrets | None = None

    def note(self, request: _Nested, text: str, origin: Origin | None = None, kind: Kind = "note") -> None:
        file, line = origin[:2] if origin else (None, None)
        self._add(Step(kind, text, file, line, depth=request.depth))

    def begin_pass(self, request: _Nested, number: int, target: bytes, query: bytes | None) -> None:
        if self._secrets is None:
            self._secrets = Secrets(request.client)
        title = "look-ahead" if request.depth else f"pass {number}"
        self.note(request, f"{title}: {with_query(target, query)}", kind="pass")

    def tried(
        self,
        request: _Nested,
        kind: Kind,
        origin: Origin,
        subject: bytes | None,
        matched: bool,
        groups: Groups | None = None,
        spans: Places = (),
    ) -> None:
        captures = tuple(group if group is None else to_text(group) for group in (groups or ())[1:])
        seen = None if subject is None else to_text(subject)
        text = f"{origin.text}  # {origin.via}" if origin.via else origin.text
        self._add(Step(kind, text, origin.file, origin.line, seen, matched, captures, request.depth, spans))

    def lookup(self, request: _Nested, name: str, key: bytes, value: bytes | None) -> None:
        text = f'map {name}: "{to_text(key)}" -> ' + ("no entry" if value is None else f'"{to_text(value)}"')
        self._add(Step("lookup", text, subject=to_text(key), matched=value is not None, depth=request.depth))

    def header(
        self, request: _Nested, origin: Origin, name: bytes, old: list[bytes], new: list[bytes], whose: str = ""
    ) -> None:
        """What a line did to the values of one header."""
        verb = "leaves" if new == old else "removes" if not new else "changes" if old else "sets"
        shown = f": {to_text(b', '.join(new))}" if new else "" if old else " unset"
        if new and name.lower() in SECRET_HEADERS:
            shown = f": {HIDDEN}"
        did = f"{verb} {whose}{to_text(name).title()}{shown}"
        self._add(Step("header", origin.text, origin.file, origin.line, did, new != old, depth=request.depth))

    def passed_over(self, request: _Nested, origin: Origin, why: str) -> None:
        self._add(Step("header", origin.text, origin.file, origin.line, f"skipped: {why}", False, depth=request.depth))

    def _add(self, step: Step) -> None:
        if len(self.steps) < _MOST_STEPS:
            self.steps.append(_without(self._secrets, step) if self._secrets else step)


def _without(secrets: Secrets, step: Step) -> Step:
    text, subject = secrets.out_of(step.text), step.subject and secrets.out_of(step.subject)
    if subject is None or subject == step.subject:
        return step if text == step.text else replace(step, text=text)
    for capture in step.captures:
        if capture and capture not in subject:
            secrets.add(capture)  # a later line may pass it on
    captures = tuple(HIDDEN if capture and capture not in subject else capture for capture in step.captures)
    return replace(step, text=text, subject=subject, captures=captures, spans=())
