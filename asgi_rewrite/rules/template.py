"""The code that expands a template."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NoReturn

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


@dataclass(frozen=True, slots=True)
class Context:
    """How the parts of a template are read."""

    resolve: Resolver = variables.resolve
    escape_group: Escape | None = None  # [B]
    escape_condition_group: Escape | None = None


class UriAfterHost(Name):
    """%{REQUEST_URI} straight after a host, where it needs root_path in front."""

    __slots__ = ()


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

    @property
    def is_pure(self) -> bool:
        """Whether expanding it, or not doing so, goes unnoticed."""
        return not any(isinstance(part, Lookup) for part in self._parts) and all(v.pure for v in self.variables())

    @property
    def uses_groups(self) -> bool:
        return any(isinstance(part, Group) for part in self._parts)

    def source(self, code: Code, group_count: int | None) -> str:
        """`group_count` is that of the match in `m`, if it is known."""
        return self.joined(code, self.pieces, [self.piece(code, piece, group_count) for piece in self.pieces])

    def values(self, code: Code, group_count: int | None) -> list[str]:
        """Works out each piece, in order, and gives their names."""
        return [code.hold(self.piece(code, piece, group_count)) for piece in self.pieces]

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
        key, default = (
            self.joined(code, inner, [self.piece(code, one, group_count) for one in inner], nested=True)
            for inner in (piece.key, piece.default)
        )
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
            return f"{code.bind(bounded_join, 'join')}({', '.join(values)})"
        whole = " + ".join(values) if len(values) <= 3 else f'b"".join(({", ".join(values)}))'
        if parts <= 1:
            return f"({whole})"
        name, most = code.local(), code.bind(limits.EXPANSION_BYTES)
        return f"({name} if len({name} := {whole}) <= {most} else {code.bind(_too_long, 'refuse')}())"

    def reader(self) -> Reader:
        """For code that is not generated. It takes $N and %N from the pass."""
        if self._function is None:
            if len(self.pieces) == 1 and type(self.pieces[0]) is Name:
                self._function = self.context.resolve(self.pieces[0].name).read
            else:
                code = Code()
                if self.uses_groups:
                    code.add("m, c = r.groups, r.condition_groups")
                code.add(f"return {self.source(code, None)}")
                self._function = code.function()
        return self._function

    def expand(self, request: Pass) -> bytes:
        return (self._function or self.reader())(request)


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
