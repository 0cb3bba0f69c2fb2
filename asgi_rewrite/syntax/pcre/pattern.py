"""A compiled pattern."""

from __future__ import annotations

import re
from collections.abc import Callable
from time import monotonic
from typing import Any, ClassVar, Protocol

import regex

from ... import limits
from ...base.interrupts import Failure
from ...base.problems import Invalid
from ...base.urls import to_bytes, to_text
from . import charsets, cost, literals
from .emit import emit
from .parser import Parser
from .tree import Anchor, CharSet, Literal, Node, Repeat, Sequence, is_anchored

Groups = tuple[bytes | None, ...]  # the match, then each group; None for one that took no part

APACHE_OPTIONS = "sD"  # the default of RegexDefaultOptions: DOTALL and DOLLAR_ENDONLY

_STARTS_UTF = re.compile(r"(?:\(\*[\w=]+\))*?\(\*UTF8?\)").match
_RE_FLAGS = int(re.DOTALL | re.ASCII)
_USUAL_SUBJECT = 128


class Clock(Protocol):
    deadline: float

    def time_left(self) -> float: ...


class Pattern:
    """Runs on `re` while the subject is short enough for that to be safe, else on `regex` with a time limit."""

    __slots__ = (
        "_anchored",
        "_quick",
        "_safe_length",
        "_timed",
        "_utf",
        "group_count",
        "names",
        "needs",
        "options",
        "prefix",
        "source",
    )
    parser_class: ClassVar[type[Parser]] = Parser

    def __init__(self, source: str, options: str = APACHE_OPTIONS) -> None:
        if len(source) > limits.PATTERN_BYTES:
            raise Invalid(f"the pattern is longer than the limit of {limits.PATTERN_BYTES:,} bytes", "use a RewriteMap")
        self.source = source
        self.options = options
        self._utf = self.reads_utf()
        parser = self._parser()
        tree = self.shaped(parser.parse())
        self.group_count = parser.group_count
        self.names = parser.names
        self.needs = literals.needs_of(tree, self._utf)
        self._anchored = is_anchored(tree)
        self._safe_length = cost.safe_length(tree)
        self._timed: Callable[..., Any] | None = None
        self.prefix = b""
        if self._safe_length >= 0:
            self.prefix, rest = (b"", tree) if self._utf else _without_prefix(tree)
            try:
                self._quick = self._matcher(re.compile(self._python(rest), _RE_FLAGS))
            except (re.error, OverflowError, RecursionError):
                self._safe_length = -1  # it uses something that only `regex` has
        if self._safe_length < _USUAL_SUBJECT:
            self._compile_timed(tree)

    def reads_utf(self) -> bool:
        return bool(_STARTS_UTF(self.source))

    def shaped(self, tree: Node) -> Node:
        """Lets a dialect say how much of the subject must match."""
        return tree

    def tree(self) -> Node:
        """Parsed anew, since keeping every tree would double the memory that rules take."""
        return self.shaped(self._parser().parse())

    def search(self, subject: bytes, clock: Clock) -> Groups | None:
        if len(subject) <= self._safe_length and not self._utf and monotonic() < clock.deadline:
            found = self._quick(subject) if subject.startswith(self.prefix) else None
            return found and ((found[0], *found.groups()) if self.group_count else (found[0],))
        found = self.locate(subject, clock)
        if found is None:
            return None
        groups = (found[0], *found.groups())
        return tuple(group if group is None else to_bytes(group) for group in groups) if self._utf else groups

    def quick_match(self, length: int) -> Callable[[bytes], Any] | None:
        """The library's own function, if it is safe on every subject up to this length. Test `prefix` first."""
        return self._quick if length <= self._safe_length and not self._utf else None

    def search_alone(self, subject: bytes) -> Groups | None:
        """Outside any request."""
        try:
            return self.search(subject, _OwnClock())
        except Failure as refusal:
            raise Invalid(refusal.reason) from None

    def locate(self, subject: bytes, clock: Clock) -> Any:
        """The library's own match object, or None."""
        text = self.decoded(subject) if self._utf else subject
        if text is None:
            return None
        if len(text) <= self._safe_length:
            if monotonic() >= clock.deadline:
                clock.time_left()
            return self._quick(text) if subject.startswith(self.prefix) else None
        timed = self._timed or self._compile_timed(self.tree())
        try:
            return timed(text, timeout=clock.time_left(), concurrent=False)
        except (TimeoutError, MemoryError):
            raise Failure(500, f"the pattern ran out of time on {len(subject)} bytes: it backtracks too much") from None

    def decoded(self, subject: bytes) -> str | None:
        """To PCRE in UTF mode, a subject that is not UTF-8 matches nothing."""
        try:
            return subject.decode()
        except UnicodeDecodeError:
            return None

    def _parser(self) -> Parser:
        source = self.source
        if not source.isascii():
            source = to_text(to_bytes(source)) if self._utf else to_bytes(source).decode("latin-1")
        return self.parser_class(source, self.options, self._utf)

    def _python(self, tree: Node) -> Any:
        source = emit(tree, self._utf)
        return source if self._utf else source.encode("latin-1")

    def _matcher(self, compiled: Any) -> Callable[..., Any]:
        matcher: Callable[..., Any] = compiled.match if self._anchored else compiled.search
        return matcher

    def _compile_timed(self, tree: Node) -> Callable[..., Any]:
        try:
            compiled = regex.compile(self._python(tree), regex.V0 | regex.DOTALL | regex.ASCII, cache_pattern=False)
        except (regex.error, OverflowError, RecursionError) as error:
            raise Invalid(f"bad pattern: {getattr(error, 'msg', 'it is too large')}") from None
        self._timed = self._matcher(compiled)
        return self._timed


def _without_prefix(tree: Node) -> tuple[bytes, Node]:
    """Long lists differ mostly in the text after the ^. With that tested apart, their rules share compiled code."""
    if isinstance(tree, Sequence) and len(tree.items) > 1 and tree.items[0] is Anchor.START:
        start, first, *rest = tree.items
        if isinstance(first, Literal) and not first.caseless:
            skipped = Repeat(CharSet(charsets.ANY), len(first.text), len(first.text))
            return first.text.encode("latin-1"), Sequence([start, skipped, *rest])
    return b"", tree


class _OwnClock:
    deadline = float("inf")

    def time_left(self) -> float:
        return limits.BUDGET_SECONDS
