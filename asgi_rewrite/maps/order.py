"""Tells which a program did first: read its key, or write. Linux only.

Looking at the two pipes afterwards cannot tell, but epoll lists events in the order in which they came. A pipe tells
of being read only if it was full, so the program's input is sized to be filled by each key.
"""

from __future__ import annotations

import contextlib
import fcntl
import functools
import mmap
import os
import select
import sys

_MOST_PAGES = 16


class Order:
    def __init__(self, keys: int, answers: int) -> None:
        if sys.platform != "linux":
            raise OSError("epoll is Linux's")
        self._keys, self._answers = keys, answers
        self._events = select.epoll()
        self._events.register(keys, select.EPOLLOUT | select.EPOLLET)
        self._events.register(answers, select.EPOLLIN | select.EPOLLET)

    def start(self, size: int) -> None:
        """Before `size` bytes are written. A pipe's pages are a power of two; what does not fit follows later."""
        pages = min(_MOST_PAGES, -(-size // mmap.PAGESIZE))
        with contextlib.suppress(OSError):  # not allowed to grow: the smaller pipe is full all the same
            fcntl.fcntl(self._keys, fcntl.F_SETPIPE_SZ, mmap.PAGESIZE << (pages.bit_length() - 1))
        # The loop may hear of a write before this epoll does. Leaving the pipe's queue waits until all have been told.
        self._events.unregister(self._answers)
        self._events.register(self._answers, select.EPOLLIN | select.EPOLLET)
        self._events.poll(0, 2)

    def read_first(self) -> bool:
        """Once either has happened, and before the output is read or more input is written."""
        return any(pipe == self._keys and event & select.EPOLLOUT for pipe, event in self._events.poll(0, 2)[:1])

    def close(self) -> None:
        self._events.close()


@functools.cache
def can_be_told() -> bool:
    """No manual promises the order, and sandboxes bring kernels of their own, so it is tried."""
    try:
        return _trial(read_first=True) and not _trial(read_first=False)
    except OSError:
        return False


def _trial(*, read_first: bool) -> bool:
    with contextlib.ExitStack() as cleanup:
        their_input, keys, answers, their_output = ends = (*os.pipe(), *os.pipe())
        for end in ends:
            cleanup.callback(os.close, end)
        order = cleanup.enter_context(contextlib.closing(Order(keys, answers)))
        order.start(1)
        os.write(keys, b"\n")
        if not read_first:
            os.write(their_output, b"\n")
        os.read(their_input, 1)
        os.write(their_output, b"\n")
        return order.read_first()
