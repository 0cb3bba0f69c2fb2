"""A list of rules, or of other entries that are tried in order, as generated functions behind an index.

A function covers a block: one entry, and those after it that must be tried anyway. A short list is a single block.
It gives back the position to go on from, complemented if the request may have changed, or else the list's result.
"""

from __future__ import annotations

from bisect import bisect_left
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import filterfalse
from time import thread_time
from typing import Any, Protocol

from ..base.interrupts import Failure
from ..base.problems import Origin
from ..request.passes import Pass
from .code import Code
from .index import Everything, Finder, Joined, Key, build

WORTH_INDEXING = 12  # fewer entries than this are quicker to try than their subject is to search
_LONGEST_BLOCK = 24

Step = Callable[..., Any]


class Entry(Protocol):
    @property
    def origin(self) -> Origin: ...

    @property
    def chained(self) -> bool:
        """Whether the next entry is tried only if this one applied."""

    def keys(self) -> list[Key]:
        """What a request must show for this entry to be worth trying."""

    def emit(self, block: Block) -> None: ...


@dataclass(slots=True)
class Block:
    """What an entry needs to know as it writes its code."""

    code: Code
    entries: Sequence[Entry]
    position: int
    end: int
    sifted: bool = False  # the index has found the entry's text in the request
    jumps: bool = False
    shared: dict[object, str] = field(default_factory=dict)  # values that the block has worked out already

    def changed(self) -> None:
        """The entry may have changed what the index looks at."""
        if self.end < len(self.entries):
            self.code.add(f"onward = {self.code.bind(~self.end)}")

    def jump(self, position: int) -> str:
        if position >= len(self.entries):
            return "return None"
        self.jumps = True
        return f"return {self.code.bind(~position)}"

    def after_chain(self) -> int:
        position = self.position
        while position < len(self.entries) and self.entries[position].chained:
            position += 1
        return position + 1


class Program:
    """`run` gives the first result of an entry that is not None. A result is never an int."""

    __slots__ = ("_direct", "_finder", "_followers", "_steps", "_traced_steps", "entries", "run")

    def __init__(self, entries: Sequence[Entry] = (), halves: tuple[Program, Program] | None = None) -> None:
        self.entries = entries
        self.run: Callable[[Pass], Any] = self._run_first
        self._steps: list[Step | None] = [None] * len(entries)
        self._traced_steps: list[Step | None] | None = None
        self._followers = {at + 1 for at, entry in enumerate(entries) if entry.chained} or ()
        self._finder: Finder
        self._direct: list[bool]  # the entries that are tried without asking the index
        if halves is not None:  # inheriting rules builds no index
            first, second = halves
            self._finder = Joined(first._finder, len(first.entries), second._finder)
            self._direct = first._direct + second._direct
            self._direct[len(first.entries)] |= first.entries[-1].chained
            return
        keys = self._keys_worth_a_search() if len(entries) >= WORTH_INDEXING else []
        if not any(keys):
            self._finder, self._direct = Everything(len(entries)), [True] * len(entries)
        else:
            self._finder, self._direct = build(keys), [not own for own in keys]
        if len(entries) > _LONGEST_BLOCK:  # or the first requests would each pay for a part of it
            for start, block in self._blocks():
                self._steps[start] = block.code.function()

    def _keys_worth_a_search(self) -> list[list[Key]]:
        keys = [[] if at in self._followers else entry.keys() for at, entry in enumerate(self.entries)]
        askers = Counter([subject for own in keys for subject in dict(own)])
        if min(askers.values(), default=0) >= WORTH_INDEXING:
            return keys
        return [[key for key in own if askers[key[0]] >= WORTH_INDEXING] for own in keys]

    def followed_by(self, other: Program) -> Program:
        if not (self.entries and other.entries):
            return self if self.entries else other
        return Program([*self.entries, *other.entries], (self, other))

    def listing(self) -> str:
        return "\n".join(block.code.listing() for _, block in self._blocks())

    def _blocks(self) -> Iterator[tuple[int, Block]]:
        start = 0
        while start < len(self.entries):
            block = self._written(start, traced=False)
            yield start, block
            start = block.end

    def _written(self, start: int, traced: bool) -> Block:
        entries, direct, code = self.entries, self._direct, Code(traced=traced)
        end, furthest = start + 1, min(start + _LONGEST_BLOCK, len(entries))
        while end < furthest and direct[end]:
            end += 1
        block = Block(code, entries, start, end)
        if start == 0 and end == len(entries) and not traced:  # it may be called without `_dispatch`
            code.when("r.trace is not None", f"return {code.bind(self._dispatch, 'traced')}(r)")
        if end < len(entries):
            code.add(f"onward = {code.bind(end)}")
        for position in range(start, end):
            block.position, block.sifted, code.depth = position, not direct[position], 0
            entries[position].emit(block)
        code.depth = 0
        code.add("return onward" if end < len(entries) else "return None")
        return block

    def _compile(self, request: Pass, position: int, steps: list[Step | None]) -> Step:
        began = thread_time()
        step = steps[position] = self._written(position, request.trace is not None).code.function()
        request.budget().excuse(thread_time() - began)
        return step

    def _run_first(self, request: Pass) -> Any:
        self.run = self._dispatch
        if not self.entries:
            self.run = _nothing
        elif len(self.entries) <= _LONGEST_BLOCK and all(self._direct):
            block = self._written(0, traced=False)
            step = self._steps[0] = block.code.function()
            self.run = self._dispatch if block.jumps else step
        return self.run(request)

    def _dispatch(self, request: Pass) -> Any:
        steps, direct, candidates = self._steps, self._direct, None
        if request.trace is not None:
            steps = self._traced_steps = self._traced_steps or [None] * len(steps)
            direct = [True] * len(steps) if request.trace.exhaustive else direct
        position, rounds, blocks = 0, 1, 0
        while True:
            if not direct[position]:
                if candidates is None:
                    candidates = self._finder.candidates(request)
                    if self._followers:  # what follows a chained entry is not tried if that was passed over
                        candidates = list(filterfalse(self._followers.__contains__, candidates))
                if not candidates or candidates[-1] < position:
                    return None
                position = candidates[bisect_left(candidates, position)]
            result = (steps[position] or self._compile(request, position, steps))(request, rounds)
            if type(result) is not int:
                return result
            blocks += 1
            if blocks > 2:
                _check_time(request, self.entries[position])
            if result < 0:
                result, candidates, rounds = ~result, None, rounds + (result == ~0)
            position = result


def _check_time(request: Pass, entry: Entry) -> None:
    try:
        request.check_time()
    except Failure as failure:
        failure.origin = entry.origin
        raise


def _nothing(request: Pass) -> None:
    return None
