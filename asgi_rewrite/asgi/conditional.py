"""Conditional requests and ranges for a file (RFC 9110, sections 13 and 14)."""

from __future__ import annotations

import re
from collections.abc import Mapping
from email.utils import mktime_tz, parsedate_tz

NAMES = frozenset(b"if-match if-none-match if-modified-since if-unmodified-since if-range range".split())

_RANGE = re.compile(rb"\s*([0-9]{0,19})-([0-9]{0,19})\s*").fullmatch
_MOST_RANGES = 100


def precondition(asked: Mapping[bytes, bytes], etag: bytes, modified: int) -> int:
    """200 to go on, or else 304 or 412."""
    if b"if-match" in asked:
        if not _tags(asked[b"if-match"]) & {etag, b"*"}:
            return 412
    elif (since := _time(asked.get(b"if-unmodified-since"))) is not None and modified > since:
        return 412
    if b"if-none-match" in asked:
        return 304 if _tags(asked[b"if-none-match"]) & {etag, b"W/" + etag, b"*"} else 200
    since = _time(asked.get(b"if-modified-since"))
    return 304 if since is not None and modified <= since else 200


def ranges(asked: Mapping[bytes, bytes], etag: bytes, modified: int, size: int) -> list[tuple[int, int]] | None:
    """The first and last byte of each that the file has. None asks for the whole file, as a malformed header does."""
    unit, _, listed = asked.get(b"range", b"").partition(b"=")
    condition = asked.get(b"if-range", etag)
    if unit.lower() != b"bytes" or not size or (condition != etag and _time(condition) != modified):
        return None
    if listed.count(b",") >= _MOST_RANGES:
        return None
    wanted = []
    for found in map(_RANGE, listed.split(b",")):
        if found is None or not (found[1] or found[2]) or (found[1] and found[2] and int(found[1]) > int(found[2])):
            return None
        first = int(found[1]) if found[1] else max(size - int(found[2]), 0)
        if first < size:
            wanted.append((first, min(int(found[2]), size - 1) if found[1] and found[2] else size - 1))
    return wanted


def _tags(header: bytes) -> set[bytes]:
    return {tag.strip() for tag in header.split(b",")}


def _time(header: bytes | None) -> int | None:
    try:
        parts = parsedate_tz(header.decode("latin-1")) if header else None
        return None if parts is None else mktime_tz(parts)
    except (ValueError, OverflowError):
        return None
