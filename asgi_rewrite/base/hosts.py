"""Reading a Host header."""

from __future__ import annotations

import functools
import re

_HOST = re.compile(rb"(?:((?:[\w-]+\.)*[\w-]+)\.?|(\[[0-9a-f:.]{2,45}\]))(?::0*([0-9]{1,5}))?").fullmatch
_LONGEST = 300


def parse_host(header: bytes) -> tuple[bytes, int] | None:
    """The name in lower case and the port (0 if there is none), or None if the header is malformed."""
    return _parse(header) if len(header) <= _LONGEST else None


@functools.lru_cache(maxsize=512)
def _parse(header: bytes) -> tuple[bytes, int] | None:
    found = _HOST(header.lower())
    if found is None or (found[3] and not 0 < int(found[3]) <= 65535):
        return None
    name = found[1] or found[2]
    labels = name.split(b".")
    if all(map(bytes.isdigit, labels)):
        if len(labels) != 4 or any(len(label) > 1 and label.startswith(b"0") for label in labels):
            return None
    elif found[1] and len(labels) > 1 and not labels[-1][:1].isalpha():
        return None
    return name, int(found[3] or 0)
