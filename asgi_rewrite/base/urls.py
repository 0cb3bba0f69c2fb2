"""Escaping and normalising, byte for byte as Apache does it. A "path" here is decoded; a "target" is not."""

from __future__ import annotations

import re
from binascii import a2b_qp
from codecs import charmap_encode
from collections.abc import Callable
from enum import Enum
from typing import Any
from urllib.parse import unquote_to_bytes

from .. import limits
from .interrupts import Refusal

Escape = Callable[[bytes], bytes]

WORD = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789_"
UNRESERVED = WORD + b"-.~"
PATH_SAFE = UNRESERVED + b"!$&'()*+,;=:@/"
# `37 in data` is ten times as quick as `b"%" in data`, and these are looked for in every request.
PERCENT, QUESTION_MARK, HASH, SLASH, COLON = b"%?#/:"
VISIBLE = bytes(range(0x21, 0x7F))


class EncodedSlashes(Enum):
    ON = "on"
    OFF = "off"
    NODECODE = "nodecode"


_AS_ANY_BYTE = EncodedSlashes.ON  # an enum's members are slow to fetch


def escaper(safe: bytes, *, upper: bool = False, space: bytes | None = None) -> Escape:
    """A function that percent-encodes every byte outside `safe`."""
    spelling = b"%%%02X" if upper else b"%%%02x"
    table: Any = {byte: bytes([byte]) if byte in safe else spelling % byte for byte in range(256)}
    if space is not None and b" " not in safe:
        table[0x20] = space

    def escape(text: bytes) -> bytes:
        return charmap_encode(text.decode("latin-1"), None, table)[0] if text.strip(safe) else text

    return escape


escape_path = escaper(PATH_SAFE)
escape_path_upper = escaper(PATH_SAFE, upper=True)
escape_invisible = escaper(VISIBLE, upper=True)

has_control = re.compile(rb"[\x00-\x08\x0a-\x1f\x7f]").search  # what no header value may hold
has_space_or_control = re.compile(rb"[\x00-\x20\x7f]").search
has_scheme = re.compile(rb"[A-Za-z0-9+.-]+:").match

# The schemes that mod_rewrite knows; under any other, a substitution is a path.
match_scheme = re.compile(
    rb"(?:https?|wss?|h2c?|ajp|balancer|fcgi|scgi|uwsgi)://|mailto:|(?P<no_query>(?:ftp|gopher|ldap|nntp)://|news:)",
    re.IGNORECASE,
).match

may_need_normalising = re.compile(rb"/(?:/|\.\.?(?![^/]))").search
needs_care = re.compile(rb"/(?:/|\.\.?(?![^/])|\.ht)").search  # the same, or a name that may have to be hidden
# The one spelling of its path: only what must be escaped is, in capitals. It has nothing to normalise, hide or refuse.
is_tidily_escaped = re.compile(
    rb"(?:/(?![/.])(?:[\w!$&-.:;=@~]++|%(?:[89A-F][0-9A-F]|2[0235]|3[CEF]|5[B-E]|60|7[BCD]))*+)++"
).fullmatch
_ESCAPED_DOT = re.compile(rb"%2[Ee]")
_BAD_ESCAPE = re.compile(rb"%(?![0-9A-Fa-f]{2})")
_ENCODED_SLASH = re.compile(rb"(%2[Ff])")


def to_text(value: bytes) -> str:
    return value.decode("utf-8", "surrogateescape")


def to_bytes(text: str) -> bytes:
    return text.encode("utf-8", "surrogateescape")


def printable(value: bytes | str) -> str:
    """Text that is safe in a log line or on a terminal."""
    text = to_text(value) if isinstance(value, bytes) else value
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else _spelt_out(char) for char in text)


def _spelt_out(char: str) -> str:
    if 0xDC80 <= ord(char) <= 0xDCFF:
        return f"\\x{ord(char) - 0xDC00:02x}"
    return char.encode("unicode_escape").decode()


def normalise(path: bytes, *, merge_slashes: bool = True) -> tuple[bytes, bool]:
    """Resolve dot segments. Also says whether the path tried to climb above the root."""
    if not may_need_normalising(path):
        return path, False
    kept: list[bytes] = []
    climbed = False
    segments = path.split(b"/")[1:]
    for segment in segments:
        if segment == b"..":
            if kept:
                kept.pop()
            else:
                climbed = True
        elif segment != b"." and (segment or not merge_slashes):
            kept.append(segment)
    if segments[-1] in (b".", b"..") or (merge_slashes and not segments[-1]):
        kept.append(b"")
    return b"/" + b"/".join(kept), climbed


