"""The text that a subject must hold for a pattern to match, which is what the index searches for.

Texts are in lower case. START and END stand for the ends of the subject, so an anchor is one more character.
"""

from __future__ import annotations

from .tree import Anchor, Atomic, Capture, CharSet, Choice, Literal, Look, Node, Repeat, Sequence

START, END = "\x02", "\x03"

Need = frozenset[bytes]  # the subject holds at least one of these
_Texts = list[str]

_MOST_COMBINATIONS = 8
_MOST_IN_A_SET = 4
_LONGEST = 120
_ASCII_LOWER = {code: code + 32 for code in range(65, 91)}
_TELLS_NOTHING = {"", "/", START, END, START + "/"}
_ANCHORS = {Anchor.START: [START], Anchor.END: [END], Anchor.END_OR_FINAL_NEWLINE: [END, "\n" + END]}


def needs_of(node: Node, utf: bool) -> tuple[Need, ...]:
    """Every match meets all of these needs."""
    needs: list[_Texts] = []
    _require(_exact(node, needs), needs)
    encoding = "utf-8" if utf else "latin-1"
    return tuple(
        frozenset([text.encode(encoding, "replace") for text in texts]) for texts in needs if _encodable(texts)
    )


def need_to_equal(text: bytes) -> Need:
    return frozenset([searchable(text)])


def need_for_segments(path: bytes) -> Need:
    """For a subject that starts with these whole segments."""
    whole = searchable(path)
    return frozenset([whole[:-1]] if path.endswith(b"/") else [whole, whole[:-1] + b"/"])


def searchable(subject: bytes) -> bytes:
    return b"\x02%b\x03" % subject.lower()


def _encodable(texts: _Texts) -> bool:
    return all(text.isascii() or not any("\ud800" <= char <= "\udfff" for char in text) for text in texts)


def _require(texts: _Texts | None, needs: list[_Texts]) -> None:
    if texts and _TELLS_NOTHING.isdisjoint(texts):
        # Either end of a long text will do, and they bound the size of the index.
        needs.append([text[:_LONGEST] for text in texts])
        if any(len(text) > _LONGEST for text in texts):
            needs.append([text[-_LONGEST:] for text in texts])


def _exact(node: Node, needs: list[_Texts]) -> _Texts | None:
    """All that the node can match, if that is a short list. If not, adds what it needs to `needs`."""
    match node:
        case Literal(text):
            if START in text or END in text:
                return None
            return [text.lower() if text.isascii() else text.translate(_ASCII_LOWER)]
        case Anchor():
            return _ANCHORS.get(node, [""])
        case Sequence(items):
            return _sequence(items, needs)
        case Capture(body) | Atomic(body):
            return _exact(body, needs)
        case Repeat(body, least, most):
            texts = _exact(body, needs if least else [])
            if most == 1 and texts is not None:
                return texts if least else [*texts, ""]
            if least:
                _require(texts, needs)
        case CharSet(mask) if mask > 0 and mask.bit_count() <= _MOST_IN_A_SET and not mask & 0b1100 and mask < 1 << 256:
            return list({chr(code).translate(_ASCII_LOWER) for code in range(mask.bit_length()) if mask >> code & 1})
        case Choice(branches):
            return _choice(branches, needs)
        case Look():
            return [""]
    return None


def _sequence(items: list[Node], needs: list[_Texts]) -> _Texts | None:
    run, whole = [""], True
    waiting = items[::-1]
    while waiting:
        item = waiting.pop()
        while isinstance(item, Capture):
            item = item.body
        if isinstance(item, Sequence):
            waiting += item.items[::-1]
            continue
        texts = _exact(item, needs)
        if texts is not None and len(run) * len(texts) <= _MOST_COMBINATIONS:
            run = [_joined(left, right) for left in run for right in texts]
        else:
            whole = whole and run == [""] and texts is not None
            _require(run, needs)
            run = texts or [""]
    if whole:
        return run
    _require(run, needs)
    return None


def _joined(left: str, right: str) -> str:
    """Anchors take no room, so two in a row are one, and an end before a start is the empty subject."""
    if left.endswith((START, END)) and right.startswith((START, END)):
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
