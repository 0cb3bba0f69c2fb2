"""Lists of "if this matches, do that", such as Redirect, SetEnvIf and <Location>, compiled and indexed like rules."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

from ..base.problems import Origin
from ..base.urls import remainder, single_slashes
from ..request.passes import Pass
from ..request.variables import REQUEST_URI, Variable
from ..syntax.pcre import Pattern
from ..syntax.pcre.literals import need_for_segments, need_to_equal
from .expr import Expression
from .index import Key
from .patterns import open_test, pattern_test
from .program import Block
from .template import read_variable


@dataclass(slots=True)
class Segments:
    """A test of REQUEST_URI: it starts with these whole segments. The action gets the rest."""

    prefix: bytes


def _merged_uri(request: Pass) -> bytes:
    uri = request.uri
    return uri if uri is request.plain else single_slashes(uri)


MERGED_URI = Variable(_merged_uri)


@dataclass(slots=True)
class Matcher:
    """An entry of a Program. The list ends with the first action that gives something other than None."""

    origin: Origin
    test: Pattern | Segments | Expression | bytes  # bytes: the whole subject
    action: Callable[[Pass, Any], object]  # gets the match, if it `captures`
    subject: Variable = REQUEST_URI
    captures: bool = True
    changes_subjects: bool = False  # the action may change what later entries look at
    shown: bool = False  # a trace shows the attempt, as it does a rule's

    chained: ClassVar[bool] = False

    def keys(self) -> list[Key]:
        test, read = self.test, self.subject.read
        if isinstance(test, Segments):
            prefix = test.prefix
            return [(_merged_uri, need_for_segments(prefix))] if prefix.strip(b"/") else []
        if isinstance(test, bytes):
            return [(read, need_to_equal(test))]
        if not isinstance(test, Pattern):
            return []
        # Merging slashes keeps a text that has no two in a row, so one search serves patterns and prefixes alike.
        merges = self.subject is REQUEST_URI
        return [
            (_merged_uri if merges and all(b"//" not in text for text in need) else read, need) for need in test.needs
        ]

    def emit(self, block: Block) -> None:
        code, test, into = block.code, self.test, "m" * self.captures
        code.at(self.origin)
        subject = "None" if isinstance(test, Expression) else self._subject(block, self.subject)
        if isinstance(test, Expression):
            source, into = f"{code.bind(test.holds, 'holds')}(r, 500)", "r.expression_groups"
        elif isinstance(test, Pattern):
            source = pattern_test(code, test, subject, into=into, sifted=block.sifted)
        elif isinstance(test, Segments):
            prefix, into = code.bind(test.prefix), "m"
            source = f"(m := {code.bind(remainder, 'rest')}({subject}, {prefix})) is not None"
            source = f"{self._subject(block, MERGED_URI)}.startswith({prefix}) and {source}"
        else:
            source, into = f"{subject} == {code.bind(test)}", ""
        if self.shown:
            open_test(code, source, "rule", subject, test if isinstance(test, Pattern) else None)
        else:
            code.open(f"if {source}")
        action = f"{code.bind(self.action, 'act')}(r, {into or '()'})"
        code.when(f"(result := {action}) is not None", "return result")
        if self.changes_subjects:
            block.changed()
            block.shared.clear()

    @staticmethod
    def _subject(block: Block, subject: Variable) -> str:
        if subject.read not in block.shared:
            block.shared[subject.read] = block.code.hold(read_variable(block.code, subject))
        return block.shared[subject.read]
