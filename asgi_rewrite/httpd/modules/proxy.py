"""mod_proxy's directives, beyond those that [P] always has."""

from __future__ import annotations

import re
from dataclasses import replace

from ...base.problems import Invalid
from ...base.urls import single_slashes, to_bytes, to_text
from ...config import omissions
from ...config.tree import Directive
from ...rules.upstream import host_comes_from_request
from ...syntax.pcre import Pattern
from ...syntax.wildcard import has_wildcard, wildcard
from ..draft import Draft, Place
from ..reader import Reader, Table, whole_number
from ..sections import Section
from . import rewrite
from .proxy_pass import Route, Routes
from .proxy_sections import UPSTREAM_URL, ProxySections
from .proxy_workers import Worker, parameters, split_socket
from .upstream import Pair, Upstream

TABLE = Table()
directive = TABLE.directive

_SPEAKS_HTTP = re.compile(r"(https?|wss?)://", re.IGNORECASE).match
_HAS_SCHEME = re.compile(r"[A-Za-z][A-Za-z0-9+.-]*:").match
_ENDS_IN_HOST = re.compile(r"[^/]*//[^/]*").fullmatch
_KEYWORDS = ("nocanon", "interpolate", "noquery")
_OTHER_PROTOCOL = "the pages of a server that does not speak HTTP/1.1", "give it an HTTP port, and proxy to that"
_NOT_IN_HTACCESS = Place.ANYWHERE & ~Place.HTACCESS


def _upstream(draft: Draft) -> Upstream:
    part = draft.part(Upstream)
    part.by_module = True
    return part


def _is_left_out(url: str, line: Directive, reader: Reader) -> bool:
    """Warns of a balancer, FastCGI and the like."""
    if not _HAS_SCHEME(url) or _SPEAKS_HTTP(url):
        return False
    if not omissions.report_left_out(line, reader.report):
        omissions.report_loss(line, _OTHER_PROTOCOL, reader.report)
    return True


@directive("ProxyPass ProxyPassMatch", Place.SERVER | Place.LOCATION)
def _pass(reader: Reader, draft: Draft, line: Directive) -> None:
    in_location = draft.place is Place.LOCATION
    usage = "a URL or !, and no path, in <Location>" if in_location else "a path, then a URL or !"
    given, is_regex = line.words(1, None, usage), line.key == "proxypassmatch"
    if in_location:
        given.insert(0, to_text(draft.location))
        is_regex = is_regex or bool(has_wildcard(given[0]))
    elif given[0] == "~":
        given, is_regex = given[1:], True
    if len(given) < 2 or not (given[1] == "!" or _HAS_SCHEME(given[1]) or given[1].startswith("${")):
        raise Invalid(f"{line.name} takes {usage}", "a URL starts with http://, https://, ws://, wss:// or unix:")
    path, target, *rest = given
    source = reader.compiler.pattern(path) if is_regex else single_slashes(to_bytes(path))
    socket, url = split_socket(target, line)
    route = Route(line.origin, source, None if url == "!" else to_bytes(url))
    upstream = _upstream(draft)
    # A line that is left out still takes its paths, so that they fail and no file answers in the upstream's place.
    if not _is_left_out(url, line, reader):
        keywords = {word.lower() for word in rest if word.lower() in _KEYWORDS}
        found = parameters(word for word in rest if word.lower() not in keywords)
        route.interpolates = "interpolate" in keywords
        route.spelling = found.get("mapping", "nocanon" if "nocanon" in keywords else "").lower()
        route.worker = Worker.of(to_bytes(url), socket, found)
        if route.target is not None:
            upstream.workers += (route.worker,)
            _check_route(route, path, url, reader)
    routes = draft.part(Routes)
    routes.in_location = in_location
    routes.listed = [route] if in_location else [*routes.listed, route]


def _check_route(route: Route, path: str, url: str, reader: Reader) -> None:
    origin, warn = route.origin, reader.report.warn
    if isinstance(route.source, Pattern):
        if host_comes_from_request(route.pieces(False)):
            message = "the upstream host comes from the request, so clients choose where this line connects"
            warn(origin, message, "name the host in the line", name="open-proxy")
    elif not path.startswith(("/", "${")):
        warn(origin, f"no path starts with {path}", "start it with /, or use ProxyPassMatch", name="leading-slash")
    elif path.endswith("/") and _ENDS_IN_HOST(url):
        message = f"the rest of the path would become part of the host, so all below {path} is a 400"
        warn(origin, message, f"write {url}/", name="cannot-run")


