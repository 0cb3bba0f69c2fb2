"""The two ways in which a run of the rules stops short."""

from __future__ import annotations

from collections.abc import Awaitable, Callable

from .problems import Origin


class Interrupt(Exception):
    origin: Origin | None = None  # the line that was running, filled in on the way out


class Refusal(Interrupt):
    """The request cannot go on. The reason is for the log, never for the client."""

    def __init__(self, status: int, reason: str, origin: Origin | None = None) -> None:
        super().__init__(reason)
        self.status = status
        self.reason = reason
        self.origin = origin


class Failure(Refusal):
    """A map or a pattern gave no answer. Unlike other refusals, it also ends the request that was looking ahead."""


class Pending(Interrupt):
    """Something must be awaited. The engine awaits it, then runs the request again from the top.

    So the rules themselves are plain functions, and a request that awaits nothing pays for no coroutine.
    """

    def __init__(self, work: Callable[[], Awaitable[object]]) -> None:
        super().__init__()
        self.work = work
