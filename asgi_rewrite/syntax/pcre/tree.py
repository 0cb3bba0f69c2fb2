"""The nodes of a parsed pattern. A character is a byte, or a code point in UTF mode.

Walks that run for every rule test a node with `type(node) is`: isinstance takes twice as long and `match` four times,
which shows in start-up time. So no node has subclasses.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from enum import StrEnum

from . import charsets

UNBOUNDED = 1 << 30


@dataclass(slots=True)
class Literal:
    text: str
    caseless: bool


@dataclass(slots=True)
class CharSet:
    mask: int  # see charsets


@dataclass(slots=True)
class Sequence:
    items: list[Node]


@dataclass(slots=True)
class Choice:
    branches: list[Node]
    shares_numbers: bool = False  # (?|...)


@dataclass(slots=True)
class Capture:
    body: Node


@dataclass(slots=True)
class Atomic:
    body: Node


@dataclass(slots=True)
class Repeat:
    body: Node
    least: int
    most: int
    lazy: bool = False


@dataclass(slots=True)
class Look:
    body: Node
    behind: bool
    negated: bool


class Anchor(StrEnum):
    """Each value is the Python spelling."""

    START = r"\A"
    END = r"\Z"
    END_OR_FINAL_NEWLINE = r"(?=\n?\Z)"
    LINE_START = r"(?:\A|(?<=\n)(?!\Z))"
    LINE_END = r"(?=\n|\Z)"
    BOUNDARY = r"\b"
    NO_BOUNDARY = r"(?!\b)"  # re's own \B fails on an empty subject
    UNICODE_BOUNDARY = r"(?u:\b)"
    NO_UNICODE_BOUNDARY = r"(?!(?u:\b))"
    KEEP = r"\K"
    FAIL = "(?!)"
    PRUNE = "(*PRUNE)"
    SKIP = "(*SKIP)"


# Looking a member up in its class is slow.
START, END = Anchor.START, Anchor.END


@dataclass(slots=True)
class Reference:
    """A group by number or name; a name may stand for several groups."""

    target: int | str
    numbers: tuple[int, ...] = ()


@dataclass(slots=True)
class Backreference:
    group: Reference
    caseless: bool


@dataclass(slots=True)
class Call:
    group: Reference


@dataclass(slots=True)
class Conditional:
    test: Reference | Look | None  # None: (?(DEFINE)...)
    yes: Node
    no: Node


Node = (
    Literal
    | CharSet
    | Sequence
    | Choice
    | Capture
    | Atomic
    | Repeat
    | Look
    | Anchor
    | Backreference
    | Call
    | Conditional
)

ANY = CharSet(charsets.ANY)


def children(node: Node) -> list[Node]:
    match node:
        case Sequence(inner) | Choice(inner):
            return inner
        case Capture(body) | Atomic(body) | Repeat(body) | Look(body):
            return [body]
        case Conditional(test, yes, no):
            return [test, yes, no] if isinstance(test, Look) else [yes, no]
    return []


def walk(node: Node) -> Iterator[Node]:
    """Captures come in the order of their numbers."""
    yield node
    for child in children(node):
        yield from walk(child)


def width(node: Node) -> tuple[int, int]:
    """The fewest and the most characters that the node can take."""
    match node:
        case Literal(text):
            return len(text), len(text)
        case CharSet():
            return 1, 1
        case Sequence(items):
            widths = [width(item) for item in items]
            return sum(least for least, _ in widths), min(UNBOUNDED, sum(most for _, most in widths))
        case Choice(branches):
            widths = [width(branch) for branch in branches]
            return min(least for least, _ in widths), max(most for _, most in widths)
        case Capture(body) | Atomic(body):
            return width(body)
        case Repeat(body, least, most):
            shortest, longest = width(body)
            return shortest * least, min(UNBOUNDED, longest * most)
        case Look() | Anchor():
            return 0, 0
        case _:
            return 0, UNBOUNDED


def is_anchored(node: Node) -> bool:
    """Whether a match can only start where the subject does."""
    while node is not START:
        if type(node) is Sequence and node.items:
            node = node.items[0]
        elif type(node) is Capture or type(node) is Atomic:
            node = node.body
        else:
            return type(node) is Choice and all(map(is_anchored, node.branches))
    return True


def scans(node: Node) -> bool:
    """Whether a match is looked for all along the subject."""
    if not is_anchored(node):
        return True
    return type(node) is Sequence and len(node.items) > 1 and starts_with_anything(node.items[1])


def starts_with_anything(node: Node) -> bool:
    while True:
        if type(node) is Sequence and node.items:
            node = node.items[0]
        elif type(node) is Capture:
            node = node.body
        else:
            return is_anything(node)


def is_anything(node: Node) -> bool:
    return type(node) is Repeat and node.most == UNBOUNDED and (node.body is ANY or node.body == ANY)
