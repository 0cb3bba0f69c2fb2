"""How long a request may hold the event loop. The clock starts when work first proves to be more than trifling."""

from __future__ import annotations

import gc
from time import monotonic, thread_time

from .. import limits
from ..base.interrupts import Failure


class Budget:
    __slots__ = ("_collections", "_cpu_start", "_deadline")

    def __init__(self) -> None:
        self._deadline = monotonic() + limits.GRACE_SECONDS  # when to look at the CPU time, which costs more to read
        self._cpu_start: float | None = None
        self._collections = 0

    def check_time(self) -> None:
        if monotonic() >= self._deadline:
            self.time_left()

    def time_left(self) -> float:
        if self._cpu_start is None:
            self._cpu_start, self._collections = thread_time(), gc.get_count()[2]
        left = limits.BUDGET_SECONDS - (thread_time() - self._cpu_start)
        if left <= 0 and gc.get_count()[2] < self._collections:
            # A full garbage collection set that count back. Its time is not this request's doing: allow for one.
            left = limits.BUDGET_SECONDS / 2
            self._cpu_start, self._collections = thread_time() - left, 0
        if left <= 0:
            raise Failure(500, "the rules ran out of time")
        self._deadline = monotonic() + left
        return left

    def excuse(self, seconds: float) -> None:
        """For work that is done once, and not for this request's sake."""
        if self._cpu_start is not None:
            self._cpu_start += seconds
