"""The rules in force, and how a reload or `replace` puts others in their place."""

from __future__ import annotations

import threading
from collections import defaultdict, deque
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager
from dataclasses import replace
from time import monotonic
from typing import TYPE_CHECKING, Any

import anyio

from .. import dialects, limits
from ..base.interrupts import Pending
from ..base.problems import Origin
from ..base.urls import printable
from ..base.watch import Watch, wait_for_writer
from ..config.diagnostics import ConfigError, Diagnostic
from ..httpd.layer import forget_merges
from ..httpd.loading import Loaded, Options
from ..log import logger
from ..maps.handle import MapHandle
from ..request.journal import Journal
from ..request.passes import Pass
from ..request.recorder import Recorder
from ..trace import Trace
from .hits import Moves, move, moves_between
from .runner import Runtime

if TYPE_CHECKING:
    from starlette.types import Scope

_POLL_SECONDS = 0.005
_bookkeeping = threading.RLock()  # never held across an await


class Version(Runtime):
    """One loading of the rules. A request that has to wait holds on to it, and so finishes as it began."""

    def __init__(self, options: Options, loaded: Loaded, check_for_edits: Callable[[], None]) -> None:
        super().__init__(options, loaded)
        self._check_for_edits = check_for_edits
        self._requests = 0
        self._successor: Version | None = None
        self._moves: Moves = {}  # where its lines are in the successor
        self._left_behind: Sequence[MapHandle] = ()
        if loaded.access_files is not None:
            loaded.access_files.on_edit = self._follow_edit

    async def run(
        self, scope: Scope, app: object, journal: Journal | None = None, trace: Recorder | None = None
    ) -> Pass:
        self.hold()
        try:
            return await super().run(scope, app, journal, trace)
        finally:
            await self.release()

    async def explain(self, scope: Scope, app: object) -> Trace:
        self.hold()
        try:
            return await super().explain(scope, app)
        finally:
            await self.release()

    def hand_over(self, successor: Version, moves: Moves) -> None:
        """The counts go to the successor at once. Maps that it does not use close at the last `release`."""
        self.next_check = 0
        self._successor, self._moves, self._left_behind = successor, moves, self.maps_not_in(successor)
        successor.hits, self.hits = self.hits, defaultdict(int)
        move(successor.hits, moves)

    def maps_not_in(self, other: Version) -> list[MapHandle]:
        shared = set(other.maps())
        return [handle for handle in self.maps() if handle not in shared]

    def hold(self) -> None:
        with _bookkeeping:
            self._requests += 1

    async def release(self) -> None:
        with _bookkeeping:
            self._requests -= 1
            unused = () if self._requests else self._left_behind
            if self._successor is not None:
                self._pass_on_late_hits()
        if unused:
            await _retire(unused)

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
        with _bookkeeping:
            move(self.hits, moves)


class Versions:
    def __init__(self, options: Options) -> None:
        self._changes: deque[object] = deque()  # a token for each that is under way or waits, in any loop
        self.current = self._checked(options, dialects.load(options))
        self._watches: Sequence[Watch] = self.current.loaded.report.watches
        self._check_later()

    async def open(self) -> None:
        await self.current.open()

    async def close(self) -> None:
        await self.current.close()

    def hits(self) -> dict[Origin, int]:
        self.current.loaded.catch_up()
        with _bookkeeping:
            lines, counts = self.current.loaded.counted_lines(), self.current.hits.copy()
        return {line: counts.get(line, 0) for line in lines}

    async def latest(self) -> Version:
        """The request that notices an edit waits for it; the others go on with the old rules."""
        if self.current.next_check and monotonic() >= self.current.next_check and self._is_edited():
            await self._reload()
        return self.current

    async def replace(self, **changes: Any) -> None:
        """Takes the options that change."""
        async with self._turn():
            options = replace(self.current.options, **changes)
            last = None if "redirects" in changes else self.current.loaded
            new = await anyio.to_thread.run_sync(lambda: self._checked(options, dialects.load(options, last)))
            await self._swap(new)

    def _checked(self, options: Options, loaded: Loaded) -> Version:
        if failures := loaded.failures(options):
            raise ConfigError(failures)
        loaded.findings().log()
        return Version(options, loaded, self._check_for_edits)

    @asynccontextmanager
    async def _turn(self) -> AsyncIterator[None]:
        """Changes take effect in the order of their calls. A lock of anyio's would serve one loop only."""
        self._changes.append(token := object())
        try:
            while self._changes[0] is not token:
                await anyio.sleep(_POLL_SECONDS)
            yield
        finally:
            self._check_later()
            self._changes.remove(token)

    async def _swap(self, new: Version) -> None:
        old = self.current
        moves = await anyio.to_thread.run_sync(
            lambda: moves_between(old.loaded.counted_lines(), new.loaded.counted_lines())
        )
        await _open_all(new.maps_not_in(old))
        old.hold()
        with _bookkeeping:
            old.hand_over(new, moves)
            self.current, self._watches = new, new.loaded.report.watches
        self._check_later()
        forget_merges()
        await old.release()

    def _check_later(self) -> None:
        if self.current.options.reload:
            self.current.next_check = monotonic() + limits.RECHECK_SECONDS

    def _is_edited(self) -> bool:
        if not self._changes and any(watch.changed() for watch in self._watches):
            return True
        self._check_later()
        return False

    def _check_for_edits(self) -> None:
        if self._is_edited():
            raise Pending(self.latest)

    async def _reload(self) -> None:
        async with self._turn():
            old = self.current
            try:
                new = await anyio.to_thread.run_sync(self._read_edits)
                if new is None:
                    return
                await self._swap(new)
            except ConfigError as error:
                logger.error("the edited rules are broken, so the last good ones stay:\n%s", error)
            else:
                logger.info("reloaded the rules")
                if not new.loaded.rule_origins() and old.loaded.rule_origins():
                    name = printable(str(old.options.config or (self._watches[0].path if self._watches else "<rules>")))
                    logger.warning("%s: the edit leaves no rule at all", name)

    def _read_edits(self) -> Version | None:
        options = self.current.options
        for watch in self._watches:
            wait_for_writer(watch.path)
        loaded = dialects.load(options, self.current.loaded)
        if any(watch.changed() for watch in loaded.report.watches):
            return None  # it is being written, and the next check starts over
        self._watches = loaded.report.watches  # a broken edit is reported once
        return self._checked(options, loaded)


async def _open_all(handles: Sequence[MapHandle]) -> None:
    """All of them, or none."""
    try:
        for handle in handles:
            try:
                await handle.open()
            except Exception as error:
                message = f"map {handle.name} did not open: {type(error).__name__}: {error}"
                raise ConfigError([Diagnostic(handle.origin, message)]) from error
    except BaseException:
        await _retire(handles)
        raise


async def _retire(handles: Sequence[MapHandle]) -> None:
    with anyio.CancelScope(shield=True):
        for handle in reversed(handles):
            await handle.retire()
