"""One loading of the rules, from when its maps open until its last request is done."""

from __future__ import annotations

import threading
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import anyio

from ..base.problems import Origin
from ..config.diagnostics import ConfigError, Diagnostic
from ..decision import Decision
from ..httpd.loading import Loaded, Options
from ..maps.handle import MapHandle
from ..request.journal import Journal
from ..request.passes import Pass
from ..request.recorder import Recorder
from ..trace import Trace
from .hits import Moves, move, moves_between
from .runner import Runtime

if TYPE_CHECKING:
    from starlette.types import Scope


class InUse:
    """The versions of one engine that something holds. They may share maps, and be in several threads."""

    def __init__(self) -> None:
        self.lock = threading.RLock()  # never held across an await
        self.holders: dict[Version, int] = {}

    def maps(self) -> list[MapHandle]:
        with self.lock:
            return [handle for version in self.holders for handle in version.maps()]


class Version(Runtime):
    """It is held while it is in force, and by each request that has to wait, which so finishes as it began."""

    def __init__(self, options: Options, loaded: Loaded, in_use: InUse) -> None:
        super().__init__(options, loaded)
        self._in_use = in_use
        self._successor: Version | None = None
        self._moves: Moves = {}  # where its lines are in the successor

    async def run(
        self, scope: Scope, app: object, journal: Journal | None = None, trace: Recorder | None = None
    ) -> Pass:
        async with self:
            return await super().run(scope, app, journal, trace)

    async def decide(
        self, scope: Scope, app: object, journal: Journal | None = None, trace: Recorder | None = None
    ) -> Decision:
        async with self:
            return await super().decide(scope, app, journal, trace)

    async def explain(self, scope: Scope, app: object) -> Trace:
        async with self:
            return await super().explain(scope, app)

    async def after_error(self, failed: Pass, status: int, counts: bool = True) -> Pass:
        async with self:
            return await super().after_error(failed, status, counts)

    async def __aenter__(self) -> None:
        self.hold()

    async def __aexit__(self, *error: object) -> None:
        await self.release()

    def hold(self) -> None:
        with self._in_use.lock:
            self._in_use.holders[self] = self._in_use.holders.get(self, 0) + 1

    async def release(self) -> None:
        """The last to let go closes the maps that no other version uses."""
        with self._in_use.lock:
            if self._successor is not None:
                self._pass_on_late_hits()
            self._in_use.holders[self] -= 1
            if self._in_use.holders[self]:
                return
            del self._in_use.holders[self]
            needed = set(self._in_use.maps())
        with anyio.CancelScope(shield=True):
            for handle in reversed(self.maps()):
                if handle not in needed:
                    await handle.retire()

    async def open_maps_not_in(self, other: Version) -> None:
        shared = set(other.maps())
        for handle in self.maps():
            try:
                if handle not in shared:
                    await handle.open()
            except Exception as error:
                message = f"map {handle.name} did not open: {type(error).__name__}: {error}"
                raise ConfigError([Diagnostic(handle.origin, message)]) from error

    def come_into_force(self, check_for_edits: Callable[[], None]) -> None:
        self.hold()
        self._check_for_edits = check_for_edits
        if self.loaded.access_files is not None:
            self.loaded.access_files.on_edit = self._follow_edit

    def hand_over(self, successor: Version, moves: Moves) -> None:
        """The counts go to the successor at once, and those of requests under way follow."""
        self.next_check = 0
        self._successor, self._moves = successor, moves
        successor.hits, self.hits = self.hits, defaultdict(int)
        move(successor.hits, moves)

    def _pass_on_late_hits(self) -> None:
        late, self.hits, version = self.hits, defaultdict(int), self
        while version._successor is not None:
            move(late, version._moves)
            version = version._successor
        for line, count in late.copy().items():
            version.hits[line] += count

    def _follow_edit(self, before: Sequence[Origin], after: Sequence[Origin]) -> None:
        """A .htaccess file changes within one version."""
        moves = moves_between(before, after)
        with self._in_use.lock:
            move(self.hits, moves)
