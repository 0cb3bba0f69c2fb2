"""The string operation that tells whether a pattern matches, or at least whether it can."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import permutations
from typing import Literal as OneOf
from typing import NamedTuple

from . import charsets
from .tree import ANY, END, START, UNBOUNDED, Capture, CharSet, Choice, Literal, Node, Repeat, Sequence

_MOST_TEXTS = 64
_MOST_IN_A_SET = 4
_WORTH_SKIPPING = 3
_MOST_VOUCHED = 12  # items, since each is spelt out again for those after it
_EXTENSION_LENGTH = 8  # many patterns end alike up to this length


class Plain(NamedTuple):
    kind: OneOf["always", "nonempty", "equals", "starts", "ends", "holds"]
    texts: tuple[bytes, ...] = ()  # any one will do
    caseless: bool = False  # the texts are in lower case, and the subject must be put so
    settles: bool = True  # else the pattern must still be tried
    sliced: bool = False  # $0 is the whole subject, and $1 all that follows the text


def plain_test(tree: Node, group_count: int) -> Plain | None:
    captures: list[Capture] = []
    items = _flat(tree, [], captures)
    at_start = at_end = False
    while items and items[0] is START:
        at_start = bool(items.pop(0))
    while items and items[-1] is END:
        at_end = bool(items.pop())
    last = items[-1] if items else None
    least = _least_of_any(last)
    sliced = at_start and least is not None and _takes_the_rest(last, captures, group_count, at_end)
    if least == 0:
        at_end = not items.pop()
    if items and _least_of_any(items[0]) == 0:
        at_start = sliced = not items.pop(0)
    if not items:
        return Plain("equals", (b"",)) if at_start and at_end else Plain("always", (b"",), sliced=sliced)
    if len(items) == 1 and (_least_of_any(items[0]) == 1 or (items[0] == ANY and not (at_start and at_end))):
        return Plain("nonempty", (b"",), sliced=sliced and least == 1)
    texts, caseless, taken = _spellings(items, backwards=False)
    if taken == len(items):
        if at_start:
            return Plain("equals" if at_end else "starts", texts, caseless, True, sliced and _exclude_each_other(texts))
        return Plain("ends" if at_end else "holds", texts, caseless) if at_end or len(texts) == 1 else None
    if at_start and min(map(len, texts)) > 1:
        return Plain("starts", texts, caseless, settles=False)
    texts, caseless, _ = _spellings(items[::-1] if at_end else [], backwards=True)
    return Plain("ends", texts, caseless, settles=False) if all(texts) else None


def vouched_for(tree: Node, plain: Plain) -> Iterator[Literal]:
    """Literals that are sure to follow their first character, in a subject that has passed `plain`."""
    items = _flat(tree, [], [])
    if plain.kind == "ends":
        *before, last = (item for item in items if item is not END)
        if before and type(last) is Literal and len(last.text) > _EXTENSION_LENGTH:
            yield last
    elif plain.kind in ("starts", "equals"):
        while items[0] is START and len(items) > 1:
            del items[0]
        for at, item in enumerate(items[: _spellings(items[:_MOST_VOUCHED], backwards=False)[2]]):
            if type(item) is Literal and len(item.text) >= _WORTH_SKIPPING:
                # Were there two ways to get there, only one of them might have the rest of it.
                head = [*items[:at], Literal(item.text[0], item.caseless)]
                if not at or _exclude_each_other(_spellings(head, backwards=False)[0]):
                    yield item


def _flat(node: Node, items: list[Node], captures: list[Capture]) -> list[Node]:
    for item in node.items if type(node) is Sequence else (node,):
        if type(item) is Capture:
            captures.append(item)
            _flat(item.body, items, captures)
        elif type(item) is Sequence:
            _flat(item, items, captures)
        else:
            items.append(item)
    return items


def _least_of_any(node: Node | None) -> int | None:
    """For .* and .+ and their like."""
    if type(node) is Repeat and node.most == UNBOUNDED and type(node.body) is CharSet:
        return node.least if node.body.mask == charsets.ANY else None
    return None


def _takes_the_rest(run: Node | None, captures: list[Capture], group_count: int, at_end: bool) -> bool:
    """Whether a final .* goes on to the end of the subject, and is all that the pattern captures."""
    if not isinstance(run, Repeat) or (run.lazy and not at_end) or group_count != len(captures) or group_count > 1:
        return False
    return not captures or (len(inner := _flat(captures[0].body, [], [])) == 1 and inner[0] is run)


def _exclude_each_other(texts: tuple[bytes, ...]) -> bool:
    return len(texts) == 1 or (len(texts) <= 4 and not any(a.startswith(b) for a, b in permutations(texts, 2)))


def _spellings(items: Iterable[Node], *, backwards: bool) -> tuple[tuple[bytes, ...], bool, int]:
    """The texts that the first items match, whether case counts, and how many items that covers."""
    texts, taken = [""], 0
    cases: set[bool] = set()
    caseless = False
    for item in items:
        own = _texts(item, cases)
        if own is None or len(cases) > 1 or len(texts) * len(own) > _MOST_TEXTS:
            break
        texts = [right + left if backwards else left + right for left in texts for right in own] if taken else own
        caseless, taken = True in cases, taken + 1
    encoded = [text.encode("latin-1") for text in texts]
    return tuple(dict.fromkeys(map(bytes.lower, encoded)) if caseless else encoded), caseless, taken


def _texts(node: Node, cases: set[bool]) -> list[str] | None:
    """Adds to `cases` whether the node's letters ignore case."""
    if type(node) is Literal:
        if node.text.lower() != node.text.upper():
            cases.add(node.caseless)
        return [node.text]
    if type(node) is CharSet:
        mask = node.mask
        if not 0 < mask < 1 << 256 or mask.bit_count() > _MOST_IN_A_SET:
            return None
        if charsets.fold_ascii(mask) != mask:
            cases.add(False)
        return [chr(code) for code in range(mask.bit_length()) if mask >> code & 1]
    if type(node) is Repeat:
        once = _texts(node.body, cases) if node.most == 1 and not node.least else None
        return once and [*once, ""]
    if type(node) is Choice:
        return _any_of(node.branches, cases)
    if type(node) is not Sequence and type(node) is not Capture:
        return None
    texts = [""]
    for item in _flat(node, [], []):
        own = _texts(item, cases)
        if own is None or len(texts) * len(own) > _MOST_TEXTS:
            return None
        texts = own if texts == [""] else [left + right for left in texts for right in own]
    return texts


def _any_of(branches: list[Node], cases: set[bool]) -> list[str] | None:
    texts: list[str] = []
    for branch in branches:
        own = _texts(branch, cases)
        if own is None:
            return None
        texts += own
    return texts
