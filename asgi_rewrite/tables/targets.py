"""A row's new URL, and the Location that it gives for a request."""

from __future__ import annotations

import re
from codecs import charmap_encode
from typing import NamedTuple

from ..base.problems import Invalid
from ..base.urls import PATH_SAFE, PERCENT, VISIBLE, escape_path_upper, escaper, to_bytes
from .addresses import check_characters, decoded, host_key, name_of, parameter, parameters, split
from .sheets import status_in

GONE = 410
STAR = ord("*")
STATUSES = (301, 302, 303, 307, 308, GONE)

_NEW = "the new URL"
_AS_WRITTEN = {"": 301} | {str(status): status for status in STATUSES}
_NO_WEB_PAGE = re.compile(r"mailto:|tel:|ftp://", re.IGNORECASE).match
_IS_READY = re.compile(r"/(?!/)[\w/.~-]{0,2000}", re.ASCII).fullmatch  # as most are
_LONE_PERCENT = re.compile(rb"%(?![0-9A-Fa-f]{2})")
_PARTS = re.compile(rb"(?:([a-z]+)://([^/?#]*))?([^?#]*)\??([^#]*)(.*)", re.DOTALL)
_AS_IS = PATH_SAFE + b"%?[]"
_SPELLINGS = {byte: byte if byte in _AS_IS else b"%%%02X" % byte for byte in range(256)}
_escape_carried = escaper(VISIBLE.replace(b"#", b""), upper=True)


class Asked(NamedTuple):
    """What a table needs to know of a request."""

    path: bytes  # decoded and normalised, less root_path
    query: bytes = b""
    host: bytes = b""  # the header
    scheme: bytes = b"http"
    prefix: bytes = b""  # root_path, escaped


def read_status(cell: str) -> int:
    if cell in _AS_WRITTEN:
        return _AS_WRITTEN[cell]
    status = status_in(cell)
    if status is None or status not in STATUSES:
        fix = 'write 301, 302, 303, 307, 308 or 410; or delete this column, or name the right one "status"'
        raise Invalid(f"{cell[:40]} is not a status for a redirect", fix)
    return _AS_WRITTEN[str(status)]  # one object for all rows


def read_target(text: str, status: int, *, tree: bool) -> bytes:
    """The URL, escaped; empty for what is gone. A tree's holds at most one *, which stands for the rest of the path."""
    if status == GONE:
        return b""
    if not text:
        raise Invalid("the row has no new URL", "give one, or the status 410 for a page that is gone")
    if text[0] == "/":
        if _IS_READY(text):
            return text.encode()
    elif _NO_WEB_PAGE(text):
        check_characters(text, _NEW)
        return _escaped(to_bytes(text)).replace(b"*", b"%2A")
    site, path, query, fragment = split(text, _NEW)
    if "*" in text:
        if not tree and path.endswith(b"/*"):
            raise Invalid("the new URL ends in /*, and the old one does not", "end both in /* to move a tree")
        if tree and (text.count("*") > 1 or STAR not in path):
            raise Invalid("the new URL takes one *, in its path", "write %2A for a star that is meant as such")
    target = _escaped(path + b"?" + query if query else path)
    if fragment:
        target += b"#" + _escaped(fragment[1:])
    return site + target


def _escaped(written: bytes) -> bytes:
    if PERCENT in written:
        written = _LONE_PERCENT.sub(b"%25", written)
    if not written.strip(_AS_IS):
        return written
    return charmap_encode(written.decode("latin-1"), "strict", _SPELLINGS)[0]


def location_for(
    target: bytes, asked: Asked, used: tuple[bytes, ...] = (), rest: bytes | None = None, *, exact: bool = True
) -> bytes | None:
    """None if the request is already there. `used` are the parameters that the row asked for."""
    if not target.startswith((b"/", b"http")):
        return target
    parts = _PARTS.match(target)
    assert parts is not None
    scheme, host, path, query, fragment = parts.groups()
    if rest is not None:
        path = path.replace(b"*", escape_path_upper(rest))
    if not host:
        path = asked.prefix + b"/" + path.lstrip(b"/")  # two slashes would start a host
    if asked.query:
        query = _with_carried(query, asked.query, used)
    # Behind a proxy the scheme may be wrong, so a row that fits only loosely does not act on that alone.
    same_site = not host or (host == host_key(asked.host, asked.scheme) and (scheme == asked.scheme or not exact))
    here = decoded(asked.prefix) + asked.path if asked.prefix else asked.path
    if same_site and decoded(path) == here and parameters(query) == parameters(asked.query):
        return None
    return (b"%b://%b" % (scheme, host) if host else b"") + path + (b"?" + query if query else b"") + fragment


def _with_carried(own: bytes, sent: bytes, used: tuple[bytes, ...]) -> bytes:
    """The new URL's own parameters stand; else a request could override them, or collect them without end."""
    pieces = [piece for piece in sent.split(b"&") if piece]
    if own or used:
        taken = set(map(name_of, parameters(own)))
        pieces = [piece for piece in pieces if (plain := parameter(piece)) not in used and name_of(plain) not in taken]
    return b"&".join(filter(None, (own, _escape_carried(b"&".join(pieces)))))
