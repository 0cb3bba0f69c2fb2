"""A cache for what tends to come again soon, or never."""

from __future__ import annotations

from typing import TypeVar

K = TypeVar("K")
V = TypeVar("V")


class Recent(dict[K, V]):
    """Starts afresh when it is full, so a long list of things that all differ leaves little behind."""

    __slots__ = ("_most",)

    def __init__(self, most: int = 512) -> None:
        self._most = most

    def keep(self, key: K, value: V) -> V:
        if len(self) >= self._most:
            self.clear()
        self[key] = value
        return value
