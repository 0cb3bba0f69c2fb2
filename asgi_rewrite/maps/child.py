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

from .. import limits
from ..base.urls import printable
from ..log import logger
from .order import Order, can_be_told

# Reads a pipe that only we hold, so it wakes when we die, however that happens, and ends its process group.
_WATCHDOG = ["/bin/sh", "-c", "read line; kill -s KILL 0"]
_DYING_SECONDS = 0.02
_LONGEST_LOG_LINE = 2000


class ProgramError(Exception):
    pass


class Unread(ProgramError):
    """The fault came before the program read the key, so another process may be asked."""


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
        self._order: Order | None = None
        name = Path(command[0]).name
        threading.Thread(target=_relay, args=(name, process.stderr), name="asgi-rewrite stderr", daemon=True).start()

    async def ask(self, key: bytes, *, verify: bool) -> bytes:
        """The key and its newline go in one write, as in Apache: some programs take each chunk for a key."""
        if verify and self._order is None and can_be_told():
            self._order = Order(self._input.fileno(), self._output.fileno())
        if self._order is not None:
            self._order.start(len(key) + 1)
        if (stray := self._read()) is not None:
            raise _out_of_step(stray)
        rest = self._write(key + b"\n")
        in_pieces = bool(rest)
        await (anyio.wait_writable(self._input.fileno()) if rest else anyio.wait_readable(self._output.fileno()))
        # The protocol cannot tell a late, extra line from an answer, but no answer comes before its key is read.
        if self._order is not None and not self._order.read_first():
            raise _out_of_step(self._read())
        answer = self._more()
        while b"\n" not in answer:
            rest = rest and self._write(rest)
            await (anyio.wait_writable(self._input.fileno()) if rest else anyio.wait_readable(self._output.fileno()))
            answer += self._more()
            if len(answer) > limits.EXPANSION_BYTES:
                raise ProgramError("the program's answer is too long")
        if in_pieces and (rest or _unread(self._input)):
            raise ProgramError("the program answered before it had read the whole key")
        line, _, extra = answer.partition(b"\n")
        if extra:
            raise ProgramError("the program wrote more than one line for a key")
        return line

    def _write(self, data: bytes) -> bytes:
        """Gives back what did not fit."""
        try:
            return data[os.write(self._input.fileno(), data) :]
        except BlockingIOError:
            return data
        except BrokenPipeError:
            raise Unread("the program ended") from None

    def _more(self) -> bytes:
        if (more := self._read()) == b"":
            raise ProgramError("the program ended without answering")
        return more or b""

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
        if self._order is not None:
            self._order.close()
        for process in filter(None, (self._process, self._watchdog)):
            for pipe in filter(None, (process.stdin, process.stdout)):
                pipe.close()
            try:
                process.wait(_DYING_SECONDS)
            except subprocess.TimeoutExpired:
                threading.Thread(target=process.wait, daemon=True).start()


def _out_of_step(output: bytes | None) -> Unread:
    return Unread("the program wrote a line that nobody asked for" if output else "the program ended")


def _unread(pipe: IO[bytes]) -> bool:
    try:
        return any(fcntl.ioctl(pipe.fileno(), termios.FIONREAD, bytes(4)))
    except OSError:
        return False


def _relay(name: str, errors: IO[bytes]) -> None:
    with errors, open(errors.fileno(), "rb", closefd=False) as lines:
        while line := lines.readline(_LONGEST_LOG_LINE):
            logger.warning("%s: %s", name, printable(line.rstrip()))
