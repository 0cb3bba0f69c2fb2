"""The code that expands a template."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any, NoReturn

from .. import limits
from ..base.interrupts import Refusal
from ..base.urls import Escape
from ..request import variables
from ..request.passes import Pass, Reader
from ..request.variables import Resolver, Variable
from ..syntax.pcre import Found
from ..syntax.template import Group, Lookup, Name, Part, Piece, parts_of
from .code import Code

_FEW_PARTS = 8  # so few can be joined before their length is known
_MANY_PARTS = 64  # Python takes more than linear time to compile a long function


@dataclass(frozen=True, slots=True)
class Context:
    """How the parts of a template are read."""

    resolve: Resolver = variables.resolve
    escape_group: Escape | None = None  # [B]
    escape_condition_group: Escape | None = None


class UriAfterHost(Name):
    """%{REQUEST_URI} straight after a host, where it needs root_path in front."""

    __slots__ = ()


class _Item(str):
    """The source for one value in a list of them."""

    holder: str
    at: int


class Template:
    __slots__ = ("_function", "_parts", "context", "pieces")

    def __init__(self, pieces: Sequence[Piece], context: Context) -> None:
        self.pieces = tuple(pieces)
        self.context = context
        self._parts = tuple(parts_of(pieces))
        self._function: Reader | None = None

    def parts(self) -> Iterator[Part]:
        """Nested ones too."""
        return iter(self._parts)

    def variables(self) -> list[Variable]:
        return [self.context.resolve(part.name) for part in self._parts if isinstance(part, Name)]

    def lone_variable(self) -> Variable | None:
        """If that is all it consists of."""
        is_lone = len(self.pieces) == 1 and type(self.pieces[0]) is Name
        return self.variables()[0] if is_lone else None

    @property
    def is_pure(self) -> bool:
        """Whether expanding it, or not doing so, goes unnoticed."""
        return not any(isinstance(part, Lookup) for part in self._parts) and all(v.pure for v in self.variables())

    @property
    def uses_groups(self) -> bool:
        return any(isinstance(part, Group) for part in self._parts)

    def source(self, code: Code, group_count: int | None) -> str:
        """`group_count` is that of the match in `m`, if it is known."""
        return self._expansion(code, self.pieces, group_count)

    def values(self, code: Code, group_count: int | None) -> list[str]:
        """Works out each piece, in order, and gives their names."""
        if len(self._parts) <= _MANY_PARTS:
            return [code.hold(self.piece(code, piece, group_count)) for piece in self.pieces]
        holder = code.hold(self._each(code, self.pieces, group_count))
        items = [_Item(f"{holder}[{at}]") for at in range(len(self.pieces))]
        for at, item in enumerate(items):
            item.holder, item.at = holder, at
        return [*items]

    def _expansion(self, code: Code, pieces: Sequence[Piece], group_count: int | None, *, nested: bool = False) -> str:
        if len(self._parts) > _MANY_PARTS and len(pieces) > 1:
            return f"{code.bind(bounded_join, 'join')}(*{self._each(code, pieces, group_count)})"
        return self.joined(code, pieces, [self.piece(code, piece, group_count) for piece in pieces], nested=nested)

    def _each(self, code: Code, pieces: Sequence[Piece], group_count: int | None) -> str:
        """The source for a list of the values, which is as short for any number: each piece is a function."""
        functions = {}
        for kind, piece in {(type(piece), piece) for piece in pieces}:
            own = Code()
            own.add("r, m, c = r")
            own.add(f"return {self.piece(own, piece, group_count)}")
            functions[kind, piece] = own.function()
        uses = {part.of_condition for part in parts_of(pieces) if isinstance(part, Group)}
        given = f"(r, {'m' if False in uses else '()'}, {'c' if True in uses else '()'})"
        return f"{code.bind(_call_each, 'each')}({code.bind([functions[type(own), own] for own in pieces])}, {given})"

    def piece(self, code: Code, piece: Piece, group_count: int | None) -> str:
        if isinstance(piece, bytes):
            return code.bind(piece)
        if isinstance(piece, Group):
            return self._group(code, piece, group_count)
        if isinstance(piece, Name):
            value = read_variable(code, self.context.resolve(piece.name))
            return (
                f"(r.client.decoded_prefix() + {value} if r.client.prefix else {value})"
                if isinstance(piece, UriAfterHost)
                else value
            )
        assert isinstance(piece, Lookup)
        key, default = (self._expansion(code, inner, group_count, nested=True) for inner in (piece.key, piece.default))
        value = code.local()
        return f"({default} if ({value} := r.look_up({code.bind(piece.map_name)}, {key})) is None else {value})"

    def _group(self, code: Code, group: Group, count: int | None) -> str:
        escape = self.context.escape_condition_group if group.of_condition else self.context.escape_group
        if group.of_condition or count is None:
            value = f"{code.bind(group_of, 'group')}({'c' if group.of_condition else 'm'}, {code.bind(group.number)})"
        else:
            value = f'(m[{code.bind(group.number)}] or b"")' if group.number <= count else 'b""'
        return value if escape is None else f"{code.bind(escape, 'escape')}({value})"

    @staticmethod
    def joined(code: Code, pieces: Sequence[Piece], values: Sequence[str], *, nested: bool = False) -> str:
        parts = sum([isinstance(piece, Part) for piece in pieces])
        if len(values) <= 1:
            return values[0] if values else 'b""'
        if nested or parts > _FEW_PARTS:
            return f"{code.bind(bounded_join, 'join')}({with_commas(code, values)})"
        whole = " + ".join(values) if len(values) <= 3 else f'b"".join(({", ".join(values)}))'
        if parts <= 1:
            return f"({whole})"
        name, most = code.local(), code.bind(limits.EXPANSION_BYTES)
        return f"({name} if len({name} := {whole}) <= {most} else {code.bind(_too_long, 'refuse')}())"

    def reader(self) -> Reader:
        """For code that is not generated. It takes $N and %N from the pass."""
        if self._function is None:
            if variable := self.lone_variable():
                self._function = variable.read
            else:
                code = Code()
                if self.uses_groups:
                    code.add("m, c = r.groups, r.condition_groups")
                code.add(f"return {self.source(code, None)}")
                self._function = code.function()
        return self._function

    def expand(self, request: Pass) -> bytes:
        return (self._function or self.reader())(request)


def with_commas(code: Code, values: Sequence[str]) -> str:
    """For a call or a tuple. Those that come from one list must be neighbours in it."""
    sources: list[str] = []
    for is_listed, run in groupby(values, lambda value: isinstance(value, _Item)):
        own: list[Any] = list(run)
        sources += [f"*{own[0].holder}[{code.bind(own[0].at)}:{code.bind(own[-1].at + 1)}]"] if is_listed else own
    return "".join(source + ", " for source in sources)


def any_holds(code: Code, values: Sequence[str], among: Sequence[int], byte: int) -> str:
    """A test of the values with those numbers."""
    if len(among) <= _MANY_PARTS:
        return " or ".join(f"{byte} in {values[number]}" for number in among)
    return f"{code.bind(_any_holds, 'holds')}(({with_commas(code, values)}), {code.bind(among)}, {byte})"


def _any_holds(values: Sequence[bytes], among: Sequence[int], byte: int) -> bool:
    return any(byte in values[number] for number in among)


def _call_each(functions: Sequence[Callable[[object], bytes]], given: object) -> list[bytes]:
    return [function(given) for function in functions]


def read_variable(code: Code, variable: Variable) -> str:
    if variable.header_key is not None:
        return f'(r.client.header({code.bind(variable.header_key)}) or b"")'
    return variable.source or f"{code.bind(variable.read, 'read')}(r)"


def group_of(found: Found, number: int) -> bytes:
    try:
        return found[number] or b""
    except IndexError:
        return b""


def fill_in(pieces: Sequence[bytes | Group], found: Found) -> bytes:
    """For the result of `parse_groups`."""
    return b"".join([piece if isinstance(piece, bytes) else group_of(found, piece.number) for piece in pieces])


def bounded_join(*values: bytes) -> bytes:
    return b"".join(values) if sum(map(len, values)) <= limits.EXPANSION_BYTES else _too_long()


def _too_long() -> NoReturn:
    raise Refusal(500, f"an expansion is longer than the limit of {limits.EXPANSION_BYTES:,} bytes")
