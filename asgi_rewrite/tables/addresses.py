"""URLs as people write them: escaped or not, with or without a scheme."""

from __future__ import annotations

import functools
import re
import unicodedata

from .. import limits
from ..base.hosts import parse_host
from ..base.problems import Invalid
from ..base.urls import PERCENT, may_need_normalising, normalise, to_bytes, unescape
from .sheets import BARE_HOST

_SITE = re.compile(rf"https?://[^/?#]*|{BARE_HOST}", re.IGNORECASE).match
_CONTROL = re.compile("[\0-\x1f\x7f-\x9f\u2028\u2029]").search
_PLUS, _EQUALS = b"+="
_DEFAULT_PORTS = {b"http": 80, b"https": 443}


def split(text: str, what: str) -> tuple[bytes, bytes, bytes, bytes]:
    """The site, as in https://host, or nothing for a path; then the path, query and #fragment as they were written."""
    if not text.isprintable() or len(text) > limits.URL_BYTES:
        check_characters(text, what)
    site = b""
    if text[0] != "/":
        found = _SITE(text)
        if found is None:
            guess = "" if re.search(r"^[#=]|:|\s", text) else f", as in /{text[:80]}"
            raise Invalid(f"{what} is not a path or a web address: {text[:80]}", f"start it with / or https://{guess}")
        site, text = _site(found[0]), text[found.end() :]
        if not site:
            raise Invalid(f"the host of {what} is malformed: {found[0][:80]}")
    elif text[:2] == "//":
        raise Invalid(f"{what} starts with //", "write one / for a path, or https:// for a host")
    path, query, fragment = text.encode("utf-8", "surrogateescape"), b"", b""
    if "#" in text:
        path, mark, fragment = path.partition(b"#")
        fragment = mark + fragment
    if "?" in text:
        path, _, query = path.partition(b"?")
    return site, path, query, fragment


def check_characters(text: str, what: str) -> None:
    if not text.isprintable():
        if _CONTROL(text):
            raise Invalid(f"{what} holds a line break or another control character")
        if re.search("[\ud800-\udc7f\udd00-\udfff]", text):
            raise Invalid(f"{what} holds half of a surrogate pair")
    if len(text) > limits.URL_BYTES:
        raise Invalid(f"{what} is longer than the limit of {limits.URL_BYTES:,} bytes")


@functools.lru_cache(maxsize=256)
def _site(text: str) -> bytes:
    """Its host is in lower case and ASCII, with its port unless that is the scheme's own. Empty if it is malformed."""
    before, _, written = text.rpartition("://")
    scheme = b"http" if len(before) == len("http") else b"https"
    if not written.isascii():
        import httpx  # knows today's rules for such names, which the standard library does not

        name, colon, port = written.partition(":")
        try:
            written = httpx.URL(scheme="http", host=name).raw_host.decode() + colon + port
        except (httpx.InvalidURL, ValueError):
            return b""
    host = host_key(to_bytes(written), scheme)
    return host and b"%b://%b" % (scheme, host)


@functools.lru_cache(maxsize=256)
def host_of(site: bytes) -> bytes:
    """One object for all of its rows."""
    return site.partition(b"://")[2]


def host_key(header: bytes, scheme: bytes) -> bytes:
    """One spelling for each host; empty if it is malformed."""
    found = parse_host(header)
    if found is None:
        return b""
    return found[0] if found[1] in (0, _DEFAULT_PORTS[scheme]) else b"%b:%d" % found


def decoded(path: bytes) -> bytes:
    """As the engine sees a request for it."""
    path = unescape(path) if PERCENT in path else path or b"/"
    return normalise(path)[0] if may_need_normalising(path) else path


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
        name, value = unescape(name).replace(b"%", b"%25").replace(b"=", b"%3D"), unescape(value)
    return name + b"=" + value


def parameter_set(query: bytes) -> set[bytes]:
    found = set()
    for piece in query.split(b"&"):
        if _EQUALS in piece and PERCENT not in piece and _PLUS not in piece:
            found.add(piece)
        elif piece:
            found.add(parameter(piece))
    return found


def parameters(query: bytes) -> tuple[bytes, ...]:
    """Sorted, and each once."""
    return tuple(sorted(parameter_set(query))) if query else ()


def name_of(parameter: bytes) -> bytes:
    return parameter.partition(b"=")[0]
