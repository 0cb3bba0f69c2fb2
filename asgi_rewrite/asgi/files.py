"""SiteFiles: sends the file that the engine resolved and guarded."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING

import anyio.to_thread

from ..base.interrupts import Refusal
from ..base.media_types import stock_type
from ..base.urls import escape_invisible, escape_path, printable
from ..httpd.files import File, open_file
from ..httpd.modules.dir import Indexing
from ..httpd.modules.path_info import PathInfo, file_on_the_way
from ..httpd.scripts import is_script
from ..httpd.site import HttpdSite
from ..log import logger
from ..request.host_names import base_url
from ..request.journal import Journal
from ..request.passes import Pass
from ..request.takers import SendsSiteFiles
from .file_responses import send_file
from .responses import send_status

if TYPE_CHECKING:
    from starlette.types import Receive, Scope, Send

_CHALLENGES = object()  # a note: how the URL that was looked ahead at asks for its password


class SiteFiles(SendsSiteFiles):
    """An ASGI application for the files of a site. It goes behind RewriteMiddleware, alone or mounted at /."""

    _to_folder, _without_index = 301, 403
    _methods: tuple[str, ...] = ("GET", "HEAD", "OPTIONS")

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return
        request = _request_of(scope)
        request.outcome.author = "own"
        try:
            if scope["type"] != "http":
                raise Refusal(404, "")
            try:
                found = await anyio.to_thread.run_sync(open_file, request, request.file_name())
            except Refusal as refusal:
                path_info = PathInfo.of(request)
                if refusal.status != 404 or refusal.reason or not (path_info and path_info.accepted):
                    raise
                found = await _before_path_info(request)
            file = found or await self._index(request)
        except Refusal as refusal:
            if refusal.reason:
                target = printable(request.client.sent_target[:200])
                logger.warning("%d for %s: %s", refusal.status, target, printable(refusal.reason))
            await self._refuse(request, refusal.status, scope, receive, send)
            return
        if isinstance(file, bytes):
            await send_status(scope, send, self._to_folder, (), file)
        elif scope["method"] in ("GET", "HEAD"):
            await send_file(request, file, self._type_of(file.name), scope, receive, send)
        else:
            status = 405
            if scope["method"] in self._methods:  # a browser's preflight, which needs the file's own Header lines
                status, request.outcome.author, request.filename = 200, "file", file.name
            await send_status(scope, send, status, ((b"allow", ", ".join(self._methods).encode()),))

    async def _index(self, request: Pass) -> File | bytes:
        """A folder's index.html, or the URL that has its final slash. The module dir has a say before this."""
        if Indexing.of(request) is not None:
            raise Refusal(404 if request.outcome.handler else 403, "")
        if not request.path.endswith(b"/"):
            query = b"?" + escape_invisible(request.query) if request.query else b""
            return (
                base_url(request.client, request.settings)
                + request.client.prefix
                + escape_path(request.path)
                + b"/"
                + query
            )
        try:
            return await _guarded_file(request, request.path + b"index.html", request.file_name() + b"index.html")
        except Refusal as refusal:
            raise Refusal(self._without_index if refusal.status == 404 else refusal.status, refusal.reason) from None

    async def _refuse(self, request: Pass, status: int, scope: Scope, receive: Receive, send: Send) -> None:
        await send_status(scope, send, status, request.kept(_CHALLENGES) or ())

    def _type_of(self, name: bytes) -> bytes | None:
        return stock_type(name)


class PlainFiles(SiteFiles):
    """What `serve` has behind it when no module is on. It answers as Starlette's StaticFiles does."""

    _to_folder, _without_index = 307, 404
    _methods = ("GET", "HEAD")

    async def _refuse(self, request: Pass, status: int, scope: Scope, receive: Receive, send: Send) -> None:
        if status == 404 and scope.get("method") in ("GET", "HEAD") and request.settings.root:
            with suppress(Refusal):
                page = await _guarded_file(request, b"/404.html", request.settings.root + b"/404.html")
                await send_file(request, page, self._type_of(page.name), {**scope, "headers": []}, receive, send, 404)
                return
        await send_status(scope, send, status)

    def _type_of(self, name: bytes) -> bytes:
        found = stock_type(name) or b"application/octet-stream"
        return found + b"; charset=utf-8" if found.startswith(b"text/") else found


async def _before_path_info(request: Pass) -> File:
    """The guards of both URLs count, so that /secret.txt/x is no way round a rule for /secret.txt."""
    name = await anyio.to_thread.run_sync(file_on_the_way, request)
    file = await anyio.to_thread.run_sync(open_file, request, name) if name else None
    if file is None:
        raise Refusal(404, "")
    path = request.path.removesuffix(request.file_name()[len(file.name) :])
    cookies = request.outcome.cookies
    page = await _settled(request, lambda: _unrefused(request, _url_of(request, path), is_file=False))
    request.outcome.cookies = cookies  # the shorter URL is asked about its guards alone
    if page.file_name() == file.name and is_script(page, file.name):
        raise Refusal(403, "")
    request.keep(PathInfo, True)
    return file


async def _guarded_file(request: Pass, path: bytes, name: bytes) -> File:
    """Another file than the request's own, unless the rules refuse it."""
    page = await _settled(request, lambda: _admitted(request, path, name))
    if file := await anyio.to_thread.run_sync(open_file, page, name):
        return file
    raise Refusal(404, "")


async def _settled(request: Pass, look_ahead: Callable[[], Pass]) -> Pass:
    journal = request.client.journal = Journal()

    def attempt() -> Pass:
        request.client.budget = None
        return look_ahead()

    return await journal.settle(attempt)


def _admitted(request: Pass, path: bytes, name: bytes) -> Pass:
    if not isinstance(request.site, HttpdSite):
        return request  # it has no look-aheads, and no guards on files
    page = _unrefused(request, _url_of(request, path), is_file=False)
    if page.status == 200 and page.file_name() == name:
        return page
    # It met another file's guards.
    if not name.startswith(request.settings.root + b"/") or not request.settings.root:
        raise Refusal(404, "")
    return _unrefused(request, name, is_file=True)


def _url_of(request: Pass, path: bytes) -> bytes:
    return escape_path(path) + (b"?" + request.query if request.query else b"")


def _unrefused(request: Pass, target: bytes, *, is_file: bool) -> Pass:
    page = request.site.look_ahead(request, target, is_file=is_file)
    if page.status >= 400:
        request.keep(_CHALLENGES, page.outcome.challenges)
        raise Refusal(page.status, "")
    return page


def _request_of(scope: Scope) -> Pass:
    request: Pass | None = getattr(scope.get("rewrite"), "_request", None)
    if request is None:
        raise RuntimeError("SiteFiles needs RewriteMiddleware in front of it, which finds and guards each file")
    seen = request.client.scope
    if scope.get("root_path", "") != seen.get("root_path", ""):
        raise RuntimeError('SiteFiles must be mounted at "/"; to give a folder a prefix, write an Alias line')
    if scope["path"] != (request.outcome.path or seen["path"]):
        raise RuntimeError("the path changed between RewriteMiddleware and SiteFiles, so its file was not guarded")
    return request
