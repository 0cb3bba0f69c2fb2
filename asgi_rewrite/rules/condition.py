"""RewriteCond, and the code for a rule's list of them."""

from __future__ import annotations

import operator
import stat
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar

from ..base.problems import Origin
from ..base.urls import atoi
from ..request import probes
from ..request.probes import Probe
from ..syntax.pcre import Groups, Pattern, as_groups
from ..syntax.pcre.literals import Need
from ..syntax.template import Group
from . import program
from .code import Code
from .expr import NO_MATCH, Expression
from .index import Key
from .patterns import open_test, pattern_test
from .program import Block, Program
from .template import Template


@dataclass(frozen=True, slots=True)
class IsKind:
    """A test of what kind of file the subject names."""

    kind: int


@dataclass(frozen=True, slots=True)
class Caseless:
    """What the subject must equal, in any case."""

    lowered: bytes


FILE_TESTS: dict[str, Probe | IsKind] = {
    "-d": IsKind(stat.S_IFDIR),
    "-f": IsKind(stat.S_IFREG),
    "-s": probes.has_content,
    "-x": probes.is_executable,
    **dict.fromkeys(("-l", "-L", "-h"), probes.is_link),
}
LOOK_AHEADS: dict[str, Probe] = {"-F": probes.file_is_open, "-U": probes.url_is_open}
ORDERINGS = {"<=": operator.le, ">=": operator.ge, "<": operator.lt, ">": operator.gt, "=": operator.eq}
INTEGER_ORDERINGS = {f"-{name}": getattr(operator, name) for name in ("eq", "ne", "lt", "le", "gt", "ge")}


def text_comparison(sign: str, other: bytes, caseless: bool) -> Probe | Caseless | bytes:
    if sign == "=":
        return Caseless(other.lower()) if caseless else other
    compare = ORDERINGS[sign]
    if caseless:
        lowered = other.lower()
        return lambda request, value: compare(value.lower(), lowered)
    # Apache puts the shorter of two strings first.
    return lambda request, value: compare((len(value), value), (len(other), other))


def integer_comparison(name: str, other: bytes) -> Probe:
    compare, number = INTEGER_ORDERINGS[name], atoi(other)
    return lambda request, value: compare(atoi(value), number)


@dataclass(frozen=True, slots=True)
class Uses:
    """What a rule's code must keep for its templates."""

    group_count: int | None  # of the match in `m`; None if that is not known
    condition_groups: bool


@dataclass(slots=True)
class Condition:
    origin: Origin
    subject: Template
    source: str  # the test as written, without its "!"
    test: Pattern | Expression | Probe | IsKind | Caseless | bytes  # bytes: what the subject must equal
    negated: bool = False
    or_next: bool = False
    vary: tuple[bytes, ...] = ()
    needs: tuple[Need, ...] = ()  # without which the test is false
    pure: bool = True
    merge_groups: Callable[[Groups, Groups], Groups] | None = None  # by default, new captures replace the old

    def open(self, code: Code, uses: Uses, *, sifted: bool = False) -> None:
        """Opens the `if` in which the condition holds."""
        test, subject = self.test, "None"
        captures = uses.condition_groups and not self.negated and isinstance(test, (Pattern, Expression))
        code.at(self.origin)
        if isinstance(test, Expression):
            source = f"{code.bind(test.holds, 'holds')}(r)"
        elif not (captures or code.traced) and (settled := self._settled()):
            source = settled
        else:
            subject = code.hold(self.subject.source(code, uses.group_count))
            if isinstance(test, Pattern):
                source = pattern_test(code, test, subject, into="found" * captures, sifted=sifted)
            elif isinstance(test, IsKind):
                source = f"(r.kind if {subject} == r.probed else r.probe({subject})) == {code.bind(test.kind)}"
            elif isinstance(test, bytes):
                source = f"{subject} == {code.bind(test)}"
            elif isinstance(test, Caseless):
                source = f"{subject}.lower() == {code.bind(test.lowered)}"
            else:
                source = f"{code.bind(test, 'test')}(r, {subject})"
        shown = test if isinstance(test, Pattern) and not self.negated else None
        open_test(code, f"not ({source})" if self.negated else source, "condition", subject, shown)
        if captures:
            self._keep_groups(code)

    def _settled(self) -> str | None:
        """The test, tried now on each value of a variable that has just two."""
        variable, test = self.subject.lone_variable(), self.test
        if variable is None or variable.either is None:
            return None
        which, *values = variable.either
        if isinstance(test, Pattern) and test.plain is not None and test.plain.settles:
            then, otherwise = (test.search_alone(value) is not None for value in values)
        elif isinstance(test, bytes):
            then, otherwise = (value == test for value in values)
        elif isinstance(test, Caseless):
            then, otherwise = (value.lower() == test.lowered for value in values)
        else:
            return None
        return str(then) if then == otherwise else which if then else f"not {which}"

    def _keep_groups(self, code: Code) -> None:
        kept = "found"
        if self.merge_groups is not None:
            kept = f"{code.bind(self.merge_groups, 'merge')}(c, {code.bind(as_groups, 'groups')}(found))"
        if isinstance(self.test, Expression):
            code.when(f"(found := r.expression_groups) and found != {code.bind(NO_MATCH)}", f"c = {kept}")
        else:
            code.add(f"c = {kept}")

    def needs_header(self, name: bytes) -> bool:
        """Whether it is sure to fail on a request without that header."""
        variable, test = self.subject.lone_variable(), self.test
        if self.negated or variable is None or variable.header_key != name.lower() or not isinstance(test, Pattern):
            return False
        return test.plain is not None and (test.plain.kind == "nonempty" or all(test.plain.texts))

    def keys_to_match(self) -> list[Key]:
        return [(self.subject.reader(), need) for need in self.needs] if self.pure else []

    def keys_to_hold(self) -> list[Key]:
        return [] if self.negated else self.keys_to_match()


