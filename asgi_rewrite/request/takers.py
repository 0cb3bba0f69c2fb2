"""Who, behind the middleware, would take a path: a route, which counts as a handler, or a server of files."""

from __future__ import annotations

import sys
from typing import Any, NamedTuple

from .passes import Pass
from .routes import frontends_of, router_behind, routes_of, wrapped


class SendsSiteFiles:
    """The mark of SiteFiles."""


class Taker(NamedTuple):
    route: str = ""  # its template, or that of the mount of another application
    is_known: bool = True  # False for an application whose routes we cannot see
    static_files: Any = None
    below: str = ""  # the path under the mount of `static_files`

    @property
    def is_site_files_or_nobody(self) -> bool:
        return self.is_known and not (self.route or self.static_files)

    def has_file(self) -> bool:
        """Whether StaticFiles has it, in a folder that need not be the document root."""
        try:
            return bool(self.static_files and self.static_files.lookup_path(self.below.lstrip("/"))[1])
        except (OSError, ValueError):
            return False


_NOBODY, _UNKNOWN, _ANY_ROUTE = Taker(), Taker(is_known=False), Taker("/{path}")


def taker_of(request: Pass) -> Taker:
    client = request.client
    app = client.app
    if isinstance(app, SendsSiteFiles):
        return _NOBODY
    if client.scope["type"] != "http":
        return _ANY_ROUTE  # no file takes a WebSocket
    if not (hasattr(app, "app") or hasattr(app, "routes") or hasattr(app, "lookup_path") or "app" in client.scope):
        return _UNKNOWN
    path = (client.decoded_prefix() + request.path).decode("utf-8", "replace")
    scope = {**client.scope, "path": path}
    return _behind(app, scope) or _behind(scope.get("app"), scope) or _UNKNOWN


def _behind(app: Any, scope: dict[str, Any]) -> Taker | None:
    from starlette.routing import Match

    below = scope["path"].removeprefix(scope.get("root_path", ""))
    router = router_behind(app)
    if router is None:
        static_files = getattr(sys.modules.get("starlette.staticfiles"), "StaticFiles", ())
        for inner in wrapped(app):
            if isinstance(inner, static_files):
                return Taker(static_files=inner, below=below)
            if isinstance(inner, SendsSiteFiles) or getattr(inner, "routes", None) == []:
                return _NOBODY
        return None
    routes, frontends, wrong_method = routes_of(router), frontends_of(router), None
    if not (routes or frontends):
        return None  # they are another framework's
    for route in routes:
        match, added = route.matches(dict(scope))
        if match is not Match.NONE:
            template: str = getattr(route, "path", None) or ""
            if hasattr(route, "routes"):
                return _behind(route.app, scope | added) or Taker(template + "/{path}")
            if match is Match.FULL:
                return Taker(template or "/")
            wrong_method = wrong_method or Taker(template or "/")
    for prefix, files in sorted(frontends, key=lambda pair: -len(pair[0])):
        if (below + "/").startswith(prefix + "/"):
            return wrong_method or Taker(static_files=files, below=below[len(prefix) :])
    return wrong_method or _NOBODY
