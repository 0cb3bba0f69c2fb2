"""URLs as people write them: escaped or not, with or without a scheme."""

from __future__ import annotations

import functools
import re
import unicodedata
from typing import NamedTuple
from urllib.parse import unquote_to_bytes

from .. import limits
from ..base.hosts import parse_host
from ..base.problems import Invalid
from ..base.urls import PERCENT, normalise, to_bytes
from .sheets import BARE_HOST

_ORIGIN = re.compile(rf"(https?)://([^/?#]*)|({BARE_HOST})", re.IGNORECASE).match
_CONTROL = re.compile("[\0-\x1f\x7f-\x9f\u2028\u2029]").search
_PLUS, _EQUALS = b"+="
_DEFAULT_PORTS = {b"http": 80, b"https": 443}


class Address(NamedTuple):
    """All but the host is as it was written."""

    scheme: bytes  # empty for a path
    host: bytes  # in lower case and ASCII, with its port unless that is the scheme's own
    path: bytes
    query: bytes
    fragment: bytes  # with its #


def split(text: str, what: str) -> Address:
    check_characters(text, what)
    scheme = host = b""
    if text[:1] != "/":
        found = _ORIGIN(text)
        if found is None:
            guess = "" if re.search(r"^[#=]|:|\s", text) else f", as in /{text[:80]}"
            raise Invalid(f"{what} is not a path or a web address: {text[:80]}", f"start it with / or https://{guess}")
        scheme = (found[1] or "https").lower().encode()
        host, text = _host(found[3] or found[2], scheme), text[found.end() :]
        if not host:
            raise Invalid(f"the host of {what} is malformed: {found[0][:80]}")
    elif text[:2] == "//":
        raise Invalid(f"{what} starts with //", "write one / for a path, or https:// for a host")
    rest, mark, fragment = to_bytes(text).partition(b"#")
    path, _, query = rest.partition(b"?")
    return Address(scheme, host, path, query, mark + fragment)


def check_characters(text: str, what: str) -> None:
    if not text.isprintable():
        if _CONTROL(text):
            raise Invalid(f"{what} holds a line break or another control character")
        if re.search("[\ud800-\udc7f\udd00-\udfff]", text):
            raise Invalid(f"{what} holds half of a surrogate pair")
    if len(text) > limits.URL_BYTES:
        raise Invalid(f"{what} is longer than the limit of {limits.URL_BYTES:,} bytes")


@functools.lru_cache(maxsize=256)
def _host(written: str, scheme: bytes) -> bytes:
    if not written.isascii():
        import httpx  # knows today's rules for such names, which the standard library does not

        name, colon, port = written.partition(":")
        try:
            written = httpx.URL(scheme="http", host=name).raw_host.decode() + colon + port
        except (httpx.InvalidURL, ValueError):
            return b""
    return host_key(to_bytes(written), scheme)


def host_key(header: bytes, scheme: bytes) -> bytes:
    """One spelling for each host; empty if it is malformed."""
    found = parse_host(header)
    if found is None:
        return b""
    return found[0] if found[1] in (0, _DEFAULT_PORTS[scheme]) else b"%b:%d" % found


def decoded(path: bytes) -> bytes:
    """As the engine sees a request for it."""
    return normalise(unquote_to_bytes(path) if PERCENT in path else path or b"/")[0]


def folded(path: bytes) -> bytes:
    """Without what does not count: letter case, the two ways to write an accent, and a final slash."""
    if path.isascii():
        return path.lower().rstrip(b"/")
    text = unicodedata.normalize("NFC", path.decode("utf-8", "surrogateescape").lower())
    return text.encode("utf-8", "surrogateescape").rstrip(b"/")


def parameter(piece: bytes) -> bytes:
    """One spelling for each name=value."""
    name, _, value = piece.replace(b"+", b" ").partition(b"=")
    if PERCENT in piece:
        name, value = unquote_to_bytes(name).replace(b"%", b"%25").replace(b"=", b"%3D"), unquote_to_bytes(value)
    return name + b"=" + value


def parameter_set(query: bytes) -> set[bytes]:
    if PERCENT in query or _PLUS in query:
        return {parameter(piece) for piece in query.split(b"&") if piece}
    return {piece if _EQUALS in piece else piece + b"=" for piece in query.split(b"&") if piece}


def parameters(query: bytes) -> tuple[bytes, ...]:
    """Sorted, and each once."""
    return tuple(sorted(parameter_set(query))) if query else ()


def name_of(parameter: bytes) -> bytes:
    return parameter.partition(b"=")[0]
