"""What it costs to skip a line: a module would run it, a visitor will miss it, or nobody will."""

from __future__ import annotations

import functools
import re

from . import guards, modules
from .report import Omission, Report
from .tree import Directive

Loss = tuple[str, str]  # what a visitor will miss, and what to do in its place

_IN_FRONT = "do that in the proxy in front"
_SCRIPTS = "the pages that scripts make", "port them to the application, or run them on another server behind [P]"
_INCLUDES = "server-side includes", "use the application's templates"
_NEGOTIATION = "the choice of a file by language or type, and URLs without an extension", "write a rule with -f"
_LISTINGS = "folder listings", "add index pages, or a route that lists the folder"
_BALANCING = "the servers behind a balancer", "use a load balancer, or [P] with a rnd: map"
_COMPRESSION = "compression", "use Starlette's GZipMiddleware, or compress in the proxy in front"
_LOGIN = "this way of logging in", "authenticate in the application"

_BY_OPTION = {
    "multiviews": [_NEGOTIATION],
    "indexes": [_LISTINGS],
    "execcgi": [_SCRIPTS],
    "includes": [_INCLUDES],
    "includesnoexec": [_INCLUDES],
    "all": [_LISTINGS, _SCRIPTS, _INCLUDES],
}
_SWITCHED_OFF = re.compile(r"(?!ssl|traceenable)\S+ \W?(off|none|disabled?|0)\W?|php_\w+ engine (off|0)").fullmatch
_FILTERS = r"(addoutputfilter(bytype)?|setoutputfilter|filterprovider) .*"
# The first that fits a line, as `guards.spelling` gives it.
_LOSSES: dict[str, Loss] = {
    r"<?proxy\w* .*balancer://|balancermember |\w+handler \W?balancer-manager": _BALANCING,
    r"proxypass(match)? .*\b(fcgi|scgi|ajp|uwsgi)://|jk(un)?mount": (
        "the pages of a server that does not speak HTTP",
        "give it an HTTP port, and proxy to that",
    ),
    _FILTERS + r"\b(deflate|brotli_compress)\b|mod_gzip_on ": _COMPRESSION,
    _FILTERS + r"\bincludes\b|xbithack |\w+handler \W?server-parsed": _INCLUDES,
    r"(add|set)handler \W?type-map": _NEGOTIATION,
    r"sethandler \W?server-(status|info)": ("Apache's status page", "use your server's metrics"),
    r"(add|set)handler (?!\W?default-handler)|scriptalias|virtualscriptalias|action |script |fcgid?wrapper "
    r"|fastcgi(external)?server |wsgiscriptalias|perl(response)?handler |python(type)?handler |luamaphandler "
    r"|passenger(enabled|approot|baseuri) |r(ails|ack)baseuri |(php_\w+ |suphp_)engine "
    r"|scgimount |monoapplications ": _SCRIPTS,
    r"<perl$": ("whatever this program configures, guards too", "write out the directives that it makes"),
    _FILTERS + r"|(add|set)inputfilter |substitute |(in|out)putsed |proxyhtml(enable|urlmap) |modpagespeed on": (
        "the changes that a filter makes to bodies",
        "make them in a middleware",
    ),
    r"cacheenable ": ("the speed of a cache", _IN_FRONT),
    r"dav |svn(parent)?path ": ("WebDAV", "run a WebDAV server behind [P]"),
    r"userdir (?!disabled?)": ("the pages under /~name", "mount those folders in the application"),
    r"virtualdocumentroot": ("each host's own folder", "write a <VirtualHost> for each, or a rule on %{HTTP_HOST}"),
    r"check(spelling|caseonly) ": ("the correction of misspelt URLs", "write redirects, with [NC]"),
    r"xsendfile ": ("the files that X-Sendfile names", "return a FileResponse"),
    r"proxyrequests ": ("the forward proxy", "run a proxy server for that"),
    r"proxyremote": ("upstreams that only another proxy can reach", "pass a proxy_transport that uses it"),
    r"proxyexpressenable ": ("the upstreams in that map", "use [P] with a dbm: map"),
    r"remoteipproxyprotocol |rpaf_?enable ": ("being known by their own address", "have the ASGI server read it"),
    r"authtype (?!\W?basic)|authbasicprovider (?!file$)|authexternal ": _LOGIN,
    r"session |cookietracking ": ("the session cookie", "use Starlette's SessionMiddleware"),
    r"(geoip|maxminddb)enable ": ("what depends on their country", "look it up in a map"),
    r"limitrequestbody ": ("the limit on the size of uploads", _IN_FRONT),
    r"acceptpathinfo \W?on": (
        "a file under a URL that goes on after its name, such as /page.html/more",
        "write a rule that cuts off the rest, with [DPI]; the application's routes need none",
    ),
    r"authbasicfake ": ("the login that an upstream would get", "set Authorization with RequestHeader"),
    r"redirectrelative ": ("redirects that name no host", "set ServerName, or have the proxy in front pass Host on"),
    r"serverpath ": ("this host's pages under that path", "write a rule that cuts it off"),
    r"mimemagicfile ": ("the type of a file that has no known extension", "write AddType or ForceType"),
    r"charsetsourceenc ": ("the conversion between character sets", "convert the files, or write AddCharset"),
    r"metafiles ": ("the headers in .meta files", "write Header lines"),
    r"mdrequirehttps ": ("the redirect to https", "write a rule on %{HTTPS}"),
}
_ALONE = {module: frozenset([module]) for module in modules.BY_DIRECTIVE.values()}
_FITS = [(re.compile(pattern).match, loss) for pattern, loss in _LOSSES.items()]

