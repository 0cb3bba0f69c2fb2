"""The string operation that tells whether a pattern matches, or at least whether it can."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Literal as OneOf
from typing import NamedTuple

from . import charsets
from .tree import UNBOUNDED, Anchor, Capture, CharSet, Choice, Literal, Node, Repeat, Sequence

_MOST_TEXTS = 64
_MOST_IN_A_SET = 4


class Plain(NamedTuple):
    kind: OneOf["always", "nonempty", "equals", "starts", "ends", "holds"]
    texts: tuple[bytes, ...] = ()  # any one will do
    caseless: bool = False  # the texts are in lower case, and the subject must be put so
    settles: bool = True  # else the pattern must still be tried
    rest_from: int | None = None  # if set, $0 is the whole subject, and $1 is the subject from there on


def plain_test(tree: Node, group_count: int) -> Plain | None:
    items = _flat(tree, [])
    at_start = at_end = False
    while items and items[0] is Anchor.START:
        at_start = bool(items.pop(0))
    while items and items[-1] is Anchor.END:
        at_end = bool(items.pop())
    rest_from = _rest_from(tree, items, at_start, at_end, group_count)
    if items and _least_of_any(items[-1]) == 0:
        at_end = not items.pop()
    if items and _least_of_any(items[0]) == 0:
        at_start = not items.pop(0)
    if not items:
        return Plain("equals", (b"",)) if at_start and at_end else Plain("always", rest_from=rest_from)
    if len(items) == 1 and (_least_of_any(items[0]) == 1 or (items[0] == _ANY and not (at_start and at_end))):
        return Plain("nonempty", rest_from=rest_from)
    texts, caseless, taken = _spellings(items, backwards=False)
    if taken == len(items):
        if at_start:
            return Plain("equals" if at_end else "starts", texts, caseless, True, rest_from)
        return Plain("ends" if at_end else "holds", texts, caseless) if at_end or len(texts) == 1 else None
    if at_start and min(map(len, texts)) > 1:
        return Plain("starts", texts, caseless, settles=False)
    texts, caseless, _ = _spellings(items[::-1] if at_end else [], backwards=True)
    return Plain("ends", texts, caseless, settles=False) if all(texts) else None


_ANY = CharSet(charsets.ANY)


def _flat(node: Node, items: list[Node]) -> list[Node]:
    if isinstance(node, Sequence):
        for item in node.items:
            _flat(item, items)
    elif isinstance(node, Capture):
        _flat(node.body, items)
    else:
        items.append(node)
    return items


def _least_of_any(node: Node) -> int | None:
    """For .* and .+ and their like."""
    is_run = isinstance(node, Repeat) and node.most == UNBOUNDED and isinstance(node.body, CharSet)
    return node.least if is_run and isinstance(node, Repeat) and node.body == _ANY else None


def _rest_from(tree: Node, items: list[Node], at_start: bool, at_end: bool, group_count: int) -> int | None:
    run = items[-1] if 0 < len(items) <= 2 and group_count <= 1 and at_start else None
    if not isinstance(run, Repeat) or _least_of_any(run) is None or (run.lazy and not at_end):
        return None
    if group_count and _captured(tree) != [run]:
        return None
    return 0 if len(items) == 1 else len(items[0].text) if isinstance(items[0], Literal) else None


def _captured(node: Node) -> list[Node]:
    if isinstance(node, Capture):
        return _flat(node.body, [])
    return [inner for item in node.items for inner in _captured(item)] if isinstance(node, Sequence) else []


def _spellings(items: Iterable[Node], *, backwards: bool) -> tuple[tuple[bytes, ...], bool, int]:
    """The texts that the first items match, whether case counts, and how many items that covers."""
    texts, taken = [""], 0
    cases: set[bool] = set()
    for item in items:
        own_cases = set(cases)
        own = _texts(item, own_cases)
        if own is None or len(own_cases) > 1 or len(texts) * len(own) > _MOST_TEXTS:
            break
        texts = [right + left if backwards else left + right for left in texts for right in own]
        cases, taken = own_cases, taken + 1
    caseless = True in cases
    encoded = [text.encode("latin-1") for text in texts]
    return tuple(dict.fromkeys(map(bytes.lower, encoded)) if caseless else encoded), caseless, taken


def _texts(node: Node, cases: set[bool]) -> list[str] | None:
    """Adds to `cases` whether the node's letters ignore case."""
    if isinstance(node, Literal):
        if node.text.lower() != node.text.upper():
            cases.add(node.caseless)
        return [node.text]
    if isinstance(node, CharSet):
        mask = node.mask
        if not 0 < mask < 1 << 256 or mask.bit_count() > _MOST_IN_A_SET:
            return None
        if charsets.fold_ascii(mask) != mask:
            cases.add(False)
        return [chr(code) for code in range(mask.bit_length()) if mask >> code & 1]
    if isinstance(node, Repeat) and (node.least, node.most) == (0, 1):
        return _any_of([node.body, Sequence([])], cases)
    if isinstance(node, Choice):
        return _any_of(node.branches, cases)
    if not isinstance(node, (Sequence, Capture)):
        return None
    texts = [""]
    for item in _flat(node, []):
        own = _texts(item, cases)
        if own is None or len(texts) * len(own) > _MOST_TEXTS:
            return None
        texts = [left + right for left in texts for right in own]
    return texts


def _any_of(branches: list[Node], cases: set[bool]) -> list[str] | None:
    texts: list[str] = []
    for branch in branches:
        own = _texts(branch, cases)
        if own is None:
            return None
        texts += own
    return texts