@directive("<Proxy <ProxyMatch", Place.SERVER)
def _section(reader: Reader, draft: Draft, block: Directive) -> None:
    name, *rest = block.words(1, None, "a URL, a wildcard or a pattern")
    socket, name = split_socket(name, block)
    is_regex = block.key == "<proxymatch"
    if not is_regex and _is_left_out(name, block, reader):
        return  # its URLs fail for everyone, so no guard is lost
    body = Draft(Place.PROXY, draft.server, to_bytes(name).rstrip(b"/") + b"/", to_bytes(name))
    if rest or socket:
        _add_worker(draft, name, socket, rest)
    reader.read(block.children or (), body)
    if own := body.parts.get(Upstream):  # ProxySet holds for the whole server
        _upstream(draft).workers += own.workers
    if is_regex:
        pattern = reader.compiler.pattern(name)
    else:
        pattern = wildcard(name) if has_wildcard(name) else Pattern("^" + re.escape(name), "sD")
    section = Section(block.origin, reader.finish(body), b"", pattern, is_regex)
    _upstream(draft)
    draft.part(ProxySections).listed.append(section.matcher(UPSTREAM_URL))


def _add_worker(draft: Draft, url: str, socket: str | None, given: list[str]) -> None:
    if "://" not in url:
        raise Invalid(f"parameters need the URL of one upstream, not {url}", "put them on the ProxyPass line")
    _upstream(draft).workers += (Worker.of(to_bytes(url), socket, parameters(given)),)


@directive("ProxySet", _NOT_IN_HTACCESS)
def _set(reader: Reader, draft: Draft, line: Directive) -> None:
    given = line.words(1, None, "parameters, after a URL unless it stands in <Proxy>")
    socket, url = split_socket(to_text(draft.location) if draft.place is Place.PROXY else given.pop(0), line)
    if _is_left_out(url, line, reader):
        return
    if draft.place is not Place.PROXY:
        wanted = Worker.of(to_bytes(url), None, {}).url + b"/"
        parts = (own.parts.get(Upstream) for own in (draft, *reader.finished))
        if not any(worker.serves(wanted) for part in parts if part for worker in part.workers):
            raise Invalid(f"no line above names the upstream {url}", f"put its parameters in <Proxy {url}>")
    _add_worker(draft, url, socket, given)


@directive("ProxyPassInherit", Place.SERVER)
def _inherit(reader: Reader, draft: Draft, line: Directive) -> None:
    if not line.switch():  # Apache's manual says otherwise, but its code holds back only ProxyRemote
        message = "as in Apache, a virtual host still gets the main server's ProxyPass lines"
        reader.report.warn(line.origin, message, "move them into the hosts that need them", name="no-effect")


@directive("ProxyRequests", Place.SERVER)
def _requests(reader: Reader, draft: Draft, line: Directive) -> None:
    if line.switch():
        omissions.report_left_out(line, reader.report)


@directive("TraceEnable", Place.SERVER)
def _trace(reader: Reader, draft: Draft, line: Directive) -> None:
    draft.part(Upstream).allows_trace = line.choice("On", "Off", "extended") != "off"


@directive("ProxyAddHeaders", _NOT_IN_HTACCESS)
def _add_headers(reader: Reader, draft: Draft, line: Directive) -> None:
    _upstream(draft).add_headers = line.switch()


@directive("ProxyPassInterpolateEnv", _NOT_IN_HTACCESS)
def _interpolate(reader: Reader, draft: Draft, line: Directive) -> None:
    _upstream(draft).interpolate = line.switch()


@directive("ProxyErrorOverride", _NOT_IN_HTACCESS)
def _error_override(reader: Reader, draft: Draft, line: Directive) -> None:
    part, statuses = _upstream(draft), line.words(1, None, "On or Off, and after On any statuses")[1:]
    part.override = line.switch()
    if statuses and not part.override:
        raise Invalid("statuses can only follow On")
    part.overridden |= {whole_number(word, line, 400, 599) for word in statuses}


@directive("ProxyPassReverseCookieDomain ProxyPassReverseCookiePath", _NOT_IN_HTACCESS)
def _reverse_cookie(reader: Reader, draft: Draft, line: Directive) -> None:
    theirs, ours, *rest = line.words(2, 3, "the upstream's value and ours")
    if not (theirs and ours):
        raise Invalid(f"{line.name} takes no empty value", "to drop an attribute, write Header edit Set-Cookie")
    pair = Pair(to_bytes(theirs), to_bytes(ours), [word.lower() for word in rest] == ["interpolate"])
    if line.key.endswith("domain"):
        _upstream(draft).cookie_domains += (pair,)
    else:
        _upstream(draft).cookie_paths += (pair,)


@directive("RewriteRule")
def _rule(reader: Reader, draft: Draft, line: Directive) -> None:
    """The socket of a unix: target is taken out here, so that nothing in a request can ever name one."""
    socket = None
    if "unix:" in line.arguments.lower():
        target = [*reader.compiler.split(line.arguments), "", ""][1]
        socket, url = split_socket(target, line)
        if socket is not None and draft.in_htaccess:
            raise Invalid("a .htaccess cannot name a Unix socket", "move the rule to the server's configuration")
        line = replace(line, arguments=url.join(line.arguments.rsplit(target, 1))) if socket else line
    rewrite.TABLE["rewriterule"].handle(reader, draft, line)
    rule = draft.part(rewrite.Rewriting).listed[-1]
    if rule.flags.proxy:
        part = _upstream(draft)
        part.sockets = part.sockets if socket is None else {**part.sockets, rule: socket}
    elif socket is not None:
        raise Invalid("a unix: target needs the flag [P]")
