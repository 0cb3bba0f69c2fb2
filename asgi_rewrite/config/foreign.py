"""Lines that belong to other Apache modules: which may be skipped, and which must never be."""

from __future__ import annotations

import functools
import re
from importlib import resources

from ..base.problems import Invalid
from . import words
from .report import Report
from .tree import Directive

ENFORCEABLE = ("all", "ip", "local", "env", "method", "expr")
AUTHENTICATE_ELSEWHERE = (
    "authenticate in the application or in a middleware outside this one, then delete this line"
    ' or write Require expr "-n %{REMOTE_USER}"'
)

_ADD_ON_PREFIXES = re.compile(
    r"php_|suphp_|lsapi_|sec[a-z]|modpagespeed|passenger|rails|rack|wsgi|python|perl|fcgid|fastcgi|jk|xsendfile"
    r"|geoip|maxminddb|shib|cas[a-z]|oidc|mellon|krb|gssapi|mod_gzip_|rpaf|cachelookup|dos[a-z]|svn|authzsvn"
)
_AUTHENTICATION_MODULE = re.compile(r"(mod_)?(auth|shib|cas|ldap|sspi)", re.IGNORECASE)
_TLS_GUARDS = {
    "sslrequiressl": "write Require expr \"%{HTTPS} == 'on'\"",
    "sslrequire": "write it as Require expr, or check it where TLS ends",
    "sslverifyclient": "verify client certificates where TLS ends",
}
_HARMLESS = {"require all granted", "allow from all", "order deny,allow"}


@functools.cache
def names() -> dict[str, str]:
    """The directives of Apache's own distribution, by lower-case name."""
    listed = resources.files(__package__).joinpath("apache_directives.txt").read_text("ascii")
    return {name.lower(): name for name in listed.split()}


def is_foreign(key: str) -> bool:
    return key in names() or bool(_ADD_ON_PREFIXES.match(key))


def skip(directive: Directive, report: Report) -> None:
    check_skippable(directive, report)
    report.skipped.append((directive.title, directive.origin))


def check_skippable(directive: Directive, report: Report) -> None:
    """Skipping must not let in anyone whom Apache keeps out."""
    if problem := _unenforceable(directive):
        raise problem
    for inner in directive.descendants():
        if problem := _unenforceable(inner):
            report.error(inner.origin, problem)
        elif _restricts(inner):
            message = f"{inner.name} restricts access, but {directive.title} is not supported"
            report.error(inner.origin, Invalid(message, "move the line into a <Location> section"))


def pass_over_module(section: Directive, report: Report) -> None:
    """For an <IfModule> of a module that we are not."""
    if _AUTHENTICATION_MODULE.match(section.arguments.strip("\"'")):
        for inner in section.descendants():
            if problem := _unenforceable(inner):
                report.error(inner.origin, problem)
    if section.children:
        report.skipped.append((f"<IfModule {section.arguments}>", section.origin))


def cannot_require(provider: str) -> Invalid:
    if provider in ("host", "forward-dns"):
        return Invalid(f"Require {provider} cannot be enforced, since nothing here asks DNS", "use Require ip")
    return Invalid(f"Require {provider} cannot be enforced", AUTHENTICATE_ELSEWHERE)


def _unenforceable(directive: Directive) -> Invalid | None:
    given = [word.lower() for word in words.split(directive.arguments)]
    if directive.key == "require":
        provider = next((word for word in given if word != "not"), "all")
        return None if provider in ENFORCEABLE else cannot_require(provider)
    if directive.key in _TLS_GUARDS and (directive.key != "sslverifyclient" or given == ["require"]):
        return Invalid(f"{directive.name} restricts access and cannot be enforced", _TLS_GUARDS[directive.key])
    return None


def _restricts(directive: Directive) -> bool:
    line = " ".join([directive.key, *directive.arguments.lower().split()])
    return directive.key in ("require", "deny", "allow", "order") and line not in _HARMLESS
