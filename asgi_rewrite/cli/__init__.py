"""The asgi-rewrite command."""

from .commands import main

__all__ = ["main"]
