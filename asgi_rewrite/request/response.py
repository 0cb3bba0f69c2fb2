"""The start of a response, on its way through the modules that change it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

# "own" is a redirect, a refusal or an error page that the middleware words itself.
Author = Literal["application", "file", "upstream", "own"]


@dataclass(slots=True)
class Response:
    status: int
    headers: list[tuple[bytes, bytes]]  # with names in lower case
    author: Author

    def get(self, name: bytes) -> bytes | None:
        """The first of that name."""
        for own, value in self.headers:
            if own == name:
                return value
        return None

    def unset(self, name: bytes) -> None:
        self.headers = [pair for pair in self.headers if pair[0] != name]

    def set(self, name: bytes, value: bytes) -> None:
        self.unset(name)
        self.headers.append((name, value))
