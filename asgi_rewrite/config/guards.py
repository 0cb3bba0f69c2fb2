"""Telling, from its text alone, whether a line keeps someone out."""

from __future__ import annotations

import functools
import re
from collections.abc import Sequence

from ..base.problems import Invalid
from . import words
from .tree import Directive

ENFORCEABLE = ("all", "ip", "local", "env", "method", "expr")
BASIC_PROVIDERS = ("valid-user", "user", "group")
AUTHENTICATE_ELSEWHERE = (
    "authenticate in the application or in a middleware outside this one, then delete this line"
    ' or write Require expr "-n %{REMOTE_USER}"'
)

_TLS_GUARDS = {
    "sslrequiressl": "write Require expr \"%{HTTPS} == 'on'\"",
    "sslrequire": "write it as Require expr, or check it where TLS ends",
    "sslverifyclient": "verify client certificates where TLS ends",
}
_HARMLESS = {"require all granted", "allow from all", "order deny,allow"}
_REFUSING_FLAG = re.compile(r"[\[,]\s*(f|forbidden|g|gone|(r|redirect)=[45]\d\d)\s*[],]", re.IGNORECASE).search
_REFUSING_STATUS = re.compile(r"[45]\d\d|gone", re.IGNORECASE).fullmatch

_IN_THE_APPLICATION = "make the same check in the application, or in a middleware outside this one"
_FIREWALL = "put a web application firewall in front"
# Other modules' lines that can refuse a request, as `spelling` gives them.
_HOOKS = {
    r"perl(access|authen|authz|headerparser|init|postreadrequest|trans|maptostorage|fixup|preconnection)handler "
    r"|python(access|authen|authz|headerparser|init|postreadrequest|trans|fixup|connection)handler "
    r"|wsgi(access|authuser|authgroup)script |fastcgi(accesschecker|authenticator|authorizer) "
    r"|fcgid(accesschecker|authenticator|authorizer) |authnzfcgicheckauthnprovider (?!none)"
    r"|<?luahook(?!log|insertfilter)|<?luaquickhandler|authzsvn(reposrelative)?accessfile "
    r"|shibrequiresession on|shibrequestsetting requiresession (1|on|true)|mellonenable \W?auth|mellon(require|cond) "
    r"|authtokenprefix |gnutlsclientverify require|nssverifyclient require|nssrequire": _IN_THE_APPLICATION,
    r"sec(rule|filter)engine \W?(on|dynamiconly)"
    r"|sec(rule|rulescript|action|filter|filterselective) (?:(?=.*\b(deny|drop|block)\b)|(?!.*\b(pass|allow)\b))"
    r"|secremoterules |qs_(deny|permit)|dnsbl": _FIREWALL,
    r"dos(?!logdir|emailnotify|whitelist|systemcommand)[a-z]|qs_\w*(limit|max)|maxconnperip ": (
        "limit the rate of requests in the proxy in front, or in a middleware"
    ),
    r"allowmethods (?!reset)": "write Require method",
    r"stricthostcheck on": "use Starlette's TrustedHostMiddleware",
    r"proxyblock ": "refuse those URLs with a rule and [F]",
}

_SETS_BY_FLAG = re.compile(r"[\[,]\s*e(?:nv)?=!?([^:,\]]+)", re.IGNORECASE).findall
_READS = re.compile(
    r"""(?:(?<![\[,])env=!?|%\{(?:req)?env:|\b(?:req)?env\s*\(\s*['"]|\$\{)([\w.-]+)""", re.IGNORECASE
).findall


def spelling(directive: Directive) -> str:
    """The line in lower case, with single spaces."""
    return " ".join([directive.key, *directive.arguments.lower().split()])


def cannot_require(provider: str) -> Invalid:
    if provider in ("host", "forward-dns"):
        return Invalid(f"Require {provider} cannot be enforced, since nothing here asks DNS", "use Require ip")
    basic = 'for AuthType Basic, pass modules=["auth_basic"]; or ' * (provider in BASIC_PROVIDERS)
    return Invalid(f"Require {provider} cannot be enforced", basic + AUTHENTICATE_ELSEWHERE)


def provider_of(require: Directive) -> str:
    return next((word for word in words.split(require.arguments.lower()) if word != "not"), "all")


def unenforceable(directive: Directive) -> Invalid | None:
    """What is wrong with a guard of Apache's own that would not run wherever it stood."""
    if directive.key == "require":
        provider = provider_of(directive)
        is_local = spelling(directive) == "require host localhost"
        return None if provider in ENFORCEABLE or is_local else cannot_require(provider)
    if directive.key == "sslverifyclient" and words.split(directive.arguments.lower()) != ["require"]:
        return None
    if directive.key in _TLS_GUARDS:
        return Invalid(f"{directive.name} restricts access and cannot be enforced", _TLS_GUARDS[directive.key])
    return None


def controls_access(directive: Directive) -> bool:
    return directive.key in ("require", "deny", "allow", "order") and spelling(directive) not in _HARMLESS


def hook_fix(directive: Directive) -> str:
    """For another module's line that can refuse a request: what to do in its place."""
    return _hook_fix(spelling(directive))


@functools.lru_cache(maxsize=256)  # the files of a tree say much the same
def _hook_fix(line: str) -> str:
    return next((fix for pattern, fix in _HOOKS.items() if re.match(pattern, line)), "")


def keeps_out(directive: Directive, neighbours: Sequence[Directive]) -> bool:
    key = directive.key
    if key == "rewriterule":
        return any(_REFUSING_FLAG(flags) for flags in words.split_rewrite(directive.arguments)[2:3])
    if key in ("redirect", "redirectmatch"):
        return bool(_REFUSING_STATUS(words.split_first(directive.arguments)[0]))
    if key == "order":
        return controls_access(directive) and all(spelling(line) != "allow from all" for line in neighbours)
    if key in ("require", "deny"):
        return controls_access(directive)
    return bool(unenforceable(directive) or hook_fix(directive))


def variables_set(directive: Directive) -> set[str]:
    key, given = directive.key, words.split(directive.arguments.lower())
    if key.startswith(("setenvif", "browsermatch")):
        settings = given[2 if key in ("setenvif", "setenvifnocase") else 1 :]
        return {word.partition("=")[0].removeprefix("!") for word in settings}
    if key in ("setenv", "define", "maxminddbenv"):
        return set(given[:1])
    if key == "geoipenable" and given[:1] == ["on"]:
        return {f"geoip_{name}" for name in "country_code country_name continent_code region city addr".split()}
    if key == "rewriterule":
        return {
            name for flags in words.split_rewrite(directive.arguments.lower())[2:3] for name in _SETS_BY_FLAG(flags)
        }
    return set()


def variables_read(directive: Directive) -> set[str]:
    given = words.split(directive.arguments.lower())
    names = set(_READS(directive.origin.text.lower()))
    if directive.key == "require" and provider_of(directive) == "env":
        names.update(given[given.index("env") + 1 :])
    elif directive.key in ("setenvif", "setenvifnocase"):
        names.update(given[:1])
    return names
