"""The text of RewriteRule and RewriteCond to rules. A dialect overrides the steps that it reads differently."""

from __future__ import annotations

import functools
import sys
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import ClassVar

from ..base.problems import Invalid, Origin
from ..base.recent import Recent
from ..base.urls import to_bytes
from ..config import words
from ..request import variables
from ..request.passes import Reader
from ..syntax import template
from ..syntax.pcre import Pattern
from ..syntax.pcre.literals import need_to_equal
from ..syntax.pcre.pattern import APACHE_OPTIONS
from ..syntax.template import Piece
from . import condition, flags
from .condition import Condition, Conditions
from .effects import Effects
from .expr import Expression, Reading, compile_text
from .flags import Flags
from .rule import Rule
from .target import Target, with_root_path
from .template import Context, Template

_CONDITION_FLAGS = {"nc": "NC", "nocase": "NC", "or": "OR", "ornext": "OR", "nv": "NV", "novary": "NV"}


class Compiler:
    """Equal patterns, test strings, flags and targets are shared; the index also tells subjects apart by identity."""

    pattern_class: ClassVar[type[Pattern]] = Pattern
    context: ClassVar[Context] = Context(functools.lru_cache(maxsize=256)(variables.resolve))
    final_or_passes: ClassVar[bool] = True

    def __init__(self) -> None:
        self.pattern_options = APACHE_OPTIONS
        self.in_htaccess = False
        self.expression_variables: dict[str, Reader] = {}
        self._patterns: dict[str, dict[str, Pattern]] = defaultdict(dict)  # by options and source
        self._test_strings: dict[str, tuple[Template, tuple[bytes, ...], bool]] = {}
        self._flags: dict[str | None, tuple[Flags, Effects | None, Context]] = {}
        self._targets: Recent[tuple[str, str | None, int], Target] = Recent()

    def forget(self) -> None:
        """Once loading is over."""
        self._patterns.clear()
        self._test_strings.clear()
        self.forget_flags()

    def forget_flags(self) -> None:
        self._flags.clear()
        self._targets.clear()

    def split(self, arguments: str) -> list[str]:
        return words.split_rewrite(arguments)

    def pieces(self, text: str) -> list[Piece]:
        return template.parse(text)

    def pattern(self, source: str, caseless: bool = False) -> Pattern:
        options = sys.intern(self.pattern_options + "i") if caseless else self.pattern_options
        known = self._patterns[options]
        if source not in known:
            known[source] = self.pattern_class(source, options)
        return known[source]

    def reading(self, *, vary: bool = True) -> Reading:
        return Reading(self.pattern_options, vary, self.in_htaccess, self.expression_variables)

    def expression(self, source: str, *, vary: bool = True) -> Expression:
        return Expression(source, self.reading(vary=vary))

    def text_expression(self, source: str, escape: Callable[[bytes], bytes] | None = None) -> Reader:
        """`escape` is for the values of its variables."""
        return compile_text(source, self.reading(), escape=escape)

    def rule(self, origin: Origin, arguments: str, conditions: list[Condition]) -> Rule:
        given = self.split(arguments)
        if len(given) < 2:
            raise Invalid("RewriteRule needs a pattern and a substitution", "to leave the URL as it is, write -")
        source, substitution = given[:2]
        field = given[2] if len(given) > 2 else None
        if field not in self._flags:
            read = self.flags(field)
            context = self.substitution_context(read)
            self._flags[field] = read, self.effects(read, context), context
        read, effects, context = self._flags[field]
        negated = source.startswith("!")
        pattern = self.pattern(source[negated:], read.caseless)
        listed = Conditions(tuple(conditions), final_or_passes=self.final_or_passes) if conditions else None
        target = None
        if substitution != "-" and not read.answers:
            key = substitution, field, pattern.group_count
            target = self._targets.get(key) or self._targets.keep(
                key, self.target(substitution, pattern, read, context)
            )
        rule = self.finish(Rule(origin, pattern, negated, listed, target, read, effects))
        if listed is not None:
            listed.seal(rule.groups_used)
        return rule

    def finish(self, rule: Rule) -> Rule:
        return rule

    def flags(self, field: str | None) -> Flags:
        read = Flags()
        for name, value in () if field is None else flags.split(field):
            flags.apply(read, name, value)
        return read

    def substitution_context(self, read: Flags) -> Context:
        escape = read.group_escape()
        return Context(self.context.resolve, escape, escape)

    def effects(self, read: Flags, escaping: Context) -> Effects | None:
        if not (read.env or read.cookies or read.content_type or read.handler):
            return None
        return Effects(
            self.templates(read.env),
            self.templates(read.cookies),
            *(Template(self.pieces(text), escaping) if text else None for text in (read.content_type, read.handler)),
        )

    def templates(self, texts: Iterable[str]) -> tuple[Template, ...]:
        return tuple(Template(self.pieces(text), self.context) for text in texts)

    def target(self, text: str, pattern: Pattern, read: Flags, context: Context) -> Target:
        ended = text.endswith("?")
        pieces = self.pieces(text[:-1] if ended and not read.append_query else text)
        return Target(Template(with_root_path(pieces), context), read, ended_in_question_mark=ended)

    def condition(self, origin: Origin, arguments: str) -> Condition:
        given = self.split(arguments)
        if len(given) < 2:
            raise Invalid("RewriteCond needs a test string and a pattern")
        text, source = given[:2]
        if len(given) > 2 and source.lstrip("!") in condition.INTEGER_ORDERINGS and given[2][:1] != "[":
            raise Invalid(f"bad flags {given[2]}", f"write {source}{given[2]}, with no space")
        marks = self.condition_flags(given[2]) if len(given) > 2 else set()
        negated = source.startswith("!")
        subject, vary, pure = self._test_string(text)
        made = Condition(origin, subject, source[negated:], _never, negated, "OR" in marks, pure=pure)
        made.vary = () if "NV" in marks else vary
        if self.is_expression(text):
            made.test, made.pure = self.expression(made.source, vary="NV" not in marks), False
        elif not self.special_test(made, "NC" in marks):
            made.test = self.pattern(made.source, "NC" in marks)
            made.source, made.needs = made.test.source, made.test.needs
        return made

    def condition_flags(self, field: str) -> set[str]:
        marks = set()
        for name, _ in flags.split(field):
            if name.lower() not in _CONDITION_FLAGS:
                if name.lower() in map(str.lower, flags.NAMES):
                    raise Invalid(f"unknown flag {name}", "it belongs on the RewriteRule")
                raise flags.unknown(name, ["NC", "OR", "NV", "nocase", "ornext", "novary"])
            marks.add(_CONDITION_FLAGS[name.lower()])
        return marks

    def _test_string(self, text: str) -> tuple[Template, tuple[bytes, ...], bool]:
        if text not in self._test_strings:
            subject = Template(self.pieces(text), self.context)
            vary = tuple(variable.header for variable in subject.variables() if variable.header)
            self._test_strings[text] = subject, vary, subject.is_pure
        return self._test_strings[text]

    def is_expression(self, text: str) -> bool:
        return text.lower() == "expr"

    def special_test(self, made: Condition, caseless: bool) -> bool:
        """Fills in a test that is not a pattern, if this is one."""
        source = made.source
        if source in condition.FILE_TESTS:
            made.test = condition.FILE_TESTS[source]
        elif source in condition.LOOK_AHEADS:
            made.test, made.pure = condition.LOOK_AHEADS[source], False
        elif source[:3] in condition.INTEGER_ORDERINGS and len(source) > 3:
            made.test = condition.integer_comparison(source[:3], to_bytes(source[3:]))
        elif len(source) > 1 and source[0] in "<>=":
            sign = source[:2] if source[:2] in condition.ORDERINGS else source[0]
            other = b"" if source == '=""' else to_bytes(source[len(sign) :])
            made.test = condition.text_comparison(sign, other, caseless)
            made.needs = (need_to_equal(other),) if sign == "=" else ()
        else:
            return False
        return True


def _never(request: object, value: bytes) -> bool:
    return False
