"""The code for [E], [CO], [T] and [H]."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from ..base.urls import to_text
from ..request.passes import Pass, is_derived
from ..syntax.template import Piece
from .code import Code
from .cookies import set_cookie
from .provenance import reads_variable, spans_of
from .template import Template, with_commas

_FEW_SPANS = 16  # so few are written out


@dataclass(frozen=True, slots=True)
class Effects:
    """The templates in a rule's flags."""

    env: tuple[Template, ...]
    cookies: tuple[Template, ...]
    content_type: Template | None
    handler: Template | None

    def templates(self) -> list[Template]:
        return [*self.env, *self.cookies, *filter(None, (self.content_type, self.handler))]

    def emit_variables(self, code: Code, group_count: int) -> None:
        for template in self.env:
            values = template.values(code, group_count)
            _emit_setting(code, template.pieces, values)
            if code.traced:
                text = f"{code.bind(to_text, 'text')}({Template.joined(code, template.pieces, values)})"
                code.add(f'r.trace.note(r, "variable " + {text}, {code.bind(code.origin, "line")}, "result")')
        for template in self.cookies:
            code.add(f"{code.bind(set_cookie, 'cookie')}(r, {template.source(code, group_count)})")

    def emit_type(self, code: Code, group_count: int) -> None:
        if self.content_type is not None:
            code.add(f"r.outcome.force_type({self.content_type.source(code, group_count)}.lower())")
        if self.handler is not None:
            code.add(f"r.outcome.force_handler({self.handler.source(code, group_count)}.lower())")


def _emit_setting(code: Code, pieces: Sequence[Piece], values: list[str]) -> None:
    first = pieces[0] if pieces else b""
    name, colon, lead = first.partition(b":") if isinstance(first, bytes) else (b"", b"", b"")
    if name[:1] == b"!" or is_derived(name.lower()) or not (colon or (name and len(pieces) == 1)):
        own = code.bind(all(isinstance(piece, bytes) for piece in pieces))
        code.add(f"{code.bind(_set_as_expanded, 'set_env')}(r, {Template.joined(code, pieces, values)}, {own})")
        return
    pieces, values = ([lead, *pieces[1:]], [code.bind(lead), *values[1:]]) if lead else (pieces[1:], values[1:])
    # A proxy's host may be made of this value, so the variable remembers what it was made of.
    if all(isinstance(piece, bytes) for piece in pieces):
        spans = "None"
    elif len(pieces) > _FEW_SPANS or any(map(reads_variable, pieces)):
        spans = f"{code.bind(spans_of, 'spans')}(r, {code.bind(tuple(pieces))}, ({with_commas(code, values)}))"
    else:
        spans = f"({''.join(f'({code.bind(piece)}, {value}),' for piece, value in zip(pieces, values, strict=True))})"
    value = Template.joined(code, pieces, values)
    code.add(f"r.outcome.put({code.bind(name.lower())}, {code.bind(name)}, {value}, {spans})")


def _set_as_expanded(request: Pass, setting: bytes, is_sites_own: bool) -> None:
    if setting.startswith(b"!"):
        request.unset_env(setting[1:])
    else:
        name, _, value = setting.partition(b":")
        request.set_env(name, value, None if is_sites_own else ())
