"""A tree as source for Python's `re` and `regex`, to be compiled with DOTALL and ASCII."""

from __future__ import annotations

import functools
import re
from collections.abc import Container

from ...base.problems import Invalid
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

_ESCAPED = {ord(char): "\\" + char for char in r"\^$.[]|()?*+{}"}
_SPECIAL = re.compile(r"[\\^$.\[\]|()?*+{}]").search
_SHORTHANDS = {
    charsets.ANY: ".",
    0: "(?!)",
    charsets.DIGIT: r"\d",
    ~charsets.DIGIT: r"\D",
    charsets.WORD: r"\w",
    ~charsets.WORD: r"\W",
}
_MOST_COPIES = 70_000  # `regex` writes a repeat's body out once for each required turn
# `regex` joins plain text into runs. On first use it takes cubic time to index one, and its time limit does not count.
_LONGEST_RUN = 100
_BREAK = "(?!(?!))"  # matches everywhere


def emit(node: Node, utf: bool, copies: int = 1, known: Container[int] = ()) -> str:
    """`known` has the ids of literals of which only the first character needs a look."""
    if type(node) is Sequence:
        sources = [item if type(item) is Anchor else emit(item, utf, copies, known) for item in node.items]
        source = "".join(sources)
        return source if len(source) <= _LONGEST_RUN else _in_runs(sources)
    if type(node) is Literal:
        if len(node.text) > _LONGEST_RUN and id(node) not in known:
            runs = (node.text[at : at + _LONGEST_RUN] for at in range(0, len(node.text), _LONGEST_RUN))
            return _BREAK.join([emit(Literal(run, node.caseless), utf) for run in runs])
        text, rest = (node.text[0], f".{{{len(node.text) - 1}}}") if id(node) in known else (node.text, "")
        source = text.translate(_ESCAPED) if _SPECIAL(text) else text
        return (f"(?i:{source})" if node.caseless and source.lower() != source.upper() else source) + rest
    if type(node) is Capture:
        source = emit(node.body, utf, copies, known)
        return f"({source[3:-1] if type(node.body) is Choice and source[2] == ':' else source})"
    if type(node) is CharSet:
        return _bracketed(node.mask, utf)
    if type(node) is not Repeat:
        return _rarer(node, utf, copies)
    if copies * node.least > _MOST_COPIES:
        raise Invalid("bad pattern: its counted repeats make it too large")
    body = node.body
    source = emit(body, utf, copies * (node.least or 1))
    if len(source) != 1 and not (isinstance(body, CharSet) and body.mask) and not isinstance(body, Capture):
        source = f"(?:{source})"
    return f"{source}{_quantifier(node.least, node.most)}{'?' * node.lazy}"


def _in_runs(sources: list[str]) -> str:
    broken, length = [], 0
    for source in sources:
        if length and length + len(source) > _LONGEST_RUN:
            broken.append(_BREAK)
            length = 0
        broken.append(source)
        length += len(source)
    return "".join(broken)


def _rarer(node: Node, utf: bool, copies: int) -> str:
    def inner(child: Node) -> str:
        return emit(child, utf, copies)

    match node:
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
        case Conditional(None, yes):
            return f"(?(DEFINE){inner(yes)})"
        case Conditional(Reference() as group, yes, no):
            return f"(?({group.numbers[0]}){inner(yes)}|{inner(no)})"
        case Conditional(Look() as look, yes, no):
            return f"(?{inner(look)}{inner(yes)}|{inner(no)})"
    return str(node)  # an anchor is its own spelling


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
