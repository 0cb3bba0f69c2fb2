"""Helicon's ISAPI_Rewrite 3, after its manual. Whatever is not here is as in Apache."""

from .loader import load

__all__ = ["load"]
