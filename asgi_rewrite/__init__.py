"""Apache's mod_rewrite as ASGI middleware. Only the names here are public."""

from .asgi.files import SiteFiles
from .config.diagnostics import ConfigError
from .decision import Decision, RewriteInfo
from .engine import Engine
from .maps.base import RewriteMap
from .maps.cache import CachedMap
from .maps.context import current_scope
from .maps.program import ProgramMap
from .maps.sql import SQLMap
from .middleware import RewriteMiddleware
from .trace import Step, Trace

__all__ = [
    "CachedMap",
    "ConfigError",
    "Decision",
    "Engine",
    "ProgramMap",
    "RewriteInfo",
    "RewriteMap",
    "RewriteMiddleware",
    "SQLMap",
    "SiteFiles",
    "Step",
    "Trace",
    "current_scope",
]
