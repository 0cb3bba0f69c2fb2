"""What a framework behind the middleware does to a scope before it routes."""

from __future__ import annotations

import sys
from typing import Any

from ..request.routes import wrapped


def own_root_path(app: Any) -> str:
    """The prefix that the application will strip whatever the server says. The rules must see the same path."""
    for inner in wrapped(app):
        if _is_a(inner, "fastapi", "FastAPI") and inner.root_path:
            return str(inner.root_path)
        if _is_a(inner, "django.core.handlers.asgi", "ASGIHandler"):
            return str(sys.modules["django.conf"].settings.FORCE_SCRIPT_NAME or "").rstrip("/")
    return ""


def _is_a(app: object, module: str, name: str) -> bool:
    return isinstance(app, getattr(sys.modules.get(module), name, ()))
