"""What becomes of the URL that a list of rules leaves behind."""

from __future__ import annotations

import re

from ..base.interrupts import Refusal
from ..base.urls import (
    PATH_SAFE,
    SLASH,
    VISIBLE,
    EncodedSlashes,
    escape_absolute,
    escape_path,
    escape_path_upper,
    has_space_or_control,
    match_scheme,
)
from ..request.answers import respond
from ..request.host_names import base_url
from ..request.outcome import Outcome
from ..request.passes import Pass
from ..rules.query_check import check_query

_UPSTREAM = re.compile(
    rb"(https?|wss?)://([^/?#]*@)?([\w.-]+|\[[0-9a-f:.]+\])(?::([0-9]{0,9}))?(/.*)?", re.IGNORECASE | re.DOTALL
).fullmatch
_DEFAULT_PORTS = {b"http": 80, b"ws": 80, b"https": 443, b"wss": 443}


def immediate_answer(request: Pass, old_query: bytes | None, base: bytes | None = None) -> Outcome | None:
    """The status or redirect that the rules asked for, if they did."""
    url = request.filename
    if request.query and request.query.strip(VISIBLE):
        check_query(request)
    if request.answered:
        return respond(request, request.status)
    if url[0] == SLASH or request.proxied or request.passed_through or not (scheme := match_scheme(url)):
        return None
    raw = request.last_change is not None and request.last_change.flags.no_escape
    root, folder = request.settings.root, request.folder
    may_rebase = base is not None and folder is not None and (request.notes is not None or url.find(folder) >= 0)
    if may_rebase or request.client.prefix or (root and url.find(root) >= 0):
        url = _as_the_client_sees_it(request, url, scheme.end(), base)
    if url.strip(PATH_SAFE) and not raw:
        url = escape_absolute(url, scheme.end())
    if request.query is not None:
        url += b"?" + (request.query if raw or request.query == old_query else escape_path(request.query))
    return respond(request, request.status if 300 <= request.status < 400 else 302, url)


def _as_the_client_sees_it(request: Pass, url: bytes, host_start: int, base: bytes | None) -> bytes:
    """No name on disk reaches a client, and a path that we made a URL of gets root_path back."""
    start = url.find(b"/", host_start)
    if start < 0:
        return url
    origin, path = url[:start], request.url_path(rebased(request, url[start:], base))
    if request.client.prefix and request.qualified and origin == base_url(request.client, request.settings):
        raw = request.last_change is not None and request.last_change.flags.no_escape
        origin += request.client.prefix if raw else request.client.decoded_prefix()
    return origin + path


def rebased(request: Pass, path: bytes, base: bytes | None) -> bytes:
    folder = request.folder
    if base is None or folder is None:
        return path
    if not folder.startswith(b"/"):  # a section that is no folder; a redirect has put a slash before its name
        path = path.removeprefix(b"/") if path[1:].startswith(folder) else path
    return base.removesuffix(b"/") + b"/" + path[len(folder) :] if path.startswith(folder) else path


def upstream_url(request: Pass, base: bytes | None = None, raw_url: bytes | None = None) -> bytes:
    """As mod_proxy spells it. A `raw_url` stands in for the file name and the query, and is not escaped."""
    url, rule, query = request.filename, request.last_change, b"" if request.query is None else b"?" + request.query
    if raw_url is not None:
        url = raw_url.partition(b"?")[0]
        query = raw_url[len(url) :]
    scheme = match_scheme(url)
    if scheme and request.qualified:
        url = _as_the_client_sees_it(request, url, scheme.end(), base)
    found = _UPSTREAM(url)
    if found is None or int(found[4] or 0) > 65535:
        if not url.lower().startswith(tuple(name + b"://" for name in _DEFAULT_PORTS)):
            raise Refusal(
                500, f"{'[P]' if rule else 'ProxyPass'} needs an http, https, ws or wss URL", request.last_line
            )
        raise Refusal(400, "the upstream's host or port is malformed", request.last_line)
    name, path = found[1].lower(), found[5] or b"/"
    if raw_url is None and (rule is None or not rule.flags.no_escape):
        path = escape_path_upper(path)
        if request.settings.encoded_slashes is EncodedSlashes.NODECODE:
            path = re.sub(rb"%25(2[Ff])", rb"%\1", path)
    elif has_space_or_control(path):
        reason = "the upstream path holds a space or a control character" + "; add [B], or drop [NE]" * (not raw_url)
        raise Refusal(403, reason, request.last_line)
    port = b":%d" % int(found[4]) if found[4] and int(found[4]) != _DEFAULT_PORTS[name] else b""
    return name + b"://" + (found[2] or b"") + found[3].lower() + port + path + query
