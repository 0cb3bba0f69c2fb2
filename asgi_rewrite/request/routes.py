"""%{ASGI:route}: asks the application's router which route would take a path."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Iterator
from typing import Any

from ..base.urls import to_bytes
from .passes import Pass

_MOST_WRAPPERS = 50


def current_route(request: Pass) -> bytes:
    routes = _routes_behind(request.client.app) or _routes_behind(request.client.scope.get("app"))
    path = request.client.decoded_prefix() + request.current_path()
    scope = {**request.client.scope, "path": path.decode("utf-8", "replace")}
    return to_bytes(_template(routes, scope))


def wrapped(app: Any) -> Iterator[Any]:
    """An application, and those that it passes requests on to."""
    for _ in range(_MOST_WRAPPERS):
        if app is None:
            return
        yield app
        app = getattr(app, "app", None)


def _routes_behind(app: Any) -> Iterable[Any]:
    for inner in wrapped(app):
        if routes := getattr(inner, "routes", None):
            # Newer FastAPI keeps included routers whole, and has a function to flatten them.
            flatten = getattr(sys.modules.get("fastapi.routing"), "iter_route_contexts", iter)
            return [route for route in flatten(routes) if hasattr(route, "matches")]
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