class _AnyOf:
    """Conditions joined by [OR]. A lone condition is such a group too."""

    __slots__ = ("conditions", "optional", "program")

    def __init__(self, conditions: Sequence[Condition], optional: bool) -> None:
        self.conditions = conditions
        self.optional = optional
        self.program: Program | None = None  # for a long group, once it is sealed

    @property
    def is_lone(self) -> bool:
        return len(self.conditions) == 1 and not self.optional and self.program is None

    def open(self, code: Code, uses: Uses, *, gathers_vary: bool, sifted: bool = False) -> None:
        """Opens the `if` in which the group holds, having added the headers that it read to `vary`."""
        if self.is_lone:
            self.conditions[0].open(code, uses, sifted=sifted)
            if gathers_vary and self.conditions[0].vary:
                code.add(f"vary += {code.bind(self.conditions[0].vary)}")
            return
        if self.program is not None:
            _call(code, self.program, "held")
        else:
            depth = code.depth
            code.add("held = None")
            for condition in self.conditions:
                code.open("if held is None")
                condition.open(code, uses)
                code.add(f"held = {code.bind(condition.vary)}")
                code.depth = depth
        code.open("if True" if self.optional else "if held is not None")
        if gathers_vary:
            code.add("vary += held or ()")

    def keys_to_hold(self) -> list[Key]:
        if self.optional or any(condition.subject.uses_groups for condition in self.conditions):
            return []
        keys = [condition.keys_to_hold() for condition in self.conditions]
        if len(keys) == 1:
            return keys[0]
        if not all(keys) or len({own[0][0] for own in keys}) > 1:
            return []
        longest = (max((need for _, need in own), key=lambda need: min(map(len, need))) for own in keys)
        return [(keys[0][0][0], frozenset().union(*longest))]

    def keys_to_fail(self, previous: _AnyOf | None) -> list[Key]:
        """For a list of exceptions, each `!pattern`. The first of a run stays, as it speaks for Vary."""
        own = self.conditions[0]
        if len(self.conditions) > 1 or self.optional or not own.negated or own.subject.uses_groups:
            return []
        if own.vary and (previous is None or previous.optional or [c.vary for c in previous.conditions] != [own.vary]):
            return []
        return own.keys_to_match()


def _call(code: Code, inner: Program, result: str) -> None:
    """A long list is a program of its own. It finds $N and %N in the pass, and leaves %N there."""
    groups = code.bind(as_groups, "groups")
    code.add(f"r.groups, r.condition_groups = {groups}(m), {groups}(c)")
    code.add(f"{result} = {code.bind(inner, 'conditions')}.run(r)")
    code.add("c = r.condition_groups")


