"""Where a request stands among Helicon's files."""

from __future__ import annotations

from dataclasses import dataclass

from ...base.urls import escape_path_upper, to_bytes
from ...request.passes import Pass
from ...request.variables import Variable
from ...rules.rule import Rule


@dataclass(slots=True)
class State:
    path: bytes
    raw_path: bytes  # the same, still percent-encoded
    base: bytes = b""  # of the file that is running, with a final slash unless empty
    folder: bytes = b""
    is_rerun: bool = False
    rule: Rule | None = None  # the one being applied

    def beside_match(self, request: Pass) -> tuple[bytes, bytes]:
        rule = self.rule
        found = None if rule is None or rule.negated else rule.pattern.locate(rule.subject.read(request), request)
        if found is None:
            return b"", b""
        before, after = found.string[: found.start()], found.string[found.end() :]
        return (before, after) if isinstance(before, bytes) else (to_bytes(before), to_bytes(after))


def state_of(request: Pass) -> State:
    state: State = request.kept(State)
    return state


def _decoded_url(request: Pass) -> bytes:
    state = state_of(request)
    return _below(state.path, state.base, state.folder)


def _raw_url(request: Pass) -> bytes:
    state = state_of(request)
    path = _below(state.raw_path, escape_path_upper(state.base), escape_path_upper(state.folder))
    return path + b"?" + request.query if request.query else path


DECODED_URL, RAW_URL = Variable(_decoded_url), Variable(_raw_url)


def _below(path: bytes, base: bytes, folder: bytes) -> bytes:
    return path.removeprefix(base if path.startswith(base) else folder)
