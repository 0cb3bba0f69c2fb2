"""A trace's flat steps, as the tree that the page draws."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from ..base.urls import printable
from ..request.recorder import Step

Namer = Callable[[str | None], str | None]

_MOST_IN_FOLD = 100
_MOST_FIRST, _MOST_LAST = 150, 20  # in one list; a rule that loops makes thousands
_LONGEST_TEXT = 1000


@dataclass
class _Node:
    step: Step
    children: list[_Node] = field(default_factory=list)

    @property
    def state(self) -> str:
        """A rule is `stopped` if its pattern matched but its conditions did not hold."""
        if self.step.kind not in ("rule", "condition", "header"):
            return ""
        if not self.step.matched:
            return "missed"
        if self.step.kind != "rule":
            return "held"
        own = [child.step for child in self.children if child.step.depth == self.step.depth]
        deciding = [step for step in own if step.kind in ("condition", "result")]
        return "stopped" if deciding and deciding[-1].matched is False else "applied"


def way_of(steps: Sequence[Step], name_of: Namer) -> list[dict[str, Any]]:
    top: list[_Node] = []
    parents: list[_Node] = []
    for step in steps:
        belongs_to_rule = step.kind in ("condition", "lookup", "result")
        while parents and parents[-1].step.depth >= step.depth + belongs_to_rule:
            parents.pop()
        node = _Node(step)
        (parents[-1].children if parents else top).append(node)
        if step.kind == "note" or (step.kind == "rule" and step.matched):
            parents.append(node)
    return _items(top, name_of)


def _items(nodes: list[_Node], name_of: Namer) -> list[dict[str, Any]]:
    entries: list[_Node | list[_Node]] = []
    for missed, group in itertools.groupby(nodes, lambda node: node.step.kind == "rule" and not node.step.matched):
        run = list(group)
        entries += [run] if missed and len(run) > 1 else run
    if (left_out := len(entries) - _MOST_FIRST - _MOST_LAST) > 0:
        gap = _Node(Step("note", f"... and {left_out:,} more steps, which asgi-rewrite explain shows"))
        entries[_MOST_FIRST:-_MOST_LAST] = [gap]
    return [_fold(entry, name_of) if isinstance(entry, list) else _item(entry, name_of) for entry in entries]


def _fold(run: list[_Node], name_of: Namer) -> dict[str, Any]:
    subjects = {node.step.subject or "" for node in run}
    subject = _shown(subjects.pop()) if len(subjects) == 1 else ""
    children = [_item(node, name_of) for node in run[:_MOST_IN_FOLD]]
    return {"kind": "fold", "count": len(run), "subject": subject, "children": children}


def _item(node: _Node, name_of: Namer) -> dict[str, Any]:
    step = node.step
    item = {"kind": step.kind, "state": node.state, "text": _shown(step.text.replace("\t", " "))}
    if step.kind in ("rule", "condition") and step.subject is not None:
        sign = "$" if step.kind == "rule" else "%"
        captures = [(n, f"{sign}{n}", _shown(text)) for n, text in enumerate(step.captures, 1) if text is not None]
        seen: dict[str, Any] = {"saw": _marked(step), "captures": captures}
    else:
        seen = {"did": _shown(step.verdict)} if step.kind == "header" else {}
    place = {"file": name_of(step.file), "line": step.line}
    return {**item, **seen, **place, "children": _items(node.children, name_of)}


def _marked(step: Step) -> list[tuple[str, int]]:
    """The subject in pieces, each with the number of the innermost group that caught it, or 0."""
    subject = (step.subject or "")[:_LONGEST_TEXT]
    owners = [0] * len(subject)
    for number, span in enumerate(step.spans[1:], 1):
        for at in range(span[0], min(span[1], len(subject))) if span else ():
            owners[at] = number
    runs = itertools.groupby(zip(subject, owners, strict=True), lambda pair: pair[1])
    pieces = [(printable("".join(char for char, _ in run)), number) for number, run in runs]
    return pieces + [("...", 0)] * (subject != step.subject)


def _shown(text: str) -> str:
    return printable(text[:_LONGEST_TEXT]) + "..." * (len(text) > _LONGEST_TEXT)
