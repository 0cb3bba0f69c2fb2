"""Where a request stands among Helicon's files."""

from __future__ import annotations

from dataclasses import dataclass

from ...base.urls import escape_path_upper, to_bytes
from ...request.passes import Request
from ...rules.rule import Rule


@dataclass(slots=True)
class State:
    path: bytes
    raw_path: bytes  # the same, still percent-encoded
    base: bytes = b""  # of the file that is running, with a final slash unless empty
    folder: bytes = b""
    is_rerun: bool = False
    rule: Rule | None = None  # the one being applied

    def beside_match(self, request: Request) -> tuple[bytes, bytes]:
        rule = self.rule
        found = None if rule is None or rule.negated else rule.pattern.locate(rule.subject(request), request)
        if found is None:
            return b"", b""
        before, after = found.string[: found.start()], found.string[found.end() :]
        return (before, after) if isinstance(before, bytes) else (to_bytes(before), to_bytes(after))


def state_of(request: Request) -> State:
    state: State = request.dialect_state
    return state


def decoded_url(request: Request) -> bytes:
    state = state_of(request)
    return _below(state.path, state.base, state.folder)


def raw_url(request: Request) -> bytes:
    state = state_of(request)
    path = _below(state.raw_path, escape_path_upper(state.base), escape_path_upper(state.folder))
    return path + b"?" + request.query if request.query else path


def _below(path: bytes, base: bytes, folder: bytes) -> bytes:
    return path.removeprefix(base if path.startswith(base) else folder)
