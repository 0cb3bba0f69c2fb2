"""The rules in force, and how a reload or `replace` puts others in their place."""

from __future__ import annotations

from collections import deque
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager
from dataclasses import replace
from pathlib import Path
from time import monotonic

import anyio

from .. import dialects, limits
from ..base.interrupts import Pending
from ..base.problems import Origin
from ..base.urls import printable
from ..base.watch import Watch, wait_for_writer
from ..config.diagnostics import ConfigError
from ..httpd.layer import forget_merges
from ..httpd.loading import Loaded, Options
from ..log import logger
from ..maps.handle import MapHandle
from ..tables.sources import Given
from .hits import Moves, moves_between
from .version import InUse, Version

_POLL_SECONDS = 0.005


class Versions:
    def __init__(self, options: Options) -> None:
        self._in_use = InUse()
        self._changes: deque[object] = deque()  # a token for each that is under way or waits, in any loop
        options = replace(options, redirects=_shared(options.redirects, options.maps.values()))
        loaded = dialects.load(options)
        _check(options, loaded)
        self._put_in_force(Version(options, loaded, self._in_use))

    async def open(self) -> None:
        await self.current.open()

    async def close(self) -> None:
        await self.current.close()

    def hits(self) -> dict[Origin, int]:
        self.current.loaded.catch_up()
        with self._in_use.lock:
            loaded, counts = self.current.loaded, self.current.hits.copy()
        return {line: counts.get(line, 0) for line in loaded.counted_lines()}

    async def latest(self) -> Version:
        """The request that notices an edit waits for it; the others go on with the old rules."""
        if self.current.next_check and monotonic() >= self.current.next_check and self._is_edited():
            async with self._turn():
                await self._reload()
        return self.current

    async def replace(self, rules: str | None, config: Path | None, redirects: Given | None) -> None:
        """What is None stays as it is loaded, whatever its file holds by now."""
        async with self._turn():
            old, has_rules = self.current, rules is not None or config is not None
            options = replace(old.options, rules=rules, config=config) if has_rules else old.options
            if redirects is not None:
                options = replace(options, redirects=_shared(redirects, self._in_use.maps()))

            def load() -> Version:
                loaded = dialects.load_rules(options) if has_rules else old.loaded
                table = (old.loaded.table, old.loaded.table_report)
                return self._checked(
                    options, loaded.with_table(*table if redirects is None else dialects.load_table(options))
                )

            await self._swap(await anyio.to_thread.run_sync(load))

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

    def _checked(self, options: Options, loaded: Loaded) -> Version:
        _check(options, loaded, self.current.loaded)
        return Version(options, loaded, self._in_use)

    async def _swap(self, new: Version) -> None:
        old = self.current
        new.hold()
        try:
            await new.open_maps_not_in(old)
            moves = await anyio.to_thread.run_sync(_moves, old.loaded, new.loaded)
            with self._in_use.lock:
                old.hand_over(new, moves)
                self._put_in_force(new)
            forget_merges()
        finally:
            await new.release()
        await old.release()

    def _put_in_force(self, version: Version) -> None:
        version.come_into_force(self._check_for_edits)
        self.current, self._watches = version, version.loaded.watches()
        self._check_later()

    def _check_later(self) -> None:
        if self.current.options.reload:
            self.current.next_check = monotonic() + limits.RECHECK_SECONDS

    def _is_edited(self) -> bool:
        if not self._changes and _any_changed(self._watches):
            return True
        self._check_later()
        return False

    def _check_for_edits(self) -> None:
        if self._is_edited():
            raise Pending(self.latest)

    async def _reload(self) -> None:
        try:
            if new := await anyio.to_thread.run_sync(self._read_edits):
                await self._swap(new)
                logger.info("reloaded the rules")
        except ConfigError as error:
            logger.error("the edited rules are broken, so the last good ones stay:\n%s", error)
        except BaseException:  # such as a cancelled request: the next one takes the edit up
            self._watches = self.current.loaded.watches()
            raise

    def _read_edits(self) -> Version | None:
        """An edit of the table leaves the rules and their programs alone, and the other way round."""
        options, old = self.current.options, self.current.loaded
        for watch in self._watches:
            wait_for_writer(watch.path)
        table = old.table, old.table_report
        if _any_changed(old.table_report.watches):
            table = dialects.load_table(options, old.table)
        loaded = (dialects.load_rules(options) if _any_changed(old.report.watches) else old).with_table(*table)
        if _any_changed(loaded.watches()):
            return None  # it is being written, and the next check starts over
        self._watches = loaded.watches()  # a broken edit is reported once
        new = self._checked(options, loaded)
        if not loaded.rule_origins() and old.rule_origins():
            logger.warning(
                "%s: the edit leaves no rule at all", printable(str(options.config or self._watches[0].path))
            )
        return new


def _check(options: Options, loaded: Loaded, before: Loaded | None = None) -> None:
    """Logs the findings on what has just been read."""
    if failures := loaded.failures(options):
        raise ConfigError(failures)
    (loaded.table_report if before and loaded.report is before.report else loaded.findings()).log()


def _any_changed(watches: Iterable[Watch]) -> bool:
    return any(watch.changed() for watch in watches)


def _shared(redirects: Given | None, handles: Iterable[MapHandle]) -> Given | None:
    """One handle to a map, or one would close what the other still asks."""
    if not isinstance(redirects, MapHandle):
        return redirects
    return next((handle for handle in handles if handle.asks_the_same_as(redirects)), redirects)


def _moves(old: Loaded, new: Loaded) -> Moves:
    return moves_between(old.counted_lines(), new.counted_lines())
