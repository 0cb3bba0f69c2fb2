"""Made-up requests, and following their redirects for as long as they stay with the rules."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any
from urllib.parse import urljoin

from ..base.hosts import parse_host
from ..base.urls import to_bytes, to_text
from ..decision import Decision
from ..request.client import Client
from ..request.passes import Pass
from ..rules.traps import conditions_of
from ..syntax.pcre import Pattern
from ..trace import Trace
from .runner import Runtime
from .scopes import scope_for

_MOST_HOPS = 20
_TOKEN = re.compile(r"[\w!#$%&'*+.^`|~-]+", re.ASCII).fullmatch
_ORIGIN = re.compile(r"(?:http|ws)s?://(?:[^/?#]*@)?([^/?#]*)", re.IGNORECASE).match


@dataclass(frozen=True)
class Visit:
    url: str  # whole
    method: str = "GET"
    headers: tuple[tuple[str, str], ...] = ()

    @property
    def host(self) -> str:
        return host_of(self.url)


def host_of(url: str) -> str:
    found = _ORIGIN(url)
    return found[1].lower() if found else ""


def resolved(base: str, location: str) -> str:
    if location.startswith("/") and not location.startswith("//") and (origin := _ORIGIN(base)):
        return origin[0] + location
    try:
        return location if _ORIGIN(location) else urljoin(base, location)
    except ValueError:
        return location


@dataclass
class Browser:
    runtime: Runtime
    host: str | None
    client: str
    root_path: str
    app: object

    def visit(self, url: str, method: str, header_lines: Iterable[str]) -> Visit:
        """Raises ValueError for what is no request."""
        headers = []
        for line in header_lines:
            name, colon, value = line.partition(":")
            if not colon or not _TOKEN(name) or re.search("[\0\r\n]", value):
                raise ValueError(f"{line!r} is not a header; write it like 'Accept: text/html'")
            headers.append((name.lower(), value.strip()))
        if not _TOKEN(method):
            raise ValueError(f"{method!r} is not a method")
        named = next((to_text(server.name) for server in self.runtime.loaded.servers if server.name), "localhost")
        scope_for(url, host=self.host or named)
        whole = f"http://{self.host or named}{url}" if url.startswith("/") else url
        if (host := dict(headers).get("host")) and parse_host(to_bytes(host)) and (origin := _ORIGIN(whole)):
            whole = whole[: origin.start(1)] + host + whole[origin.end() :]
            headers = [pair for pair in headers if pair[0] != "host"]
        return Visit(whole, method, tuple(headers))

    def _scope(self, visit: Visit) -> dict[str, Any]:
        scope = scope_for(visit.url, visit.method, visit.headers)
        return scope | {"client": (self.client, 50000), "root_path": self.root_path}

    async def explain(self, visit: Visit) -> Trace:
        return await self.runtime.explain(self._scope(visit), self.app)

    async def decide(self, visit: Visit) -> Decision:
        return await self.runtime.decide(self._scope(visit), self.app)

    def next_visit(self, visit: Visit, decision: Decision) -> Visit | None:
        if not decision.location or not 300 <= (decision.status or 0) < 400:
            return None
        url = resolved(visit.url, decision.location).partition("#")[0]
        if not self._is_ours(host_of(url), visit.host):
            return None
        method = visit.method if decision.status in (307, 308) or visit.method == "HEAD" else "GET"
        return replace(visit, url=url, method=method, headers=_with_cookies(visit.headers, decision))

    def _is_ours(self, host: str, came_from: str) -> bool:
        """A host that the rules name or test for is taken to be served by them."""
        found, before = parse_host(to_bytes(host)), parse_host(to_bytes(came_from))
        if found is None:
            return False
        name = found[0]
        if before is not None and name.removeprefix(b"www.") == before[0].removeprefix(b"www."):
            return True
        table = self.runtime.loaded.table
        if table is not None and table.names_host(name):
            return True
        request = Pass(Client(scope_for("/")), self.runtime.loaded.site)
        if any(server.is_named(name, request) for server in self.runtime.loaded.servers):
            return True
        exact, patterns = self._tested_hosts
        return to_text(name) in exact or any(pattern.search_alone(name) for pattern in patterns)

    @cached_property
    def _tested_hosts(self) -> tuple[set[str], list[Pattern]]:
        rules = (rule for listing in self.runtime.loaded.listings for rule in listing.rules)
        tests = [c for rule in rules for c in conditions_of(rule) if "%{HTTP_HOST} " in c.origin.text]
        patterns = [c.test for c in tests if isinstance(c.test, Pattern) and re.search(r"\w\\?\.\w", c.source)]
        return {c.source[1:].lower() for c in tests if c.source.startswith("=")}, patterns


def loop_in(visits: list[Visit]) -> list[str]:
    """The URLs that go round, if the last visit repeats an earlier one or there is no end to them."""
    if visits[-1] in visits[:-1]:
        return [visit.url for visit in visits[visits.index(visits[-1]) :]]
    return [*(visit.url for visit in visits[:3]), "..."] if len(visits) > _MOST_HOPS else []


def _with_cookies(headers: tuple[tuple[str, str], ...], decision: Decision) -> tuple[tuple[str, str], ...]:
    new = [to_text(value).partition(";")[0] for name, value in decision.response_headers if name == b"set-cookie"]
    if not new:
        return headers
    old = [crumb.strip() for name, value in headers if name == "cookie" for crumb in value.split(";")]
    jar = {crumb.partition("=")[0]: crumb for crumb in old + new}
    return (*(pair for pair in headers if pair[0] != "cookie"), ("cookie", "; ".join(jar.values())))
