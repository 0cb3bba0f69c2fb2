"""%{ASGI:route}: asks the application's router which route would take a path."""

from __future__ import annotations

import sys
from collections.abc import Iterable
from typing import Any

from ..base.urls import to_bytes
from .passes import Request

_MOST_WRAPPERS = 50


def current_route(request: Request) -> bytes:
    routes = _routes_behind(request.app) or _routes_behind(request.scope.get("app"))
    path = request.decoded_prefix() + request.current_path()
    scope = {**request.scope, "path": path.decode("utf-8", "replace")}
    return to_bytes(_template(routes, scope))


def _routes_behind(app: Any) -> Iterable[Any]:
    for _ in range(_MOST_WRAPPERS):
        if routes := getattr(app, "routes", None):
            # Newer FastAPI keeps included routers whole, and has a function to flatten them.
            flatten = getattr(sys.modules.get("fastapi.routing"), "iter_route_contexts", iter)
            return [route for route in flatten(routes) if hasattr(route, "matches")]
        app = getattr(app, "app", None)
    return ()


def _template(routes: Iterable[Any], scope: dict[str, Any]) -> str:
    from starlette.routing import Match

    wrong_method = ""
    for route in routes:
        match, inner = route.matches(dict(scope))
        if match is Match.FULL:
            return _described(route, scope | inner)
        if match is Match.PARTIAL:
            wrong_method = wrong_method or _described(route, scope | inner)
    return wrong_method


def _described(route: Any, scope: dict[str, Any]) -> str:
    own: str = getattr(route, "path", None) or ""
    if not hasattr(route, "routes"):
        return own
    below = _routes_behind(route)
    if not below:
        return own + "/{path}"  # a mounted application takes everything
    rest = _template(below, scope)
    return rest and own + rest
