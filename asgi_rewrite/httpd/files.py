"""Whether the file of a finished request may be sent."""

from __future__ import annotations

import os
from stat import S_IFDIR, S_IFREG, S_ISREG
from typing import NamedTuple

from ..base.disk import name_on_disk
from ..base.interrupts import Refusal
from ..base.urls import to_text
from ..request.passes import Aliased, Pass
from .scripts import is_script

_SMALL = 64 * 1024
# A link or a pipe may have taken the file's place since we looked.
_CAREFULLY = os.O_RDONLY | sum(getattr(os, flag, 0) for flag in ("O_NOFOLLOW", "O_NONBLOCK", "O_BINARY"))


class File(NamedTuple):
    name: bytes
    real: bytes  # with no link in it, as the operating system spells it
    stat: os.stat_result
    content: bytes | None  # if it is small


def open_file(request: Pass, name: bytes) -> File | None:
    """Blocks. None is a folder. A Refusal has a reason only where it is worth a line in the log."""
    settings = request.settings
    kind = settings.disk.kind(name) if name else 0
    if kind == S_IFDIR:
        return None
    if kind != S_IFREG:
        raise Refusal(404, "")
    native = settings.disk.native(name)
    real, names = os.path.realpath(native), [name]
    if real != native:
        names.append(name_on_disk(os.fsdecode(real)))
        if not _is_in_the_site(request, real):
            raise Refusal(404, f"a link leads out of the site, to {to_text(real)}; an Alias would bring that in")
    for own in names:
        base = own.rpartition(b"/")[2].lower()
        if base.startswith(b".ht") or to_text(base) in map(str.lower, settings.access_files):
            raise Refusal(403, "")
        if is_script(request, own):
            raise Refusal(403, "Apache would have run this file, so its source is not sent")
    try:
        return _opened(name, real)
    except OSError as error:
        raise Refusal(403, f"the file cannot be read: {error.strerror}") from None


def _opened(name: bytes, real: bytes) -> File:
    handle = os.open(real, _CAREFULLY)
    try:
        stat = os.fstat(handle)
        if not S_ISREG(stat.st_mode):
            raise Refusal(404, "")
        content = os.read(handle, stat.st_size) if stat.st_size <= _SMALL else None
        return File(name, real, stat, content if content is None or len(content) == stat.st_size else None)
    finally:
        os.close(handle)


def _is_in_the_site(request: Pass, real: bytes) -> bool:
    settings, aliased = request.settings, request.kept(Aliased)
    tops = [*([aliased.top] if aliased else ()), *filter(None, [settings.root]), *settings.aliased]
    whole = (os.path.realpath(settings.disk.native(top or b"/")) for top in tops)
    return any(real == top or real.startswith(os.path.join(top, b"")) for top in whole)
