"""A compiled pattern."""

from __future__ import annotations

import re
from collections.abc import Callable, Container, Iterator, Mapping
from time import thread_time
from types import MappingProxyType
from typing import Any, ClassVar, Protocol

import regex

from ... import limits
from ...base.interrupts import Failure
from ...base.problems import Invalid
from ...base.recent import Recent
from ...base.urls import to_bytes, to_text
from . import cost, literals
from .emit import emit
from .parser import Parser
from .plain import Plain, plain_test, vouched_for
from .tree import START, Literal, Node, Sequence, is_anchored, scans

Groups = tuple[bytes | None, ...]  # the match, then each group; None for one that took no part

APACHE_OPTIONS = "sD"  # the default of RegexDefaultOptions: DOTALL and DOLLAR_ENDONLY

_STARTS_UTF = re.compile(r"(?:\(\*[\w=]+\))*?\(\*UTF8?\)").match
_RE_FLAGS = int(re.DOTALL | re.ASCII)
_USUAL_SUBJECT = 128
_SHORTEST_TURN = 1e-4
_NO_NAMES: Mapping[str, tuple[int, ...]] = MappingProxyType({})
_compiled: Recent[str | bytes, tuple[re.Pattern[Any] | None, int]] = Recent()


class Found(Protocol):
    """The library's own match object, or Groups."""

    def __getitem__(self, number: int, /) -> bytes | None: ...


class Clock(Protocol):
    def check_time(self) -> None:
        """Raises Failure if the time is up."""

    def time_left(self) -> float: ...


def as_groups(found: Any) -> Groups:
    return found if type(found) is tuple else (found[0], *found.groups())


class Pattern:
    """Runs on `re` while the subject is short enough for that to be safe, else on `regex` with a time limit."""

    __slots__ = (
        "_anchored",
        "_assumed",
        "_safe_length",
        "_timed",
        "_utf",
        "cheap_length",
        "group_count",
        "names",
        "needs",
        "options",
        "plain",
        "prefix",
        "quick",
        "scans",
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
        self.names = parser.names or _NO_NAMES
        self.needs = literals.needs_of(tree, self._utf)
        self._timed: Callable[..., Any] | None = None
        self._safe_length: int | None = None
        plain = self.plain = None if self._utf else plain_test(tree, self.group_count)
        if plain is None or not plain.settles or (self.group_count and not plain.sliced):
            self.prepare(tree)

    def prepare(self, tree: Node | None = None) -> int:
        """Compiles it, which can wait where a string operation does as well. Gives the length that is safe on `re`."""
        if self._safe_length is not None:
            return self._safe_length
        tree = tree or self.tree()
        self._anchored, self.scans = is_anchored(tree), self._utf or scans(tree)
        # Long lists differ mostly in the text that `plain` tests. With that left out, their rules share compiled code.
        known = [*map(id, vouched_for(tree, self.plain))] if self.plain else []
        self._assumed: Plain | None = self.plain if known else None
        compiled, safe_length = _for_re(self._python(tree, known), tree)
        self.prefix = b"" if compiled is None or self._utf else _prefix(tree)
        if compiled is not None:
            self.quick = self._matcher(compiled)
        if safe_length < _USUAL_SUBJECT:
            self._compile_timed(tree)
        # Up to this length `quick` may run with no look at the clock, on a subject that has passed `plain`.
        self.cheap_length = -1 if self._utf else cost.cheap_length(safe_length)
        self._safe_length = safe_length
        return safe_length

    def reads_utf(self) -> bool:
        return self.source[:2] == "(*" and bool(_STARTS_UTF(self.source))

    def shaped(self, tree: Node) -> Node:
        """Lets a dialect say how much of the subject must match."""
        return tree

    def tree(self) -> Node:
        """Parsed anew, since keeping every tree would double the memory that rules take."""
        return self.shaped(self._parser().parse())

    def search(self, subject: bytes, clock: Clock) -> Groups | None:
        found = self.locate(subject, clock)
        if found is None:
            return None
        groups = (found[0], *found.groups())
        return tuple(group if group is None else to_bytes(group) for group in groups) if self._utf else groups

    def matches(self, subject: bytes, clock: Clock) -> Iterator[tuple[int, int, Groups]]:
        """Each match with its place in bytes, until one ends where the subject does."""
        start = 0
        while (found := self.locate(subject, clock, start)) is not None:
            begin, end = found.span()
            if self._utf:
                groups = tuple(group if group is None else to_bytes(group) for group in (found[0], *found.groups()))
                yield len(found.string[:begin].encode()), len(found.string[:end].encode()), groups
            else:
                yield begin, end, as_groups(found)
            start = end + (begin == end)
            if start >= len(found.string):
                return
            clock.check_time()

    def is_quick_up_to(self, length: int) -> bool:
        return length <= self.prepare() and not self._utf

    def search_alone(self, subject: bytes) -> Groups | None:
        """Outside any request."""
        try:
            return self.search(subject, _OwnClock())
        except Failure as refusal:
            raise Invalid(refusal.reason) from None

    def locate(self, subject: bytes, clock: Clock, start: int = 0) -> Any:
        """The library's own match object, or None."""
        text = self.decoded(subject) if self._utf else subject
        if text is None:
            return None
        if len(text) <= (self._safe_length or self.prepare()):
            if len(text) > self.cheap_length:
                clock.check_time()
            if self._assumed is not None:
                kind, texts, caseless, _, _ = self._assumed
                seen = subject.lower() if caseless else subject
                if not (seen.endswith(texts) if kind == "ends" else seen.startswith(texts)):
                    return None
            return self.quick(text, start)
        try:
            return self._locate_in_time(text, clock, start)
        except (Failure, MemoryError):
            raise Failure(500, f"the pattern ran out of time on {len(subject)} bytes: it backtracks too much") from None

    def _locate_in_time(self, text: bytes | str, clock: Clock, start: int) -> Any:
        """`regex` counts the CPU time of the whole process. Where other threads took it, the search starts again."""
        timed = self._timed or self._compile_timed(self.tree())
        left = timeout = clock.time_left()
        while True:
            try:
                return timed(text, start, timeout=timeout, concurrent=False)
            except TimeoutError:
                before, left = left, clock.time_left()
                timeout = left * max(1.0, timeout / max(before - left, _SHORTEST_TURN))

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

    def _python(self, tree: Node, known: Container[int] = ()) -> Any:
        source = emit(tree, self._utf, known=known)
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


def _for_re(source: str | bytes, tree: Node) -> tuple[re.Pattern[Any] | None, int]:
    """Compiled, with the length that is safe on it. None and -1 where only `regex` will do."""
    if known := _compiled.get(source):
        return known
    safe_length = cost.safe_length(tree)
    try:
        return _compiled.keep(source, (re.compile(source, _RE_FLAGS) if safe_length >= 0 else None, safe_length))
    except (re.error, OverflowError, RecursionError):
        return None, -1


def _prefix(tree: Node) -> bytes:
    """The text after the ^."""
    if type(tree) is Sequence and len(tree.items) > 1 and tree.items[0] is START:
        first = tree.items[1]
        if type(first) is Literal and not first.caseless:
            return first.text.encode("latin-1")
    return b""


class _OwnClock:
    def __init__(self) -> None:
        self._end = thread_time() + limits.BUDGET_SECONDS

    def check_time(self) -> None:
        pass

    def time_left(self) -> float:
        left = self._end - thread_time()
        if left <= 0:
            raise Failure(500, "the time is up")
        return left
