"""mod_expires: ExpiresActive, ExpiresDefault and ExpiresByType."""

from __future__ import annotations

import functools
import re
import time
from collections.abc import Iterable
from dataclasses import dataclass, field
from email.utils import formatdate, mktime_tz, parsedate_tz
from typing import NamedTuple

from ...base.problems import Invalid, Origin
from ...base.recent import Recent
from ...base.urls import leading_integer, to_bytes
from ...config import words
from ...config.tree import Directive
from ...request.outcome import Headers
from ...request.passes import Pass
from ...request.response import Response, append, values
from ..draft import Draft
from ..layer import Hook, Layer, Part, Stage, either
from ..reader import Reader, Table
from .mime import type_of_response
from .path_info import file_on_the_way

TABLE = Table()

_DAY = 86_400
# Apache reads no more of a unit than tells it from the others.
_UNITS = {"y": 365 * _DAY, "mo": 30 * _DAY, "w": 7 * _DAY, "d": _DAY, "h": 3600, "mi": 60, "s": 1}
_SHORT_FORM = re.compile(r"[AM]\s*-?[0-9]+").fullmatch
_FORM = 'write it like "access plus 1 month", in quotes'
_MOST_REMEMBERED = 256  # a type may hold a boundary, which differs each time
_LAST_DATE = 253_402_300_799  # the end of the year 9999


class Lifetime(NamedTuple):
    seconds: int
    since_modified: bool
    origin: Origin


@dataclass(slots=True, eq=False)
class Expiry(Part):
    active: bool | None = None
    default: Lifetime | None = None
    by_type: dict[bytes, Lifetime] = field(default_factory=dict)
    has_wildcards: bool = False
    _known: Recent[bytes, Lifetime | None] = field(default_factory=lambda: Recent(_MOST_REMEMBERED))

    def under(self, parent: Expiry) -> Expiry:
        """Apache heeds types like image/* only if the innermost section with Expires lines has one."""
        active, default = either(self.active, parent.active), either(self.default, parent.default)
        return Expiry(active, default, parent.by_type | self.by_type, self.has_wildcards)

    def hooks(self, layer: Layer) -> Iterable[Hook]:
        if self.active and (self.default or self.by_type):
            yield Hook(Stage.FILTER, 20, self._add)

    def _add(self, request: Pass, response: Response) -> None:
        headers = response.headers
        given = dict(headers + response.always if response.always else headers)
        if response.status >= 400 or b"expires" in given:
            return
        lifetime = self.default
        if self.by_type:
            media_type = type_of_response(request, response)
            lifetime = self._known[media_type] if media_type in self._known else self._for_type(media_type)
        if lifetime is None:
            return
        seconds, since_modified, origin = lifetime
        end = time.time() + seconds
        if since_modified:
            if (modified := _modified(request, response)) is None:
                if request.trace is not None:
                    request.trace.passed_over(request, origin, "there is no file whose age would count")
                return
            now = time.time()
            end = max(now, modified + seconds)
            seconds = int(end - now)
        age, expires = _written(seconds, int(end))
        old = values(headers, b"cache-control") if b"cache-control" in given else []
        if old:
            append(headers, b"cache-control", age[1])
            headers.append(expires)
        else:
            headers += age, expires
        if request.trace is not None:
            request.trace.header(request, origin, b"cache-control", old, values(headers, b"cache-control"))
            request.trace.header(request, origin, b"expires", [], [expires[1]])

    def _for_type(self, media_type: bytes) -> Lifetime | None:
        bare = media_type.partition(b";")[0].rstrip().lower()
        found = self.by_type.get(bare)
        if found is None and self.has_wildcards and bare:
            found = self.by_type.get(bare.partition(b"/")[0] + b"/*")
        return self._known.keep(media_type, found or self.default)


@functools.lru_cache(maxsize=64)
def _written(seconds: int, end: int) -> Headers:
    date = formatdate(min(end, _LAST_DATE), usegmt=True).encode()
    return (b"cache-control", b"max-age=%d" % seconds), (b"expires", date)


def _modified(request: Pass, response: Response) -> float | None:
    if response.author == "upstream":
        return None
    if response.author == "own":
        name = request.filename if request.last_change is None else file_on_the_way(request) or request.file_name()
        found = request.stat(name) if request.deepest else None
        return found and found.st_mtime
    if told := parsedate_tz((response.get(b"last-modified") or b"").decode("latin-1")):
        try:
            return mktime_tz(told)
        except (ValueError, OverflowError):
            return None
    found = request.stat(request.filename) if request.settings.root else None
    return found and found.st_mtime


def _lifetime(code: str, reader: Reader, line: Directive) -> Lifetime:
    if code.startswith(("A", "M")):
        seconds = leading_integer(to_bytes(code[1:]))
        if not _SHORT_FORM(code):
            message = f"after a capital {code[0]} Apache reads a number, so this means {seconds} seconds"
            reader.report.warn(line.origin, message, f"{_FORM} and in lower case", name="misread-lifetime")
    else:
        base, *given = words.split(code.lower()) or [""]
        if not base.startswith(("a", "n", "m")):
            raise Invalid(f"a lifetime starts with access, now or modification, not {base or 'nothing'}", _FORM)
        given = given[1:] if given and given[0].startswith("p") else given
        seconds = sum(_seconds(*[*given[at : at + 2], ""][:2]) for at in range(0, len(given), 2))
    wrapped = (seconds + 2**31) % 2**32 - 2**31
    if wrapped != seconds:
        reader.report.warn(
            line.origin,
            f"to Apache this is {max(0, wrapped):,} seconds",
            "stay below 68 years",
            name="misread-lifetime",
        )
    since_modified = code.lstrip()[:1] in ("M", "m")
    return Lifetime(wrapped if since_modified else max(0, wrapped), since_modified, line.origin)


def _seconds(number: str, unit: str) -> int:
    if not re.match("[0-9]", number):
        raise Invalid(f"expected a number, not {number}", _FORM)
    size = _UNITS.get(unit[:1]) or _UNITS.get(unit[:2])
    if size is None:
        fix = "use years, months, weeks, days, hours, minutes or seconds"
        raise Invalid(f"unknown unit {unit}" if unit else f"{number} needs a unit", fix)
    return leading_integer(to_bytes(number)) * size


@TABLE.directive("ExpiresActive", override="Indexes")
def _active(reader: Reader, draft: Draft, line: Directive) -> None:
    draft.part(Expiry).active = line.switch()


@TABLE.directive("ExpiresDefault", override="Indexes")
def _default(reader: Reader, draft: Draft, line: Directive) -> None:
    draft.part(Expiry).default = _lifetime(line.word('one lifetime, like "access plus 1 month"'), reader, line)


@TABLE.directive("ExpiresByType", override="Indexes")
def _by_type(reader: Reader, draft: Draft, line: Directive) -> None:
    media_type, code = line.words(2, 2, 'a type and a lifetime, like text/css "access plus 1 month"')
    if "/" not in media_type:
        raise Invalid(f"{media_type} is not a type", "write it like text/css or image/*")
    part = draft.part(Expiry)
    part.by_type[to_bytes(media_type).lower()] = _lifetime(code, reader, line)
    part.has_wildcards |= media_type.endswith("/*")