@dataclass(slots=True)
class _Alternative:
    condition: Condition
    uses: Uses
    chained: ClassVar[bool] = False

    @property
    def origin(self) -> Origin:
        return self.condition.origin

    def keys(self) -> list[Key]:
        return self.condition.keys_to_hold()

    def emit(self, block: Block) -> None:
        code = block.code
        code.add("m, c = r.groups, r.condition_groups")
        self.condition.open(code, self.uses, sifted=block.sifted)
        code.add(f"r.condition_groups = {code.bind(as_groups, 'groups')}(c)")
        code.add(f"return {code.bind(self.condition.vary)}")


@dataclass(slots=True)
class _Required:
    group: _AnyOf
    previous: _AnyOf | None
    uses: Uses
    chained: ClassVar[bool] = False

    @property
    def origin(self) -> Origin:
        return self.group.conditions[0].origin

    def keys(self) -> list[Key]:
        return self.group.keys_to_fail(self.previous)

    def emit(self, block: Block) -> None:
        code = block.code
        code.add("m, c, vary = r.groups, r.condition_groups, r.read_headers")
        self.group.open(code, self.uses, gathers_vary=True, sifted=block.sifted)
        code.add(f"r.condition_groups, r.read_headers = {code.bind(as_groups, 'groups')}(c), vary")
        code.depth = 0
        code.add("else: return False")


class Conditions:
    """All that a rule asks beside its pattern."""

    __slots__ = ("_groups", "_program", "listed")

    def __init__(self, conditions: Sequence[Condition], *, final_or_passes: bool = True) -> None:
        self.listed = conditions
        self._groups: list[_AnyOf] = []
        start = 0
        for end, condition in enumerate(conditions, 1):
            if not condition.or_next or end == len(conditions):
                self._groups.append(_AnyOf(conditions[start:end], condition.or_next and final_or_passes))
                start = end
        self._program: Program | None = None

    def seal(self, groups_used: Callable[[], list[Group]]) -> None:
        """Compiles the long lists. `groups_used` is the whole rule's: where nothing reads %N, nothing is captured."""
        if len(self.listed) < program.WORTH_INDEXING:
            return
        uses = Uses(None, any(group.of_condition for group in groups_used()))
        for group in self._groups:
            if len(group.conditions) >= program.WORTH_INDEXING:
                group.program = Program([_Alternative(condition, uses) for condition in group.conditions])
        if len(self._groups) >= program.WORTH_INDEXING:
            pairs = zip(self._groups, [None, *self._groups], strict=False)
            self._program = Program([_Required(group, previous, uses) for group, previous in pairs])

    @property
    def always_pass_last_group(self) -> bool:
        return self._groups[-1].optional

    @property
    def run_apart(self) -> bool:
        """Whether the code needs `m` and `c` to exist, even where no template uses them."""
        return self._program is not None or any(group.program for group in self._groups)

    def groups_used(self) -> list[Group]:
        return [part for own in self.listed for part in own.subject.parts() if isinstance(part, Group)]

    def open(self, code: Code, uses: Uses) -> None:
        """Opens the `if` in which they all hold."""
        names = dict.fromkeys(name for condition in self.listed for name in condition.vary)
        gathers = bool(names) and not (self._program is None and all(group.is_lone for group in self._groups))
        if self._program is not None:
            code.add("r.read_headers = ()")
            _call(code, self._program, "held")
            code.open("if held is None")
            code.add("vary = r.read_headers")
        else:
            if gathers:
                code.add("vary = ()")
            for group in self._groups:
                group.open(code, uses, gathers_vary=gathers)
        depth = code.depth
        if gathers:
            code.open("for name in vary")
            code.when("r.client.header(name.lower()) is not None", "r.outcome.add_vary(name)")
        for name in () if gathers else names:
            if not any(condition.needs_header(name) for condition in self.listed):
                code.open(f"if r.client.header({code.bind(name.lower())}) is not None")
            code.add(f"r.outcome.add_vary({code.bind(name)})")
            code.depth = depth
        code.depth = depth

    def keys(self) -> list[Key]:
        """Only conditions ahead of the first with a side effect may keep a rule from being tried."""
        keys: list[Key] = []
        for group in self._groups:
            if not all(condition.pure for condition in group.conditions):
                break
            keys += group.keys_to_hold()
        return keys