def unescape(text: bytes) -> bytes:
    if PERCENT not in text:
        return text
    return unquote_to_bytes(text) if _BAD_ESCAPE.search(text) else unescape_sound(text)


def unescape_sound(text: bytes) -> bytes:
    """Quoted-printable is the same code with another sign, and that decoder is written in C."""
    return a2b_qp(text.replace(b"=", b"=3D").replace(b"%", b"="))


def is_plain(path: bytes) -> bool:
    """Whether decoding, normalising and escaping all leave it as it is."""
    return not (path.strip(PATH_SAFE) or needs_care(path)) and path[:1] == b"/" and len(path) <= limits.URL_BYTES


def decode_target(target: bytes, slashes: EncodedSlashes, merge_slashes: bool, unescaped: bytes | None = None) -> bytes:
    """The path that rules see for the path part of a request target. Pass `unescape(target)` if it is at hand."""
    if len(target) > limits.URL_BYTES:
        raise Refusal(414, f"the path is longer than the limit of {limits.URL_BYTES:,} bytes")
    if target[:1] != b"/" and target != b"*":
        raise Refusal(400, "the path does not start with a slash")
    path, is_escaped = unescaped or unescape(target), PERCENT in target
    if HASH in target or (PERCENT in path and _BAD_ESCAPE.search(target)):
        raise Refusal(400, "the path holds a # or a malformed %-escape")
    has_nul = 0 in path
    if may_need_normalising(path):  # an escaped dot counts as a dot here, but an escaped slash not yet as a slash
        if is_escaped:
            target = _ESCAPED_DOT.sub(b".", target)
        target, climbed = normalise(b"/" + target.lstrip(b"/"), merge_slashes=merge_slashes)
        if climbed:
            raise Refusal(400, "the path climbs above the root")
        path = normalise(unescape_sound(target), merge_slashes=merge_slashes)[0] if is_escaped else target
    if has_nul and (0 in target or b"%00" in target):
        raise Refusal(404, "the path holds a NUL byte")
    if slashes is _AS_ANY_BYTE:
        return path
    if slashes is EncodedSlashes.NODECODE:
        return unquote_but_slashes(target)
    if slashes is EncodedSlashes.OFF and _ENCODED_SLASH.search(target):
        raise Refusal(404, "the path holds %2F, and AllowEncodedSlashes is Off")
    return path


def unquote_but_slashes(text: bytes) -> bytes:
    pieces = _ENCODED_SLASH.split(text)
    pieces[::2] = map(unquote_to_bytes, pieces[::2])
    return b"".join(pieces)


def single_slashes(path: bytes) -> bytes:
    return re.sub(rb"//+", b"/", path) if path.find(b"//") >= 0 else path


def remainder(path: bytes, prefix: bytes) -> bytes | None:
    """What follows a prefix of whole segments."""
    end = len(prefix)
    if path.find(b"//") >= 0:
        found = re.match(b"/+".join(map(re.escape, prefix.split(b"/"))), path)
        if found is None:
            return None
        end = found.end()
    elif not path.startswith(prefix):
        return None
    rest = path[end:]
    return rest if prefix[-1:] == b"/" or rest[:1] in (b"", b"/") else None


def split_query(url: bytes) -> tuple[bytes, bytes | None]:
    """The target, and the query if there is a ?. What follows a # is dropped."""
    target, mark, query = url.partition(b"#")[0].partition(b"?")
    return target, query if mark else None


def with_query(path: bytes, query: bytes | None) -> str:
    return to_text(path + b"?" + query if query else path)


def has_bad_escape(text: bytes) -> bool:
    return bool(_BAD_ESCAPE.search(text))


def escape_absolute(url: bytes, scheme_end: int) -> bytes:
    """Escape what follows the host. An LDAP URL keeps the four question marks that divide it."""
    start = scheme_end
    if url[start - 1] == SLASH:
        start = url.find(b"/", start) + 1
        if not start:
            return url
        if url[:4].lower() == b"ldap":
            return url[:start] + b"?".join(map(escape_path, url[start:].split(b"?", 4)))
    return url[:start] + escape_path(url[start:])


_INTEGER = re.compile(rb"\s*([+-]?)0*(\d{1,20})").match


def leading_integer(text: bytes) -> int:
    """C's strtol: the number that the text starts with, else 0, held within 64 bits."""
    found = _INTEGER(text)
    return max(-(1 << 63), min(int(found[1] + found[2]), (1 << 63) - 1)) if found else 0


def atoi(text: bytes) -> int:
    """C's atoi, which wraps at 32 bits."""
    return (leading_integer(text) + (1 << 31)) % (1 << 32) - (1 << 31)
