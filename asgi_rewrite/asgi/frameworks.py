"""What a framework behind the middleware does to a scope before it routes."""

from __future__ import annotations

import io
import sys
from typing import Any

from ..request.routes import wrapped


def own_root_path(app: Any) -> str:
    """The prefix that the application will strip whatever the server says. The rules must see the same path."""
    for inner in wrapped(app):
        if _is_a(inner, "fastapi", "FastAPI") and inner.root_path:
            # Starlette strips a prefix only where a slash follows it, and we merge doubled slashes.
            return "" if inner.root_path.endswith("/") else str(inner.root_path)
        if _is_a(inner, "django.core.handlers.asgi", "ASGIHandler"):
            return _script_name(inner)
    return ""


def _script_name(handler: Any) -> str:
    """Django is asked, since it does not strip every name that it is given."""
    name = str(sys.modules["django.conf"].settings.FORCE_SCRIPT_NAME or "").rstrip("/")
    scope = {"type": "http", "method": "GET", "path": name + "/x", "headers": []}
    return name if name and handler.request_class(scope, io.BytesIO()).path_info == "/x" else ""


def _is_a(app: object, module: str, name: str) -> bool:
    return isinstance(app, getattr(sys.modules.get(module), name, ()))
