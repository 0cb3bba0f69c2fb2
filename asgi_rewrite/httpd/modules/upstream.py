"""What the sections say about proxying, the directives that [P] always has, and the decision to proxy."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from ...base.interrupts import Refusal
from ...base.problems import Invalid
from ...base.urls import to_bytes
from ...config.tree import Directive
from ...request.answers import forward
from ...request.host_names import base_url
from ...request.outcome import Outcome
from ...request.passes import Pass
from ...request.settings import ProxySettings
from .. import results
from ..draft import Draft, Place
from ..layer import Hook, Layer, Part, Stage, either
from ..reader import Reader, Table
from .proxy_workers import Worker, seconds, worker_for
from .rewrite import Rewriting

TABLE = Table()
directive = TABLE.directive

VARIABLE = re.compile(rb"\$\{([^}]*)\}")
BY_SERVER = object()  # a note: the server's own lines sent this pass to an upstream
_FILLED_IN = object()  # a note: the pass's Upstream, with its variables filled in
_ERRORS = frozenset(range(400, 600))


class Pair(NamedTuple):
    """The arguments of ProxyPassReverse or its kin."""

    first: bytes
    second: bytes
    interpolates: bool = False

    def filled_in(self, request: Pass, semicolon: bytes = b";") -> Pair:
        if not self.interpolates:
            return self
        return Pair(interpolated(request, self.first), interpolated(request, self.second, semicolon))


class Passed(NamedTuple):
    """What ProxyPass leaves in a pass's notes."""

    worker: Worker
    raw_url: bytes | None  # under nocanon


@dataclass(slots=True)
class Upstream(Part):
    preserve_host: bool | None = None
    reverse: tuple[Pair, ...] = ()

    # The rest comes with the module "proxy".
    by_module: bool = False
    add_headers: bool | None = None
    interpolate: bool | None = None
    allows_trace: bool | None = None
    override: bool | None = None
    overridden: frozenset[int] = frozenset()  # if none are listed, every error is
    cookie_domains: tuple[Pair, ...] = ()
    cookie_paths: tuple[Pair, ...] = ()
    workers: tuple[Worker, ...] = ()
    sockets: Mapping[object, str] = field(default_factory=dict)  # by the [P] rule that names one

    def under(self, parent: Upstream) -> Upstream:
        return Upstream(
            either(self.preserve_host, parent.preserve_host),
            parent.reverse + self.reverse,
            self.by_module or parent.by_module,
            either(self.add_headers, parent.add_headers),
            either(self.interpolate, parent.interpolate),
            either(self.allows_trace, parent.allows_trace),
            either(self.override, parent.override),
            parent.overridden | self.overridden,
            parent.cookie_domains + self.cookie_domains,
            parent.cookie_paths + self.cookie_paths,
            parent.workers + self.workers,
            {**parent.sockets, **self.sockets},
        )

    def hooks(self, layer: Layer) -> Iterable[Hook]:
        if self.interpolate and any(
            pair.interpolates for pair in self.reverse + self.cookie_domains + self.cookie_paths
        ):
            yield Hook(Stage.FIX_UP, 18, self._fill_in_early)

    def _fill_in_early(self, request: Pass) -> None:
        """Apache does so before SetEnv, and before the rules of a section."""
        if request.proxied:
            request.keep(_FILLED_IN, self.filled_in(request))

    def filled_in(self, request: Pass) -> Upstream:
        """A line may add attributes to a cookie, but the value of a variable may not."""
        return replace(
            self,
            reverse=tuple(pair.filled_in(request) for pair in self.reverse),
            cookie_domains=tuple(pair.filled_in(request, b"%3B") for pair in self.cookie_domains),
            cookie_paths=tuple(pair.filled_in(request, b"%3B") for pair in self.cookie_paths),
        )

    def completed(self, settings: ProxySettings, request: Pass, url: bytes) -> ProxySettings:
        if self.allows_trace is False and request.method == b"TRACE":
            raise Refusal(405, "TraceEnable is Off", request.last_line)
        worker = worker_for(url, self.workers)
        if passed := request.kept(Passed):
            worker = passed.worker.over(worker)
        elif request.last_change in self.sockets:
            worker = replace(worker, socket=self.sockets[request.last_change])
        elif not request.kept(BY_SERVER):  # the rule may be a .htaccess file's
            worker = replace(worker, socket=None)
        return replace(
            settings,
            by_module=True,
            socket=worker.socket,
            timeout=worker.timeout or settings.timeout,
            connect_timeout=worker.connect_timeout,
            add_headers=self.add_headers is not False,
            overridden=(self.overridden or _ERRORS) if self.override else frozenset(),
            cookie_domains=tuple(pair[:2] for pair in self.cookie_domains),
            cookie_paths=tuple(pair[:2] for pair in self.cookie_paths),
        )


_NO_LINES = Upstream()


def interpolated(request: Pass, text: bytes, semicolon: bytes = b";") -> bytes:
    return VARIABLE.sub(lambda found: (request.env(found[1]) or b"").replace(b";", semicolon), text)


def proxied(request: Pass, settings: ProxySettings | None = None) -> Outcome:
    """To the URL in `request.filename`."""
    settings, own, rewriting = settings or ProxySettings(), Upstream.of(request) or _NO_LINES, Rewriting.of(request)
    passed: Passed | None = request.kept(Passed)
    url = results.upstream_url(request, rewriting.base if rewriting else None, passed.raw_url if passed else None)
    ours = base_url(request.client, request.settings) + request.client.prefix if own.reverse else b""
    if own.preserve_host or settings.preserve_host:
        request.client.host_header()
    if own.interpolate:
        own = request.kept(_FILLED_IN) or own.filled_in(request)
    settings = replace(
        settings,
        preserve_host=settings.preserve_host or bool(own.preserve_host),
        timeout=request.settings.proxy_timeout,
        server_name=request.settings.name,
        reverse=tuple((ours + path if path.startswith(b"/") else path, theirs) for path, theirs, _ in own.reverse),
    )
    return forward(request, url, own.completed(settings, request, url) if own.by_module else settings)


@directive("ProxyTimeout", Place.SERVER)
def _timeout(reader: Reader, draft: Draft, line: Directive) -> None:
    draft.server.given["proxy_timeout"] = seconds(line.word("a number of seconds"), "ProxyTimeout")


@directive("ProxyPreserveHost")
def _preserve_host(reader: Reader, draft: Draft, line: Directive) -> None:
    draft.part(Upstream).preserve_host = line.switch()


@directive("ProxyPassReverse")
def _pass_reverse(reader: Reader, draft: Draft, line: Directive) -> None:
    written = line.words(1, 3, "a path and a URL")
    given = [to_bytes(word) for word in written if word.lower() != "interpolate"]
    interpolates = len(given) < len(written)
    if len(given) == 1 and draft.place in Place.LOCATION | Place.PROXY and draft.location:
        given.insert(0, draft.location)
    if len(given) != 2:
        raise Invalid("ProxyPassReverse takes a path and a URL")
    if given[1].startswith(b"unix:") and "proxy" in reader.report.modules:
        given[1] = given[1].rpartition(b"|")[2]
    draft.part(Upstream).reverse += (Pair(given[0], given[1], interpolates),)
