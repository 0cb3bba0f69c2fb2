"""The start of a response, on its way through the modules that change it."""

from __future__ import annotations

from typing import Literal

# "own" is a redirect, a refusal or an error page that the middleware words itself.
Author = Literal["application", "file", "upstream", "own"]
Fields = list[tuple[bytes, bytes]]  # with names in lower case


class Response:
    always: Fields | None = None  # Apache's second table, until Header joins it to the first
    content_type: bytes | None = None  # if a Header line has settled it

    def __init__(self, status: int, headers: Fields, author: Author) -> None:
        self.status = status
        self.headers = headers
        self.author = author

    def get(self, name: bytes) -> bytes | None:
        found = first(self.headers, name)
        return first(self.always, name) if found is None and self.always else found

    def unset(self, name: bytes) -> None:
        unset(self.headers, name)

    def set(self, name: bytes, value: bytes) -> None:
        put(self.headers, name, value)

    def has_parts(self) -> bool:
        return has_parts(self.status, self.headers)


def has_parts(status: int, headers: Fields) -> bool:
    """Several ranges, whose type says how the body is framed."""
    return status == 206 and (first(headers, b"content-type") or b"").startswith(b"multipart/byteranges")


def first(fields: Fields, name: bytes) -> bytes | None:
    for own, value in fields:
        if own == name:
            return value
    return None


def values(fields: Fields, name: bytes) -> list[bytes]:
    return [value for own, value in fields if own == name]


def unset(fields: Fields, name: bytes) -> None:
    if first(fields, name) is not None:
        fields[:] = [pair for pair in fields if pair[0] != name]


def put(fields: Fields, name: bytes, value: bytes) -> None:
    unset(fields, name)
    fields.append((name, value))


def append(fields: Fields, name: bytes, value: bytes) -> None:
    """To the first of that name, after a comma."""
    for at, (own, old) in enumerate(fields):
        if own == name:
            fields[at] = name, (old + b", " + value).strip()
            return
    fields.append((name, value))


def distinct(lists: list[bytes]) -> list[bytes]:
    """The items of some comma-separated lists, each once, whatever its case."""
    found: dict[bytes, bytes] = {}
    for item in b",".join(lists).replace(b",", b" ").split():
        found.setdefault(item.lower(), item)
    return list(found.values())
