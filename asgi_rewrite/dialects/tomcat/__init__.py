"""Tomcat 10.1's RewriteValve."""

from .loader import load

__all__ = ["load"]