# What a line of ours would do, for when it stands in a block that is skipped. The first that fits counts.
_EFFECTS = {
    r"rewriterule ": "what this rule does",
    r"redirect": "this redirect",
    r"(header|expires(default|bytype)) ": "this change to the response's headers",
    r"requestheader ": "what the application does with this header",
    r"(add|remove|force|default)(default)?(type|charset|encoding|language) ": "this way of labelling files",
    r"directory(index|slash)|fallbackresource ": "this way of answering for a folder or a missing file",
    r"errordocument ": "this error page",
    r"alias(match)? |documentroot ": "the files in this folder",
    r"server(name|alias) ": "the site under this name",
    r"proxypass(match)? ": "the pages of this upstream",
    r"proxy(passreverse|preservehost|erroroverride)": "what this line changes on the way to or from an upstream",
    r"remoteipheader ": "being known by their own address",
    r"require |allow |satisfy \W?any": "the access that this line grants",
    r"allowoverride(list)? (?!\W?none)": "what the .htaccess files here do",
    r"rewriteengine \W?on|expiresactive \W?on": "what this line switches on",
    r"satisfy |auth|remoteip": "this line's say in who gets in",
    r"(un)?(setenv|define)|passenv|browsermatch|rewritecond |allowoverride|order ": "",  # these only serve other lines
    r"": "what this setting changes in the lines that do run",
}


def effect_of(directive: Directive) -> str:
    line = guards.spelling(directive)
    return next(effect for pattern, effect in _EFFECTS.items() if re.match(pattern, line))


def losses(directive: Directive) -> tuple[Loss, ...]:
    """For a line that no module of ours would run."""
    return _losses(directive.key, guards.spelling(directive))


@functools.lru_cache(maxsize=256)  # the files of a tree say much the same
def _losses(key: str, line: str) -> tuple[Loss, ...]:
    if key == "options":
        given = (word.strip("\"'").removeprefix("+") for word in line.split()[1:])
        return tuple(dict.fromkeys(loss for word in given for loss in _BY_OPTION.get(word, ())))
    return () if _SWITCHED_OFF(line) else tuple(loss for fits, loss in _FITS if fits(line))[:1]


def module_for(directive: Directive) -> str | None:
    if directive.key == "require" and guards.provider_of(directive) in guards.BASIC_PROVIDERS:
        return "auth_basic"
    return None if losses(directive) else modules.BY_DIRECTIVE.get(directive.key)


def report_left_out(directive: Directive, report: Report) -> bool:
    """Reports what a line asks for that we leave out, such as `Options +Indexes` or a balancer. False if nothing."""
    found = losses(directive)
    for loss in found:
        report_loss(directive, loss, report)
    return bool(found)


def report_loss(directive: Directive, loss: Loss, report: Report) -> None:
    missed, instead = loss
    report.omissions.append(Omission(directive.title, directive.origin, missed=missed, instead=instead))
    # Whoever turns a module on expects the whole site. Others may rely on `strict` passing.
    if report.modules:
        report.warn(
            directive.origin,
            f"{directive.title} is left out, so a visitor will miss {missed}",
            instead,
            name="left-out",
        )


def report_skipped(directive: Directive, report: Report) -> None:
    module = module_for(directive)
    if module is not None and module not in report.modules:
        report.omissions.append(Omission(directive.title, directive.origin, _ALONE[module]))
    elif not report_left_out(directive, report):
        report.omissions.append(Omission(directive.title, directive.origin))
