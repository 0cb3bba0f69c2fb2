"""The nodes of a parsed pattern. A character is a byte, or a code point in UTF mode.

Walks that run for every rule test nodes with isinstance: `match` takes twice as long, which shows in start-up time.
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
    while True:
        if isinstance(node, Sequence) and node.items:
            node = node.items[0]
        elif isinstance(node, (Capture, Atomic)):
            node = node.body
        elif isinstance(node, Choice):
            return all(map(is_anchored, node.branches))
        else:
            return node is Anchor.START


def scans(node: Node) -> bool:
    """Whether a match is looked for all along the subject."""
    if not is_anchored(node):
        return True
    return isinstance(node, Sequence) and len(node.items) > 1 and starts_with_anything(node.items[1])


def starts_with_anything(node: Node) -> bool:
    while isinstance(node, Capture) or (isinstance(node, Sequence) and node.items):
        node = node.body if isinstance(node, Capture) else node.items[0]
    return is_anything(node)


def is_anything(node: Node) -> bool:
    return isinstance(node, Repeat) and node.most == UNBOUNDED and node.body == CharSet(charsets.ANY)
