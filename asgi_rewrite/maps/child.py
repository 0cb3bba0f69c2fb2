"""One running map program, and the exchange of a line with it. POSIX only."""

from __future__ import annotations

import contextlib
import fcntl
import os
import signal
import subprocess
import termios
import threading
from collections.abc import Sequence
from pathlib import Path
from time import monotonic
from typing import IO

import anyio
from anyio.lowlevel import checkpoint

from .. import limits
from ..base.urls import printable
from ..log import logger

# Reads a pipe that only we hold, so it wakes when we die, however that happens, and ends its process group.
_WATCHDOG = ["/bin/sh", "-c", "read line; kill -s KILL 0"]
_QUIET_SECONDS = 0.02
_SPIN_SECONDS = 0.001
_LONGEST_LOG_LINE = 2000


class ProgramError(Exception):
    pass


class Unsent(ProgramError):
    """The fault showed before the key was complete, so another process may be asked."""


class Child:
    def __init__(self, command: Sequence[str], folder: Path | None, user: str | None, group: str | None) -> None:
        pipe, null = subprocess.PIPE, subprocess.DEVNULL
        self._process = process = subprocess.Popen(
            command,
            stdin=pipe,
            stdout=pipe,
            stderr=pipe,
            bufsize=0,
            cwd=folder,
            user=user,
            group=group,
            extra_groups=[] if user and os.geteuid() == 0 else None,
            process_group=0,
        )
        self._watchdog: subprocess.Popen[bytes] | None = None
        with contextlib.suppress(OSError):  # with no shell, the program still sees its input end
            self._watchdog = subprocess.Popen(
                _WATCHDOG, stdin=pipe, stdout=null, stderr=null, process_group=process.pid
            )
        assert process.stdin and process.stdout and process.stderr
        self._input, self._output = process.stdin, process.stdout
        os.set_blocking(self._input.fileno(), False)
        os.set_blocking(self._output.fileno(), False)
        self._last_answer = monotonic()
        name = Path(command[0]).name
        threading.Thread(target=_relay, args=(name, process.stderr), name="asgi-rewrite stderr", daemon=True).start()

    async def ask(self, key: bytes, *, verify: bool) -> bytes:
        if verify:
            await self._get_in_step(key)
        if (stray := self._read()) is not None:
            raise Unsent("the program wrote a line that nobody asked for" if stray else "the program ended")
        await self._write(b"\n" if verify else key + b"\n")
        answer = b""
        while b"\n" not in answer:
            await anyio.wait_readable(self._output.fileno())
            more = self._read()
            if more == b"":
                raise ProgramError("the program ended without answering")
            answer += more or b""
            if len(answer) > limits.EXPANSION_BYTES:
                raise ProgramError("the program's answer is too long")
        line, _, extra = answer.partition(b"\n")
        if extra:
            raise ProgramError("the program wrote more than one line for a key")
        self._last_answer = monotonic()
        return line

    async def _get_in_step(self, key: bytes) -> None:
        """The protocol cannot tell a late, extra line from an answer. So the key goes first without its newline.

        Once the program has read that, it is done with the last key, and whatever it has written is extra.
        """
        if not key:
            await anyio.sleep(max(0, self._last_answer + _QUIET_SECONDS - monotonic()))
        await self._write(key)
        started = monotonic()
        while _unread(self._input) and not _unread(self._output):
            waited = monotonic() - started
            if waited < _SPIN_SECONDS:
                await checkpoint()
            elif self._process.poll() is None:
                await anyio.sleep(min(waited / 2, _QUIET_SECONDS))
            else:
                raise Unsent("the program ended")

    async def _write(self, data: bytes) -> None:
        while data:
            try:
                data = data[os.write(self._input.fileno(), data) :]
            except BlockingIOError:
                await anyio.wait_writable(self._input.fileno())
            except BrokenPipeError:
                raise Unsent("the program ended") from None

    def _read(self) -> bytes | None:
        """None if there is nothing yet; empty at the end."""
        try:
            return os.read(self._output.fileno(), 1 << 16)
        except BlockingIOError:
            return None

    async def finish(self, patience: float) -> None:
        """Ends its input, and gives it a moment to leave by itself."""
        self._input.close()
        deadline = monotonic() + patience
        while self._process.poll() is None and monotonic() < deadline:
            await anyio.sleep(0.002)

    def kill(self) -> None:
        """Needs no await, so it works in a cancelled task."""
        if self._watchdog is not None or self._process.returncode is None:  # else the group's id may be another's
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(self._process.pid, signal.SIGKILL)
        self._process.kill()
        for process in filter(None, (self._process, self._watchdog)):
            for pipe in filter(None, (process.stdin, process.stdout)):
                pipe.close()
            try:
                process.wait(_QUIET_SECONDS)
            except subprocess.TimeoutExpired:
                threading.Thread(target=process.wait, daemon=True).start()


def _unread(pipe: IO[bytes]) -> bool:
    try:
        return any(fcntl.ioctl(pipe.fileno(), termios.FIONREAD, bytes(4)))
    except OSError:
        return False


def _relay(name: str, errors: IO[bytes]) -> None:
    with errors, open(errors.fileno(), "rb", closefd=False) as lines:
        while line := lines.readline(_LONGEST_LOG_LINE):
            logger.warning("%s: %s", name, printable(line.rstrip()))
