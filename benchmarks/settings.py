"""What the command line chose."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeVar

from .cases import Case

T = TypeVar("T")


@dataclass(frozen=True)
class Settings:
    cases: dict[str, list[Case]]  # by the name of their set
    quick: bool = False

    def pick(self, full: T, *, quick: T) -> T:
        return quick if self.quick else full
