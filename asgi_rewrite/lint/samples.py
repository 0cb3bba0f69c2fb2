"""What a pattern matches: likely subjects, which callers try before they believe them, and certain beginnings."""

from __future__ import annotations

from ..syntax.pcre import Pattern, charsets, tree
from ..syntax.pcre.tree import Anchor, Capture, CharSet, Choice, Literal, Look, Node, Repeat

_LIKED = "ax1-_./A%"
_MOST_TURNS = 100
_MOST_STARTS = 32


def sample(pattern: Pattern, group: int = 0, text: str = "") -> bytes:
    """With `group`, that group holds `text`."""
    root = pattern.tree()
    chosen = capture(root, group) if group else None
    return encoded(pattern, spelt(root, chosen, text))


def encoded(pattern: Pattern, text: str) -> bytes:
    return text.encode("utf-8" if pattern.reads_utf() else "latin-1", "replace")


def capture(root: Node, number: int) -> Node | None:
    captures = [node for node in tree.walk(root) if isinstance(node, Capture)]
    return root if number == 0 else captures[number - 1] if number <= len(captures) else None


def spelt(node: Node, chosen: Node | None = None, text: str = "") -> str:
    if node is chosen:
        return text
    match node:
        case Literal():
            return node.text
        case CharSet(mask):
            usable = mask & charsets.BYTES & ~1
            return next((char for char in _LIKED if usable >> ord(char) & 1), chr(max(0, usable.bit_length() - 1)))
        case Repeat(body, least, most):
            return spelt(body, chosen, text) * min(max(least, 1), most, _MOST_TURNS)
        case Choice(branches):
            holding = (branch for branch in branches if any(inner is chosen for inner in tree.walk(branch)))
            return spelt(next(holding, branches[0]), chosen, text)
        case Look():
            return ""
    return "".join(spelt(child, chosen, text) for child in tree.children(node))


def characters(node: Node) -> int:
    """All that a match may hold."""
    if isinstance(node, Literal):
        return charsets.of(node.text)
    mask = node.mask if isinstance(node, CharSet) else 0
    for child in () if isinstance(node, Look) else tree.children(node):
        mask |= characters(child)
    return mask


def starts_of(pattern: Pattern | None, at_least: bytes = b"") -> list[tuple[bytes, bool]]:
    """Every match starts with one of these texts. True marks one that is the whole subject."""
    if pattern is None or not tree.is_anchored(root := pattern.tree()):
        return [(at_least, False)]
    found = [(encoded(pattern, text), state == "whole") for text, state in _extended([("", "open")], root)]
    return [(text or at_least * (not whole), whole) for text, whole in found]


def _extended(texts: list[tuple[str, str]], node: Node) -> list[tuple[str, str]]:
    """A text is "open" while the pattern spells it out, then "whole" at a $ or "cut" at anything else."""
    done, growing = [t for t in texts if t[1] != "open"], [t for t in texts if t[1] == "open"]
    if not growing or node is Anchor.START:
        return texts
    if isinstance(node, Literal):
        return done + [(text + node.text, state) for text, state in growing]
    if isinstance(node, tree.Sequence | Capture):
        for child in tree.children(node):
            texts = _extended(texts, child)
        return texts
    optional = isinstance(node, Repeat) and (node.least, node.most) == (0, 1)
    if optional or isinstance(node, Choice):
        ways = growing * optional + [text for child in tree.children(node) for text in _extended(growing, child)]
        if len(ways) <= _MOST_STARTS:
            return done + ways
    return done + [(text, "whole" if node is Anchor.END else "cut") for text, _ in growing]
