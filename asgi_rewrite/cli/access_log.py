"""Reading Apache's access logs: common, combined and vhost_combined, packed with gzip or not."""

from __future__ import annotations

import contextlib
import gzip
import io
import itertools
import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from ..base.problems import Invalid
from ..config.text import unreadable, wide_encoding

_LONGEST_LINE = 1 << 17  # the request line and two headers at Apache's limit, with every byte escaped
_SAMPLE_LINES = 200
_GZIP_MARK = b"\x1f\x8b"
_QUOTED = r'"([^"\\]*+(?:\\.[^"\\]*+)*+)"'
_LINE = re.compile(
    r"(?:([\w.-]+|\[[\w:.]+\]):(\d{1,5}) (?=\S+ \S+ [^\[]))?"  # a virtual host, if three more fields follow
    r"([\w.:%-]++)(?:, [\w.:%-]++)*+ \S+ (.{1,300}?) "  # the client, or a list of them from X-Forwarded-For
    rf"\[[^\]\[]{{10,40}}\] {_QUOTED} (\d{{3}})(?!\S)(?: \S+(?: {_QUOTED} {_QUOTED})?)?",
    re.ASCII,
).match
_REQUEST = re.compile(r"([A-Za-z_-]+) ((?:/|[Hh][Tt]{2}[Pp][Ss]?://)[^ ]*)(?: HTTP/(\d(?:\.\d)?))?").fullmatch
_ESCAPE = re.compile(rb"\\(?:x([0-9A-Fa-f]{2})|(.))")
_LETTERS = {b"b": b"\b", b"n": b"\n", b"r": b"\r", b"t": b"\t", b"v": b"\v"}


class Logged(NamedTuple):
    """A line. Without a target, it is no request for a page: a time-out, OPTIONS *, or TLS on the wrong port."""

    host: str | None
    port: int
    client: str
    user: bool  # someone had logged in
    method: str
    target: bytes
    version: str
    status: int
    headers: list[tuple[bytes, bytes]]


def parse(line: str) -> Logged | None:
    found = _LINE(line)
    if found is None:
        return None
    host, port, client, user, request, status, referer, agent = found.groups()
    method, target, version = words.groups("0.9") if (words := _REQUEST(request)) else ("", "", "")
    named = (b"referer", referer), (b"user-agent", agent)
    headers = [(name, _unescaped(value)) for name, value in named if value not in (None, "-")]
    return Logged(host, int(port or 0), client, user != "-", method, _unescaped(target), version, int(status), headers)


def _unescaped(field: str) -> bytes:
    data = field.encode("utf-8", "surrogateescape")
    if "\\" not in field:
        return data
    return _ESCAPE.sub(lambda one: bytes([int(one[1], 16)]) if one[1] else _LETTERS.get(one[2], one[2]), data)


class LogFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.size = path.stat().st_size if path.is_file() else 0  # a pipe has none
        self._file: io.BufferedReader | None = None

    def position(self) -> int:
        return self._file.tell() if self._file and self.size and not self._file.closed else self.size

    def lines(self) -> Iterator[str]:
        """One that is too long is cut short. Raises Invalid where the file breaks off."""
        try:
            with self.path.open("rb") as self._file:
                stream = gzip.GzipFile(fileobj=self._file) if self._file.peek(2)[:2] == _GZIP_MARK else self._file
                encoding = wide_encoding(stream.peek(8)[:8])
                with io.TextIOWrapper(
                    stream, encoding or "utf-8", "replace" if encoding else "surrogateescape"
                ) as text:
                    while line := text.readline(_LONGEST_LINE):
                        rest = line
                        while len(rest) == _LONGEST_LINE and rest[-1] != "\n":
                            rest = text.readline(_LONGEST_LINE)
                        # Rotating by truncation leaves NUL bytes, and joining files leaves byte-order marks.
                        yield line.strip("\0\x1a \t\n\ufeff")
        except (OSError, EOFError, zlib.error) as error:
            raise unreadable(self.path, error) from None


def is_log(path: Path) -> bool:
    """As opposed to a file of cases, which is never packed or a pipe, and has no line that reads as a log's."""
    if path.is_fifo():
        return True
    if not path.is_file():
        return False
    with contextlib.suppress(OSError, Invalid), path.open("rb") as file:
        return file.read(2) == _GZIP_MARK or any(map(_LINE, itertools.islice(LogFile(path).lines(), _SAMPLE_LINES)))
    return False
