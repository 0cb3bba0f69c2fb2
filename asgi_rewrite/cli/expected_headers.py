"""What a case of `asgi-rewrite test` says about the response's headers."""

from __future__ import annotations

import re
from typing import NamedTuple

from ..base.problems import Invalid, did_you_mean
from ..base.urls import to_bytes, to_text
from ..request.outcome import Headers

_OPTIONS = ("--expect", "--absent")
_HEADER = re.compile(r"([\w!#$%&'*+.^`|~-]+)(?::(.*))?", re.ASCII | re.DOTALL).fullmatch
_FORM = 'write --expect "X-Frame-Options: DENY", or --absent X-Powered-By'


class ExpectedHeader(NamedTuple):
    name: str
    value: str | None  # None if any will do
    present: bool

    def __str__(self) -> str:
        if self.value is not None:
            return f"{self.name}: {self.value}"
        return f"{'some' if self.present else 'no'} {self.name}"

    def fault_in(self, headers: Headers) -> str:
        """A repeated header fits with one of its values, or with all of them joined."""
        found = [to_text(value) for name, value in headers if name == to_bytes(self.name).lower()]
        whole = ", ".join(found)
        if bool(found) == self.present and self.value in (None, whole, *found):
            return ""
        return f"{self.name}: {whole}" if found else f"no {self.name}"


def take_from(words: list[str]) -> tuple[ExpectedHeader, ...]:
    """Removes the options about headers from a case's words."""
    headers, rest = [], iter(words[:])
    words.clear()
    for word in rest:
        if word in _OPTIONS:
            given = next(rest, "")
            found = _HEADER(given)
            if found is None or (word == "--absent" and found[2] is not None):
                raise Invalid(f"{word} cannot take {given or 'nothing'}", _FORM)
            headers.append(ExpectedHeader(found[1], found[2] and found[2].strip(), word == "--expect"))
        elif word.startswith("--"):
            raise Invalid(f"unknown option {word}", did_you_mean(word, [*_OPTIONS, "--header", "--request"]) or _FORM)
        else:
            words.append(word)
    return tuple(headers)
