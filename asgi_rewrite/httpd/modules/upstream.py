"""The directives of mod_proxy that [P] needs, and the decision to proxy."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

from ...base.problems import Invalid
from ...base.urls import to_bytes
from ...config.tree import Directive
from ...request.answers import forward
from ...request.outcome import Outcome
from ...request.passes import Pass
from ...request.settings import ProxySettings
from .. import results
from ..draft import Draft, Place
from ..layer import Part, either
from ..reader import Reader, Table
from .rewrite import Rewriting

TABLE = Table()
directive = TABLE.directive

_DURATION = re.compile(r"([0-9]{1,9}(?:\.[0-9]+)?)(ms|mi|[sh]|)[a-z]*", re.IGNORECASE).fullmatch
_SECONDS = {"": 1, "s": 1, "ms": 0.001, "mi": 60, "h": 3600}


@dataclass(slots=True)
class Upstream(Part):
    preserve_host: bool | None = None
    reverse: tuple[tuple[bytes, bytes], ...] = ()

    def under(self, parent: Upstream) -> Upstream:
        return Upstream(either(self.preserve_host, parent.preserve_host), parent.reverse + self.reverse)


def proxied(request: Pass, settings: ProxySettings | None = None) -> Outcome:
    """To the URL in `request.filename`."""
    settings, own, rewriting = settings or ProxySettings(), Upstream.of(request) or Upstream(), Rewriting.of(request)
    url = results.upstream_url(request, rewriting.base if rewriting else None)
    ours = request.base_url() + request.client.prefix if own.reverse else b""
    if own.preserve_host or settings.preserve_host:
        request.client.host_header()
    return forward(
        request,
        url,
        replace(
            settings,
            preserve_host=settings.preserve_host or bool(own.preserve_host),
            timeout=request.settings.proxy_timeout,
            server_name=request.settings.name,
            reverse=tuple((ours + path if path.startswith(b"/") else path, theirs) for path, theirs in own.reverse),
        ),
    )


def seconds(word: str, name: str) -> float:
    found = _DURATION(word)
    if found is None or not float(found[1]):
        raise Invalid(f"{name} takes a number of seconds above zero")
    return float(found[1]) * _SECONDS[found[2].lower()]


@directive("ProxyTimeout", Place.SERVER)
def _timeout(reader: Reader, draft: Draft, line: Directive) -> None:
    draft.server.given["proxy_timeout"] = seconds(line.word("a number of seconds"), "ProxyTimeout")


@directive("ProxyPreserveHost")
def _preserve_host(reader: Reader, draft: Draft, line: Directive) -> None:
    draft.part(Upstream).preserve_host = line.switch()


@directive("ProxyPassReverse")
def _pass_reverse(reader: Reader, draft: Draft, line: Directive) -> None:
    given = [to_bytes(word) for word in line.words(1, 3, "a path and a URL") if word.lower() != "interpolate"]
    if len(given) == 1 and draft.place is Place.LOCATION and draft.location:
        given.insert(0, draft.location)
    if len(given) != 2:
        raise Invalid("ProxyPassReverse takes a path and a URL")
    draft.part(Upstream).reverse += ((given[0], given[1]),)
