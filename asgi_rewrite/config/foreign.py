"""Lines that belong to other Apache modules: which may be skipped, and which must never be."""

from __future__ import annotations

import functools
import re
from importlib import resources

from ..base.problems import Invalid, Origin
from . import dormant, guards, modules, omissions
from .guards import ENFORCEABLE as ENFORCEABLE
from .guards import cannot_require as cannot_require
from .report import Omission, Report
from .tree import Directive, split_name

_ADD_ON_PREFIXES = re.compile(
    r"php_|suphp_|lsapi_|sec[a-z]|modpagespeed|passenger|rails|rack|wsgi|python|<?perl|fcgi|fastcgi|jk|xsendfile"
    r"|geoip|maxminddb|shib|cas[a-z]|oidc|mellon|krb|gssapi|mod_gzip_|rpaf|cachelookup|dos[a-z]|svn|authzsvn"
    r"|<lua|<mdomain$|phpinidir$|(auth|group)external|(add|define|set)external(auth|group)|auth_?(mysql|pg|pam|radius)"
    r"|auth(token|openid|ntlm|cas|kerb)|addradius|tktauth|ntlm|sspi|oauth2|pubcookie|webauth|qs_|gnutls|nss[a-z]|dnsbl"
    r"|scgi|uwsgi|mono[a-z]|rivet|assignuserid|maxclientsvhost$|nicevalue$|r(mode|uidgid|groups|documentchroot)$"
    r"|r(default|min)uidgid$|aa(default)?hatname$|bandwidth|forcebandwidth|minbandwidth|largefilelimit$|maxconnection$"
    r"|cband|maxconnperip$|(no|only)iplimit$|cloudflare|modcluster|pagespeed|litespeed|lsphp|weblogic|wlproxy|wlssl"
    r"|dispatcher[a-z]|uploadprogress|(track|report)uploads$|xslt|vlogger|logsql"
)
_AUTHENTICATION_MODULE = re.compile(r"(mod_)?(auth|shib|cas|ldap|sspi)", re.IGNORECASE)


@functools.cache
def names() -> dict[str, str]:
    """The directives of Apache's own distribution, by lower-case name."""
    listed = resources.files(__package__).joinpath("apache_directives.txt").read_text("ascii")
    return {name.lower(): name for name in listed.split()}


def is_foreign(key: str) -> bool:
    return key in names() or bool(_ADD_ON_PREFIXES.match(key))


def skip(directive: Directive, report: Report) -> None:
    check_skippable(directive, report)
    list_skipped(directive, report)


def list_skipped(directive: Directive, report: Report) -> None:
    report.skipped.append((directive.title, directive.origin))
    if fix := guards.hook_fix(directive):
        report.warn(
            directive.origin,
            f"{directive.title} can keep someone out on Apache, but is skipped",
            fix,
            name="guard-skipped",
        )
        dormant.note_guard(directive, frozenset(), fix, report)
    else:
        omissions.report_skipped(directive, report)


def check_skippable(directive: Directive, report: Report) -> None:
    """Skipping must not let in anyone whom Apache keeps out."""
    if problem := guards.unenforceable(directive):
        raise problem
    if directive.children:
        refuse_access_control(directive, report)
        dormant.review_section(directive, report)


def pass_over_module(section: Directive, body: list[Origin], cause: dormant.Cause | None, report: Report) -> None:
    """For an <IfModule> of a module that we are not."""
    title = f"<IfModule {section.arguments}>"
    report.skipped.append((title, section.origin))
    if cause is None or not cause.likely:
        report.omissions.append(Omission(title, section.origin))
    elif cause.module:
        report.omissions.append(Omission(title, section.origin, frozenset([cause.module])))
    if _AUTHENTICATION_MODULE.match(section.arguments.strip("\"'")):
        for line in body:
            if problem := guards.unenforceable(Directive(*split_name(line.text), line, section.folder)):
                report.error(line, problem)


def refuse_access_control(section: Directive, report: Report) -> None:
    module = omissions.module_for(section)
    fix = "move the line into a <Location> section"
    if module is not None and module not in report.modules:
        fix = f"pass {modules.option({module, *report.modules})}, or {fix}"
    for inner in section.descendants():
        if problem := guards.unenforceable(inner):
            report.error(inner.origin, problem)
        elif guards.controls_access(inner):
            report.error(
                inner.origin, Invalid(f"{inner.name} restricts access, but {section.title} is not supported", fix)
            )
