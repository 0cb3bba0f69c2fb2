"""Patterns with PCRE's meaning.

One tree of our own gives the Python source of a pattern (emit), the text that any match must hold (literals),
the string operation that does as well (plain), and a bound on its backtracking (cost).
"""

from .pattern import Clock, Found, Groups, Pattern, as_groups

__all__ = ["Clock", "Found", "Groups", "Pattern", "as_groups"]
