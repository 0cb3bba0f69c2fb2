"""Tests on files and URLs, shared by RewriteCond and expressions."""

from __future__ import annotations

import stat
from collections.abc import Callable

from .passes import Pass
from .variables import may_look_ahead

Probe = Callable[[Pass, bytes], bool]


def _kind(request: Pass, name: bytes) -> int:
    return request.kind if name == request.probed else request.probe(name)


def exists(request: Pass, name: bytes) -> bool:
    return bool(_kind(request, name))


def is_file(request: Pass, name: bytes) -> bool:
    return _kind(request, name) == stat.S_IFREG


def is_folder(request: Pass, name: bytes) -> bool:
    return _kind(request, name) == stat.S_IFDIR


def file_size(request: Pass, name: bytes) -> int:
    found = request.stat(name) if is_file(request, name) else None
    return 0 if found is None else found.st_size


def has_content(request: Pass, name: bytes) -> bool:
    return file_size(request, name) > 0


def is_link(request: Pass, name: bytes) -> bool:
    found = request.settings.disk.link_stat(name)
    return found is not None and stat.S_ISLNK(found.st_mode)


def is_executable(request: Pass, name: bytes) -> bool:
    found = request.stat(name)
    return found is not None and bool(found.st_mode & 0o111)


def url_is_open(request: Pass, url: bytes) -> bool:
    if not url or not may_look_ahead(request):
        return False
    return request.site.look_ahead(request, url, is_file=False).status < 400


def file_is_open(request: Pass, name: bytes) -> bool:
    if not name or not may_look_ahead(request):
        return False
    ahead = request.site.look_ahead(request, name, is_file=True)
    return ahead.status < 300 and exists(request, ahead.filename)
