"""Apache's modules: those that we stand in for, those that `modules=` turns on, and the rest."""

from __future__ import annotations

import functools
import re
from collections.abc import Iterable

_ALWAYS = "core rewrite alias setenvif env authz_core authz_host access_compat proxy proxy_http dbd ssl version".split()

# By our name: the Apache modules that it makes present, and its directives.
_OPTIONAL = {
    "headers": ("headers", "Header RequestHeader"),
    "expires": ("expires", "ExpiresActive ExpiresDefault ExpiresByType"),
    "mime": (
        "mime",
        "AddType ForceType AddCharset AddDefaultCharset AddEncoding AddLanguage DefaultLanguage"
        " RemoveType RemoveCharset RemoveEncoding RemoveLanguage",
    ),
    "dir": ("dir", "DirectoryIndex DirectoryIndexRedirect DirectorySlash FallbackResource"),
    "errors": ("", "ErrorDocument"),
    "alias": ("", "Alias AliasMatch"),
    "proxy": (
        "proxy_wstunnel",
        "ProxyPass ProxyPassMatch <Proxy <ProxyMatch ProxySet ProxyErrorOverride ProxyAddHeaders ProxyPassInherit"
        " ProxyPassInterpolateEnv ProxyPassReverseCookieDomain ProxyPassReverseCookiePath",
    ),
    "remoteip": (
        "remoteip",
        "RemoteIPHeader RemoteIPInternalProxy RemoteIPInternalProxyList RemoteIPTrustedProxy RemoteIPTrustedProxyList"
        " RemoteIPProxiesHeader",
    ),
    "auth_basic": (
        "auth_basic authn_core authn_file authz_user authz_groupfile",
        "AuthType AuthName AuthUserFile AuthGroupFile AuthBasicProvider AuthzSendForbiddenOnFailure",
    ),
    "macro": ("macro", "<Macro Use UndefMacro MacroIgnoreEmptyArgs MacroIgnoreBadNesting"),
}
BY_DIRECTIVE = {key: name for name, (_, keys) in _OPTIONAL.items() for key in keys.lower().split()}
BY_APACHE_NAME = {own: name for name, (apaches, _) in _OPTIONAL.items() for own in apaches.split()}

_STOCK = (
    r"actions|allowmethods|asis|auth_(digest|form)|authn_(anon|dbd|dbm|socache)|authnz_(fcgi|ldap)|authz_(dbd|dbm|owner)"
    r"|autoindex|brotli|bucketeer|buffer|cache(_disk|_socache)?|case_filter(_in)?|cern_meta|cgid?|charset_lite|data"
    r"|dav(_fs|_lock)?|deflate|dialup|dumpio|echo|example_hooks|ext_filter|file_cache|filter|heart(beat|monitor)"
    r"|http|http_core|http2|ident|imagemap|include|info|isapi|lbmethod_\w+|(util_)?ldap|log_(config|debug|forensic)"
    r"|logio|lua|md|mime_magic|(mpm_)?(event|prefork|worker|winnt)|negotiation|privileges|proxy_\w+|ratelimit|reflector"
    r"|reqtimeout|request|sed|session(_\w+)?|slotmem_\w+|so|socache_\w+|speling|status|substitute|suexec|systemd"
    r"|unique_id|unixd|userdir|usertrack|vhost_alias|watchdog|win32|xml2enc"
)
_ADD_ONS = (
    r"(su)?php\d*|sapi_apache2|lsapi|perl|python|wsgi|passenger|fcgid|fastcgi|scgi|uwsgi|jk|mono|tcl|rivet|xsendfile"
    r"|security\d?|evasive\d*|dosevasive\d*|qos|bw|cband|limitipconn|defensible|spamhaus|geoip|maxminddb|pagespeed"
    r"|rpaf.*|cloudflare|ruid2|(mpm_)?itk|apparmor|gnutls|nss|gzip|dav_svn|shib\w*|auth[nz]*_(?!default|alias)\w+"
)
_IS_KNOWN = re.compile(f"{_STOCK}|{_ADD_ONS}").fullmatch
_SPELLINGS = re.compile(r"mod_(.+)\.c(?:pp)?|(.+)_module|(.+)\.c|mod_(shib)").fullmatch
# Names from before 2.4, which portable files test in order to tell the versions apart.
_RETIRED = {"access", "auth", "authn_alias", "authn_default", "authz_default", "disk_cache", "mem_cache", "imap"}


@functools.cache
def present(modules: frozenset[str]) -> frozenset[str]:
    """The names for which <IfModule> is true."""
    names = [*_ALWAYS, *(own for own, name in BY_APACHE_NAME.items() if name in modules)]
    return frozenset(spelling for name in names for spelling in spellings(name))


def spellings(name: str) -> tuple[str, str]:
    return "core.c" if name == "core" else f"mod_{name}.c", f"{name}_module"


def apache_name(written: str) -> str | None:
    """`headers` for mod_headers.c or headers_module. None where no Apache 2.4 has such a module."""
    found = _SPELLINGS(written)
    if found is None:
        return None
    name = found[found.lastindex or 0]
    misspelt = name in (*_ALWAYS, *BY_APACHE_NAME) and written not in spellings(name)
    return None if misspelt or name in _RETIRED else name


def is_known(name: str) -> bool:
    return name in BY_APACHE_NAME or bool(_IS_KNOWN(name))


def option(modules: Iterable[str]) -> str:
    """As a program writes it."""
    wanted = set(modules)
    return "modules=[" + ", ".join(f'"{name}"' for name in _OPTIONAL if name in wanted) + "]"
