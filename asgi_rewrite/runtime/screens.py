"""Knowing a file by the start of its response, where the decision alone cannot keep it in."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass
from email.utils import formatdate
from typing import TYPE_CHECKING

from ..base.disk import disk_for
from ..base.interrupts import Refusal
from ..base.urls import printable
from ..log import logger
from ..request.journal import Journal
from ..request.passes import Pass
from . import twins
from .file_servers import FileServer, OwnName

if TYPE_CHECKING:
    from starlette.types import Message, Scope


@dataclass(slots=True)
class Screen:
    sent: Scope
    withheld: Sequence[OwnName]
    pages: Sequence[tuple[FileServer, OwnName]]  # stand-ins for a missing file, which the rules have yet to judge

    async def __call__(self, request: Pass, start: Message) -> int:
        headers = {name.lower(): value for name, value in start["headers"]}
        if b"last-modified" not in headers:
            return 0
        for own in self.withheld:
            if _dated_as(own.file, headers):  # the path leads to no other file
                return _kept_in(request, own, 404)
        for server, page in self.pages:
            if not _is_of(page.file, headers) or server.has(request, request.path):
                continue
            if refusal := await self._refusal_of(request, page, start["status"]):
                return _kept_in(request, page, 404 if start["status"] == 404 else refusal)
        return 0

    async def _refusal_of(self, request: Pass, page: OwnName, status: int) -> int:
        journal = Journal()

        def attempt() -> Pass:
            twin = twins.gone_on_to(request, self.sent, page.path)
            twin.client.journal, twin.client.budget = journal, None
            twin.set_env(b"REDIRECT_STATUS", b"404" if status == 404 else b"200", None)  # as for an ErrorDocument
            return twins.decided(twin)

        try:
            twin = await journal.settle(attempt)
        except Refusal as failure:
            return failure.status
        return twin.outcome.status if twins.is_refused(twin) else 0


def _dated_as(file: bytes, headers: dict[bytes, bytes]) -> os.stat_result | None:
    found = disk_for(file).stat(file)
    dates = [formatdate(time, usegmt=True).encode() for time in (found.st_mtime, int(found.st_mtime))] if found else []
    return found if headers[b"last-modified"] in dates else None


def _is_of(file: bytes, headers: dict[bytes, bytes]) -> bool:
    from starlette.responses import FileResponse

    if (found := _dated_as(file, headers)) is None:
        return False
    size = headers.get(b"content-range", b"").partition(b"/")[2] or headers.get(b"content-length")
    # Compression and several ranges change the length, but leave the tag.
    tag = FileResponse(os.fsdecode(file), stat_result=found).headers["etag"].strip('"').encode()
    return size == b"%d" % found.st_size or tag in headers.get(b"etag", b"")


def _kept_in(request: Pass, own: OwnName, status: int) -> int:
    target, path = printable(request.client.sent_target[:200]), printable(own.path[:200])
    logger.info("%d for %s: the application began to send %s, which the rules keep in", status, target, path)
    return status
