"""The request that a map is being asked for."""

from __future__ import annotations

from contextvars import ContextVar
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from starlette.types import Scope

asking: ContextVar[Scope] = ContextVar("asgi_rewrite.asking")


def current_scope() -> Scope:
    """In a map's `lookup`, the ASGI scope of the request that asks. Its "state" is the lifespan's."""
    try:
        return asking.get()
    except LookupError:
        raise RuntimeError("current_scope() works only inside a map's look-up, while a request asks it") from None
