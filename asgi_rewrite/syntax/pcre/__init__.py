"""Patterns with PCRE's meaning.

One tree of our own gives the Python source of a pattern (emit), the text that any match must hold (literals),
and a bound on its backtracking (cost).
"""

from .pattern import Clock, Groups, Pattern

__all__ = ["Clock", "Groups", "Pattern"]
