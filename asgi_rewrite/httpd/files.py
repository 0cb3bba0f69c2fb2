"""Whether the file of a finished request may be sent."""

from __future__ import annotations

import os
import re
from stat import S_IFDIR, S_IFREG
from typing import NamedTuple

from ..base.interrupts import Refusal
from ..base.media_types import extensions
from ..request.passes import Pass

_SMALL = 64 * 1024
_IS_SCRIPT = re.compile(rb"php[0-9]*|phps|phpt|pht|phtml?|phar|f?cgi|wsgi").fullmatch


class File(NamedTuple):
    name: bytes
    real: bytes  # with no link in it, as the operating system spells it
    stat: os.stat_result
    content: bytes | None  # if it is small


def open_file(request: Pass) -> File | None:
    """Blocks. None is a folder that was asked for without its slash."""
    settings = request.settings
    if not settings.root:
        raise Refusal(404, "")
    name = settings.root + request.path
    kind = settings.disk.kind(name)
    if kind == S_IFDIR:
        if not name.endswith(b"/"):
            return None
        name += b"index.html"
        kind = settings.disk.kind(name)
        if not kind:
            raise Refusal(403, "")
    if kind != S_IFREG:
        raise Refusal(404, "")
    real = os.path.realpath(settings.disk.native(name))
    if not real.startswith(os.path.join(os.path.realpath(settings.disk.native(settings.root + b"/")), b"")):
        raise Refusal(404, "a link leads out of the document root")
    for own in (os.path.basename(name), os.path.basename(real)):
        if own.lower().startswith(b".ht") or os.fsdecode(own) in settings.access_files:
            raise Refusal(403, "")
        if request.outcome.handler or any(map(_IS_SCRIPT, extensions(own))):
            raise Refusal(403, "the source of a script is never sent")
    try:
        with open(real, "rb") as file:
            stat = os.fstat(file.fileno())
            return File(name, real, stat, file.read(stat.st_size) if stat.st_size <= _SMALL else None)
    except OSError as error:
        raise Refusal(403, f"the file cannot be read: {error.strerror}") from None
