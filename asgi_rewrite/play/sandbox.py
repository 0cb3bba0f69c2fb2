"""Keeps one sealed process at hand, and replaces it when it takes too long or dies."""

from __future__ import annotations

import contextlib
import json
import os
import subprocess
import sys
import threading
from dataclasses import asdict
from pathlib import Path

from ..base.problems import Invalid
from .job import ANSWER_BYTES, SECONDS, Job

_START = "import sys; sys.path[:] = sys.argv[1:]; from asgi_rewrite.play.worker import main; main()"
_FOR_STARTING = ("LD_LIBRARY_PATH", "DYLD_LIBRARY_PATH", "TZ")  # and cleared before it reads a job
_START_SECONDS = 60


class Sandbox:
    _process: subprocess.Popen[bytes]
    _sealed: bool

    def __init__(self, seconds: float = SECONDS) -> None:
        self._seconds = seconds
        self._turn = threading.Lock()
        self._closed = False
        self._start()

    def run(self, job: Job) -> bytes:
        """The answer, as JSON. Raises Invalid if there is none."""
        if not self._turn.acquire(timeout=_START_SECONDS):
            raise Invalid("too many requests are waiting")
        try:
            if self._process.poll() is not None:
                self._replace()
            if not self._sealed:
                self._sealed = self._exchange(b"", _START_SECONDS, "the sandbox did not start") == b"sealed\n"
            return self._exchange(json.dumps(asdict(job)).encode() + b"\n", self._seconds, "the rules were stopped")
        finally:
            self._turn.release()

    def close(self) -> None:
        self._closed = True
        self._process.kill()
        with self._turn:
            self._stop()

    def _exchange(self, line: bytes, seconds: float, failure: str) -> bytes:
        process, late = self._process, threading.Event()
        assert process.stdin and process.stdout

        def give_up() -> None:
            late.set()
            process.kill()

        timer = threading.Timer(seconds, give_up)
        timer.start()
        try:
            process.stdin.write(line)
            process.stdin.flush()
            answer = process.stdout.readline(ANSWER_BYTES + 1)
        except (OSError, ValueError):
            answer = b""
        finally:
            timer.cancel()
        if answer.endswith(b"\n"):
            return answer
        self._replace()
        cause = f"that took longer than the limit of {seconds:g} s" if late.is_set() else "the process ended"
        raise Invalid(f"{failure}: {cause}")

    def _replace(self) -> None:
        self._stop()
        if not self._closed:
            self._start()

    def _start(self) -> None:
        places = [*filter(os.path.isabs, sys.path), str(Path(__file__).parents[2])]
        self._sealed = False
        self._process = subprocess.Popen(
            [sys.executable, "-I", "-X", "utf8", "-c", _START, *places],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            cwd="/",
            env={name: os.environ[name] for name in _FOR_STARTING if name in os.environ},
            start_new_session=True,
        )

    def _stop(self) -> None:
        with contextlib.suppress(OSError), self._process:
            self._process.kill()
        self._process.wait()
