"""The variables, functions and operators of ap_expr."""

from __future__ import annotations

import base64
import hashlib
import operator
import re
import time
from collections.abc import Callable

from ... import limits
from ...base.interrupts import Refusal
from ...base.problems import Invalid
from ...base.urls import escape_path, escape_path_upper, has_bad_escape, leading_integer, to_text, unquote_but_slashes
from ...request import probes, variables
from ...request.passes import Pass, Reader
from ...request.probes import Probe
from ...request.response import append
from ...request.variables import constant
from ...syntax.wildcard import wildcard

Function = Callable[[Pass, bytes], bytes]
Comparison = Callable[[Pass, bytes, bytes], bool]


class Unanswerable(Exception):
    """The expression has no value, as when file() cannot read its file."""


def _last_modified(request: Pass) -> bytes:
    found = request.stat(request.filename)
    return time.strftime("%Y%m%d%H%M%S", time.localtime(found.st_mtime if found else 0)).encode()


def _status(request: Pass) -> bytes:
    response = request.response
    if response is None:
        return b"%d" % (request.status or 200)
    # Apache cuts ranges out of a file only after the headers are done.
    return b"200" if response.status == 206 and response.author == "file" else b"%d" % response.status


VARIABLES: dict[str, Reader] = variables.PLAIN | {
    "CONN_LOG_ID": constant(b""),
    "CONTENT_TYPE": constant(b""),
    "DOCUMENT_URI": variables.PLAIN["REQUEST_URI"],
    "HANDLER": operator.attrgetter("outcome.handler"),
    "HTTP2": lambda request: b"on" if request.client.scope.get("http_version", "").startswith("2") else b"off",
    "LAST_MODIFIED": _last_modified,
    "REQUEST_LOG_ID": constant(b""),
    "REQUEST_STATUS": _status,
}


def _header(request: Pass, name: bytes) -> bytes:
    return request.client.host_header() if name.lower() == b"host" else request.client.header(name.lower()) or b""


def header_with_vary(request: Pass, name: bytes) -> bytes:
    if name.lower() != b"host":
        if request.response is None:
            request.outcome.add_vary_if_well_formed(name)
        elif name and escape_path_upper(name) == name:
            append(request.response.headers, b"vary", name)
    return _header(request, name)


def _response_header(request: Pass, name: bytes) -> bytes:
    response, key = request.response, name.lower()
    if response is None:
        return b""
    if key == b"content-type" and response.author in ("file", "own") and not response.content_type:
        return b""  # Apache has not written it yet
    return response.get(key) or b""


def _note(request: Pass, name: bytes) -> bytes:
    return request.kept((b"note", name.lower())) or b""


def _unescape(text: bytes) -> bytes:
    return b"" if has_bad_escape(text) or b"%00" in text else unquote_but_slashes(text)


def _unbase64(text: bytes) -> bytes:
    digits = re.split(rb"[^A-Za-z0-9+/]", text, maxsplit=1)[0]
    return base64.b64decode(digits[: len(digits) - (len(digits) % 4 == 1)] + b"==").partition(b"\0")[0]


def _ldap(text: bytes) -> bytes:
    return re.sub(rb'[\x00-\x1f\x7f-\xff"+,;<>\\*()]', lambda found: b"\\%02x" % found[0][0], text)


def _file(request: Pass, name: bytes) -> bytes:
    if not probes.is_file(request, name) or probes.file_size(request, name) > limits.EXPANSION_BYTES:
        raise Unanswerable(f"file() cannot read {to_text(name)}")
    try:
        with open(request.settings.disk.native(name), "rb") as file:
            return file.read(limits.EXPANSION_BYTES).partition(b"\0")[0]
    except OSError as error:
        raise Unanswerable(f"file() cannot read {to_text(name)}: {error.strerror}") from None


def _modified(request: Pass, name: bytes) -> bytes:
    found = request.stat(name)
    return b"%d" % (found.st_mtime_ns // 1000 if found and probes.is_file(request, name) else 0)


def _of_text(function: Callable[[bytes], bytes]) -> Function:
    return lambda request, text: function(text)


FUNCTIONS: dict[str, Function] = {
    "base64": _of_text(base64.b64encode),
    "env": lambda request, name: _note(request, name) or variables.read_env(request, name),
    "escape": _of_text(escape_path),
    "file": _file,
    "filemod": _modified,
    "filesize": lambda request, name: b"%d" % probes.file_size(request, name),
    "http": header_with_vary,
    "ldap": _of_text(_ldap),
    "md5": _of_text(lambda text: hashlib.md5(text, usedforsecurity=False).hexdigest().encode()),
    "note": _note,
    "osenv": _of_text(variables.process_env),
    "req": header_with_vary,
    "req_novary": _header,
    "reqenv": lambda request, name: request.env(name) or b"",
    "resp": _response_header,
    "sha1": _of_text(lambda text: hashlib.sha1(text, usedforsecurity=False).hexdigest().encode()),
    "tolower": _of_text(bytes.lower),
    "toupper": _of_text(bytes.upper),
    "unbase64": _of_text(_unbase64),
    "unescape": _of_text(_unescape),
}

READ_FILES = ("file", "filemod", "filesize")  # which a .htaccess may not

UNARY: dict[str, Probe] = {
    "A": probes.url_is_open,
    "F": probes.file_is_open,
    "L": probes.is_link,
    "T": lambda request, text: text.lower() not in (b"", b"0", b"off", b"false", b"no"),
    "U": probes.url_is_open,
    "d": probes.is_folder,
    "e": probes.exists,
    "f": probes.is_file,
    "h": probes.is_link,
    "n": lambda request, text: bool(text),
    "s": probes.has_content,
    "x": probes.is_executable,
    "z": lambda request, text: not text,
}


def _as_text(compare: Callable[[bytes, bytes], bool]) -> Comparison:
    return lambda request, left, right: compare(left, right)


def _as_integers(compare: Callable[[int, int], bool]) -> Comparison:
    return lambda request, left, right: compare(leading_integer(left), leading_integer(right))


def _as_wildcard(*, stops_at_slash: bool = False, caseless: bool = False) -> Comparison:
    def matches(request: Pass, text: bytes, shape: bytes) -> bool:
        try:
            if len(shape) > _LONGEST_WILDCARD:
                raise Invalid("it is too long")
            pattern = wildcard(to_text(shape), stops_at_slash=stops_at_slash, caseless=caseless)
        except Invalid as problem:
            raise Refusal(500, f"a wildcard cannot be used: {problem.message}") from None
        return pattern.search(text, request) is not None

    return matches


_LONGEST_WILDCARD = 500  # it may come from the request, and compiling it takes time
_ORDERINGS = {name: getattr(operator, name) for name in ("eq", "ne", "lt", "le", "gt", "ge")}

BINARY: dict[str, Comparison] = {
    **{
        sign: _as_text(compare)
        for sign, compare in zip(("==", "!=", "<", "<=", ">", ">="), _ORDERINGS.values(), strict=True)
    },
    **{dash + name: _as_integers(compare) for name, compare in _ORDERINGS.items() for dash in ("", "-")},
    "=": _as_text(operator.eq),
    "-strmatch": _as_wildcard(),
    "-strcmatch": _as_wildcard(caseless=True),
    "-fnmatch": _as_wildcard(stops_at_slash=True),
}
