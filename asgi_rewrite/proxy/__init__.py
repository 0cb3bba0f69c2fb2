"""[P]."""

from .forward import Proxy

__all__ = ["Proxy"]
