"""Files of users and of groups. They are asked as maps are, so reading and hashing are awaited, off the loop.

A .htaccess may name any file. So no message quotes one, and nothing but a regular file is opened.
"""

from __future__ import annotations

import hashlib
import os
import stat
import time
from collections import OrderedDict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Generic, TypeVar

import anyio
from anyio.lowlevel import RunVar

from ... import limits
from ...base.interrupts import Failure
from ...base.problems import Invalid, Origin
from ...base.urls import to_bytes, to_text
from ...base.watch import stat_or_none
from ...config import words
from ...config.text import Source, decode, lines_of
from ...request.journal import MUST_AWAIT, Journal, MapSource, Trust, Unready
from ...request.passes import Pass
from . import password_hashes

if TYPE_CHECKING:
    from starlette.types import Scope

T = TypeVar("T")

_YES, _NO = b"yes", b"no"
_SETTLED_NS = 2_000_000_000  # a second write within one tick of the file system's clock leaves no mark
_NEVER_WAITING = getattr(os, "O_NONBLOCK", 0) | getattr(os, "O_NOCTTY", 0)  # in case it is swapped for a pipe
_SECRET = os.urandom(32)
_hashing = RunVar[anyio.CapacityLimiter]("hashing")
# By digest, and apart, so that a flood of guesses pushes no user out.
_remembered: dict[bytes, OrderedDict[bytes, None]] = {_YES: OrderedDict(), _NO: OrderedDict()}


def _digest(*texts: bytes) -> bytes:
    return hashlib.blake2b(b"".join([b"%d:%b" % (len(text), text) for text in texts]), key=_SECRET).digest()


class _File(Generic[T]):
    def __init__(self, path: Path, origin: Origin, parse: Callable[[Iterator[bytes]], T]) -> None:
        self._path, self._origin, self._parse = path, origin, parse
        self._known: tuple[tuple[int, ...], T] | None = None

    def current(self) -> T | None:
        """None if it must be read."""
        known, found = self._known, stat_or_none(self._path)
        return known[1] if known is not None and found is not None and known[0] == _stamp(found) else None

    async def read(self) -> T:
        contents = self.current()
        try:
            return await anyio.to_thread.run_sync(self._read) if contents is None else contents
        except OSError as error:
            raise Failure(500, f"cannot read {self._path}: {error.strerror}") from None
        except Invalid as problem:
            raise Failure(500, f"cannot read {self._path}: {problem.message}") from None

    def _read(self) -> T:
        found, text = os.stat(self._path), b""
        if str(self._path) != os.devnull:  # the old way to say "no groups"
            if not stat.S_ISREG(found.st_mode):
                raise OSError(0, "it is not a regular file")
            if found.st_size > limits.FILE_BYTES:
                raise OSError(0, f"it is larger than the limit of {limits.FILE_BYTES >> 20} MB")
            with open(self._path, "rb", opener=lambda name, flags: os.open(name, flags | _NEVER_WAITING)) as file:
                text = file.read(found.st_size) or b""
        lines = lines_of(Source(str(self._path), decode(text), self._path.parent))
        contents = self._parse(to_bytes(line.text) for line in lines)
        settled = abs(time.time_ns() - found.st_ctime_ns) > _SETTLED_NS
        self._known = (_stamp(found), contents) if settled else None
        return contents

    def ask(self, request: Pass, question: MapSource, key: bytes) -> bytes | None:
        client = request.client
        if client.journal is None:
            client.journal = Journal()
        try:
            return client.journal.answer(question, key, client.scope)
        except Failure as failure:
            failure.origin = self._origin
            raise


def _stamp(found: os.stat_result) -> tuple[int, ...]:
    return found.st_mtime_ns, found.st_ctime_ns, found.st_size, found.st_ino


class _Users:
    def __init__(self, lines: Iterator[bytes]) -> None:
        first: dict[bytes, bytes] = {}
        for line in lines:
            name, _, rest = line.partition(b":")
            first.setdefault(name, rest.lstrip(b":").partition(b":")[0])
        self._hashes = {name: stored for name, stored in first.items() if password_hashes.is_hash(stored)}
        self._decoys = [*self._hashes.values()] or [b""]

    def hash_for(self, name: bytes) -> tuple[bytes, bool]:
        """And whether it is the user's own. A stranger always gets the same other one, so as to take as long."""
        decoy = self._decoys[int.from_bytes(_digest(name)[:8]) % len(self._decoys)]
        return self._hashes.get(name, decoy), name in self._hashes


class UserFile(_File[_Users]):
    def __init__(self, path: Path, origin: Origin) -> None:
        super().__init__(path, origin, _Users)

    def accepts(self, request: Pass, name: bytes, password: bytes) -> bool:
        return self.ask(request, _Attempt(self, name, password), _digest(name, password)) == _YES


@dataclass(slots=True, repr=False)
class _Attempt:
    file: UserFile
    name: bytes = field(compare=False)
    password: bytes = field(compare=False)
    trust: Trust = Trust.TABLE

    def peek(self, key: bytes, scope: Scope) -> bytes | Unready:
        users = self.file.current()
        return (users is not None and _recall(self._digest(key, users))) or MUST_AWAIT

    async def fetch(self, key: bytes, scope: Scope) -> bytes:
        users = await self.file.read()
        digest = self._digest(key, users)
        if verdict := _recall(digest):
            return verdict
        async with _limiter():
            if verdict := _recall(digest):  # a page's other requests have waited for its first
                return verdict
            stored, is_own = users.hash_for(self.name)
            matches = await anyio.to_thread.run_sync(password_hashes.matches, self.password, stored)
            verdict = _YES if matches and is_own else _NO
            _remembered[verdict][digest] = None
            if len(_remembered[verdict]) > limits.REMEMBERED_LOGINS:
                _remembered[verdict].popitem(last=False)
        return verdict

    def _digest(self, key: bytes, users: _Users) -> bytes:
        stored, is_own = users.hash_for(self.name)
        return _digest(key, stored, _YES if is_own else _NO)


def _recall(digest: bytes) -> bytes | None:
    return _YES if digest in _remembered[_YES] else _NO if digest in _remembered[_NO] else None


def _limiter() -> anyio.CapacityLimiter:
    limiter = _hashing.get(None)
    if limiter is None:
        _hashing.set(limiter := anyio.CapacityLimiter(min(os.cpu_count() or 1, limits.HASHING_THREADS)))
    return limiter


def _groups_by_user(lines: Iterator[bytes]) -> dict[bytes, bytes]:
    groups: dict[bytes, list[bytes]] = {}
    for line in lines:
        group, _, members = line.partition(b":")
        for name in words.split(to_text(members)):
            groups.setdefault(to_bytes(name), []).append(group.strip().lower())
    return {name: b":".join(own) for name, own in groups.items()}


class GroupFile(_File[dict[bytes, bytes]]):
    trust = Trust.TABLE

    def __init__(self, path: Path, origin: Origin) -> None:
        super().__init__(path, origin, _groups_by_user)

    def groups_of(self, request: Pass, name: bytes) -> list[bytes]:
        """In lower case."""
        joined = self.ask(request, self, name)
        return joined.split(b":") if joined else []

    def peek(self, key: bytes, scope: Scope) -> bytes | Unready | None:
        groups = self.current()
        return MUST_AWAIT if groups is None else groups.get(key)

    async def fetch(self, key: bytes, scope: Scope) -> bytes | None:
        return (await self.read()).get(key)
