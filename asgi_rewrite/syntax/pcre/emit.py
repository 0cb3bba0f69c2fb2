"""A tree as source for Python's `re` and `regex`, to be compiled with DOTALL and ASCII."""

from __future__ import annotations

import functools
import re

from ...config.diagnostics import Invalid
from . import charsets
from .tree import (
    UNBOUNDED,
    Anchor,
    Atomic,
    Backreference,
    Call,
    Capture,
    CharSet,
    Choice,
    Conditional,
    Literal,
    Look,
    Node,
    Reference,
    Repeat,
    Sequence,
)

_SPECIAL = re.compile(r"[\\^$.\[\]|()?*+{}]")
_SHORTHANDS = {
    charsets.ANY: ".",
    0: "(?!)",
    charsets.DIGIT: r"\d",
    ~charsets.DIGIT: r"\D",
    charsets.WORD: r"\w",
    ~charsets.WORD: r"\W",
}
_MOST_COPIES = 70_000  # `regex` writes a repeat's body out once for each required turn


def emit(node: Node, utf: bool, copies: int = 1) -> str:
    def inner(child: Node) -> str:
        return emit(child, utf, copies)

    match node:
        case Literal(text, caseless):
            source = _SPECIAL.sub(r"\\\g<0>", text) if _SPECIAL.search(text) else text
            return f"(?i:{source})" if caseless else source
        case Anchor():
            return node.value
        case Sequence(items):
            return "".join([emit(item, utf, copies) for item in items])
        case CharSet(mask):
            return _bracketed(mask, utf)
        case Capture(body):
            return f"({inner(body)})"
        case Repeat(body, least, most, lazy):
            if copies * least > _MOST_COPIES:
                raise Invalid("bad pattern: its counted repeats make it too large")
            source = emit(body, utf, copies * max(1, least))
            if not isinstance(body, Capture) and not (isinstance(body, CharSet) and body.mask):
                source = f"(?:{source})"
            return f"{source}{_quantifier(least, most)}{'?' * lazy}"
        case Choice(branches, shares_numbers):
            return f"(?{'|' if shares_numbers else ':'}{'|'.join(map(inner, branches))})"
        case Atomic(body):
            return f"(?>{inner(body)})"
        case Look(body, behind, negated):
            return f"(?{'<' * behind}{'!' if negated else '='}{inner(body)})"
        case Backreference(group, caseless):
            spellings = (rf"\{number}" if number < 100 else rf"\g<{number}>" for number in group.numbers)
            return f"(?{'i' * caseless}:{'|'.join(spellings)})"
        case Call(group):
            return f"(?{group.numbers[0]})"
        case Conditional(test, yes, no):
            if test is None:
                return f"(?(DEFINE){inner(yes)})"
            condition = f"({test.numbers[0]})" if isinstance(test, Reference) else inner(test)
            return f"(?{condition}{inner(yes)}|{inner(no)})"


def _quantifier(least: int, most: int) -> str:
    if most == UNBOUNDED:
        return ("*", "+")[least] if least < 2 else f"{{{least},}}"
    return "?" if (least, most) == (0, 1) else f"{{{least},{most}}}"


@functools.lru_cache(maxsize=1024)
def _bracketed(mask: int, utf: bool) -> str:
    negated = mask < 0
    listed = ~mask if negated else mask
    if not utf:
        listed &= charsets.BYTES
    if shorthand := _SHORTHANDS.get(~listed if negated else listed):
        return shorthand
    runs = (_spelt(first) + f"-{_spelt(last)}" * (last > first) for first, last in charsets.ranges(listed))
    return f"[{'^' * negated}{''.join(runs)}]"


def _spelt(code: int) -> str:
    if code < 128 and chr(code).isalnum():
        return chr(code)
    return rf"\x{code:02x}" if code < 256 else rf"\U{code:08x}"
