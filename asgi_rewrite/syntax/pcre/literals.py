"""The text that a subject must hold for a pattern to match, which is what the index searches for.

Texts are in lower case. START and END stand for the ends of the subject, so an anchor is one more character.
"""

from __future__ import annotations

import re
from collections.abc import Collection

from . import charsets
from .tree import Anchor, Atomic, Capture, CharSet, Choice, Literal, Look, Node, Repeat, Sequence

START, END = "\x02", "\x03"
SEARCHABLE = b"\x02%b\x03"

Need = Collection[bytes]  # the subject holds at least one of these
_Texts = list[str]

_MOST_COMBINATIONS = 8
_MOST_IN_A_SET = 4
_LONGEST = 120
_ASCII_LOWER = {code: code + 32 for code in range(65, 91)}
_TELLS_NOTHING = {"", "/", START, END, START + "/"}
_ENDS = START, END
_EMPTY = [""]
_MARKS = charsets.of(START + END)
_UNSEARCHABLE = re.compile(f"[{START}{END}\ud800-\udc7f\udd00-\udfff]").search
_ANCHORS = {Anchor.START: [START], Anchor.END: [END], Anchor.END_OR_FINAL_NEWLINE: [END, "\n" + END]}


def needs_of(node: Node, utf: bool) -> tuple[Need, ...]:
    """Every match meets all of these needs."""
    needs: list[_Texts] = []
    _require(_exact(node, needs), needs)
    encoding = "utf-8" if utf else "latin-1"
    return tuple([tuple({text.encode(encoding, "surrogateescape") for text in texts}) for texts in needs])


def need_to_equal(text: bytes) -> Need:
    return (searchable(text),)


def need_for_segments(path: bytes) -> Need:
    """For a subject that starts with these whole segments."""
    whole = searchable(path)
    return (whole[:-1],) if path.endswith(b"/") else (whole, whole[:-1] + b"/")


def searchable(subject: bytes) -> bytes:
    return SEARCHABLE % subject.lower()


def _require(texts: _Texts | None, needs: list[_Texts]) -> None:
    if not texts or not _TELLS_NOTHING.isdisjoint(texts):
        return
    if len(texts[0] if len(texts) == 1 else max(texts, key=len)) <= _LONGEST:
        needs.append(texts)
    else:  # either end of a long text will do, and that bounds the size of the index
        needs += [text[:_LONGEST] for text in texts], [text[-_LONGEST:] for text in texts]


def _exact(node: Node, needs: list[_Texts]) -> _Texts | None:
    """All that the node can match, if that is a short list. If not, adds what it needs to `needs`."""
    if type(node) is Anchor:
        return _ANCHORS.get(node, [""])
    if type(node) is Literal:
        if _UNSEARCHABLE(node.text):
            return None
        return [node.text.lower() if node.text.isascii() else node.text.translate(_ASCII_LOWER)]
    if type(node) is Sequence:
        return _sequence(node.items, needs)
    if type(node) is Repeat:
        if node.most > 1 and not node.least:
            return None
        texts = _exact(node.body, needs if node.least else [])
        if node.most == 1 and texts is not None:
            return texts if node.least else [*texts, ""]
        _require(texts if node.least else None, needs)
    elif type(node) is CharSet:
        mask = node.mask
        if 0 < mask < 1 << 256 and mask.bit_count() <= _MOST_IN_A_SET and not mask & _MARKS:
            return list({chr(code).translate(_ASCII_LOWER) for code in range(mask.bit_length()) if mask >> code & 1})
    elif type(node) is Capture or type(node) is Atomic:
        return _exact(node.body, needs)
    elif type(node) is Choice:
        return _choice(node.branches, needs)
    return [""] if type(node) is Look else None


def _sequence(items: list[Node], needs: list[_Texts]) -> _Texts | None:
    if len(items) == 1 and type(items[0]) is Literal:
        return _exact(items[0], needs)
    run, whole = _EMPTY, True
    waiting = items[::-1]
    while waiting:
        item = waiting.pop()
        if type(item) is Capture:
            item = item.body
        if type(item) is Sequence:
            waiting += item.items[::-1]
            continue
        texts = _exact(item, needs)
        if texts is None:
            _require(run, needs)
            run, whole = _EMPTY, False
        elif run == _EMPTY:
            run = texts
        elif len(run) == len(texts) == 1:
            run = [_joined(run[0], texts[0])]
        elif len(run) * len(texts) <= _MOST_COMBINATIONS:
            run = [_joined(left, right) for left in run for right in texts]
        else:
            _require(run, needs)
            run, whole = texts, False
    if whole:
        return run
    _require(run, needs)
    return None


def _joined(left: str, right: str) -> str:
    """Anchors take no room, so two in a row are one, and an end before a start is the empty subject."""
    if right.startswith(_ENDS) and left.endswith(_ENDS):
        before, after = left.rstrip(START + END), right.lstrip(START + END)
        marks = left[len(before) :] + right[: len(right) - len(after)]
        return before + START * (START in marks) + END * (END in marks) + after
    return left + right


def _choice(branches: list[Node], needs: list[_Texts]) -> _Texts | None:
    found: _Texts = []
    whole = True
    for branch in branches:
        own: list[_Texts] = []
        texts = _exact(branch, own)
        if texts is None:
            if not own:
                return None
            whole, texts = False, max(own, key=lambda option: min(map(len, option)))
        found += texts
    if whole:
        return found
    _require(found, needs)
    return None
