"""Asks the application's router which route would take a path."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from typing import Any

from ..base.urls import to_bytes
from .passes import Pass

_MOST_WRAPPERS = 50


def current_route(request: Pass) -> bytes:
    """%{ASGI:route}."""
    return to_bytes(route_for(request, request.current_path()))


def route_for(request: Pass, path: bytes) -> str:
    """The template of the route that would take a decoded path, or "". That of a mount ends in /{path}."""
    client = request.client
    router = router_behind(client.app) or router_behind(client.scope.get("app"))
    return _template(router, {**client.scope, "path": (client.decoded_prefix() + path).decode("utf-8", "replace")})


def wrapped(app: Any) -> Iterator[Any]:
    """An application, and those that it passes requests on to."""
    for _ in range(_MOST_WRAPPERS):
        if app is None:
            return
        yield app
        app = getattr(app, "app", None)


def router_behind(app: Any) -> Any:
    """The first among the wrapped applications that has routes, or None."""
    return next((inner for inner in wrapped(app) if getattr(inner, "routes", None) or frontends_of(inner)), None)


def routes_of(router: Any) -> list[Any]:
    # Newer FastAPI keeps included routers whole, and has a function to flatten them.
    flatten = getattr(sys.modules.get("fastapi.routing"), "iter_route_contexts", iter)
    return [route for route in flatten(getattr(router, "routes", None) or ()) if hasattr(route, "matches")]


def frontends_of(router: Any) -> list[tuple[str, Any]]:
    """FastAPI's `frontend()` folders, which it keeps apart from its routes: each prefix with its StaticFiles."""
    found = []
    for entry in getattr(getattr(router, "router", router), "_iter_low_priority_routes", tuple)():
        for route in getattr(getattr(entry, "original_route", entry), "routes", ()):
            found.append(((getattr(entry, "frontend_prefix", "") + route.path).rstrip("/"), route.app))
    return found


def _template(router: Any, scope: dict[str, Any]) -> str:
    from starlette.routing import Match

    wrong_method = ""
    for route in routes_of(router):
        match, inner = route.matches(dict(scope))
        if match is Match.FULL:
            return _described(route, scope | inner)
        if match is Match.PARTIAL:
            wrong_method = wrong_method or _described(route, scope | inner)
    return wrong_method or _frontend(router, scope)


def _frontend(router: Any, scope: dict[str, Any]) -> str:
    path, root = scope["path"] + "/", scope.get("root_path", "")
    path = path[len(root) :] if path.startswith(root + "/") else path
    taking = [prefix + "/{path}" for prefix, _ in frontends_of(router) if path.startswith(prefix + "/")]
    return max(taking, key=len, default="") if scope["type"] == "http" else ""


def _described(route: Any, scope: dict[str, Any]) -> str:
    own: str = getattr(route, "path", None) or ""
    if not hasattr(route, "routes"):
        return own
    below = router_behind(route)
    if below is None:
        return own + "/{path}"  # a mounted application takes everything
    rest = _template(router_behind(route.app) or below, scope)
    return rest and own + rest
