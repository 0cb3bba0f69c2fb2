"""The Authorization header: reading it, and keeping it out of whatever is written down."""

from __future__ import annotations

import base64
import re

from ..base.urls import to_text
from .client import Client

USER = object()  # a note: the name of the user whom this pass has authenticated
HIDDEN = "[hidden]"
SECRET_HEADERS = (b"authorization", b"proxy-authorization")

_BASIC = re.compile(rb"basic(?:\s+([A-Za-z0-9+/]*)|$)", re.IGNORECASE).match
_SHORTEST_SECRET = 8  # hiding less wherever it stands would garble a trace, and give it away


def basic_login(header: bytes | None) -> tuple[bytes, bytes] | None:
    """The name and the password. Apache decodes as far as it can."""
    found = _BASIC(header or b"")
    if found is None:
        return None
    code = found[1] or b""
    name, _, password = base64.b64decode((code[:-1] if len(code) % 4 == 1 else code) + b"==").partition(b":")
    return name, password


class Secrets:
    """What one request sent to prove who it is from."""

    def __init__(self, client: Client) -> None:
        self._shown: dict[str, str] = {}
        for name, value in client.scope["headers"]:
            if name.lower() in SECRET_HEADERS and value.strip():
                scheme, _, proof = to_text(value).strip().partition(" ")
                self._shown[to_text(value).strip()] = f"{scheme} {HIDDEN}" if proof else HIDDEN
                self.add(proof.strip(" ="))
                if login := basic_login(value):
                    self._shown[to_text(b":".join(login))] = HIDDEN
        self._shown.pop(":", None)

    def __bool__(self) -> bool:
        return bool(self._shown)

    def add(self, part: str) -> None:
        if len(part) >= _SHORTEST_SECRET:
            self._shown.setdefault(part, HIDDEN)

    def out_of_values(self, values: dict[str, str]) -> dict[str, str]:
        return {name: self.out_of(value) for name, value in values.items()}

    def out_of(self, text: str) -> str:
        for secret in sorted(self._shown, key=len, reverse=True):
            text = text.replace(secret, self._shown[secret])
        return text
