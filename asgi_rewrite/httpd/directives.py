"""What each directive does to its draft. Sections are in `blocks`."""

from __future__ import annotations

import os
import re

from ..base.problems import Invalid, did_you_mean
from ..base.urls import EncodedSlashes, to_bytes
from ..config.tree import Directive
from ..maps.dbd import DRIVERS
from ..syntax.pcre.pattern import APACHE_OPTIONS
from .access import HostAccess, Requirement, read_requirement
from .draft import Draft, Place
from .environment import FixedEnv, read_env_rule
from .reader import Reader, Table
from .redirects import read_redirect

TABLE = Table()
directive = TABLE.directive

_OPTIONS = (
    "Inherit InheritBefore InheritDown InheritDownBefore IgnoreInherit AllowNoSlash AllowAnyURI MergeBase"
    " IgnoreContextInfo LegacyPrefixDocRoot UnsafePrefixStat LongURLOptimization"
).split()
_REGEX_OPTIONS = {"icase": "i", "dotall": "s", "dollar_endonly": "D", "extended": "x", "none": ""}
_SERVER_NAME = re.compile(r"(?:\w+://)?(\[[^\]]*\]|[^:/*?]+)(?::([0-9]{1,5}))?/?").fullmatch
_LOG_LEVEL = re.compile(r"(?:(\S+):)?(?:trace([1-8])|emerg|alert|crit|error|warn|notice|info|debug)", re.I).fullmatch


def whole_number(word: str, line: Directive, least: int, most: int) -> int:
    if not re.fullmatch("[0-9]{1,9}", word) or not least <= int(word) <= most:
        raise Invalid(f"{line.name} takes a number from {least} to {most:,}")
    return int(word)


# mod_rewrite


@directive("RewriteEngine")
def _engine(reader: Reader, draft: Draft, line: Directive) -> None:
    draft.rewrites, draft.engine = True, line.switch()


@directive("RewriteCond")
def _condition(reader: Reader, draft: Draft, line: Directive) -> None:
    draft.rewrites = True
    draft.conditions.append(reader.compiler.condition(line.origin, line.arguments))


@directive("RewriteRule")
def _rule(reader: Reader, draft: Draft, line: Directive) -> None:
    draft.rewrites, conditions, draft.conditions = True, draft.conditions, []
    draft.rules.append(reader.compiler.rule(line.origin, line.arguments, conditions))


@directive("RewriteBase", Place.SECTION)
def _base(reader: Reader, draft: Draft, line: Directive) -> None:
    base = line.word("one URL path")
    if not base.startswith("/"):
        raise Invalid("RewriteBase takes a path that starts with /")
    draft.rewrites, draft.base = True, to_bytes(base)


@directive("RewriteOptions")
def _options(reader: Reader, draft: Draft, line: Directive) -> None:
    given = [word for word in line.words(1, None, "options") if not word.lower().startswith("maxredirects=")]
    for word in given:
        if word.lower() not in map(str.lower, _OPTIONS):
            raise Invalid(f"unknown option {word}", did_you_mean(word, _OPTIONS))
    draft.rewrites, draft.options = True, (draft.options or frozenset()) | {word.lower() for word in given}


@directive("RewriteMap", Place.SERVER)
def _map(reader: Reader, draft: Draft, line: Directive) -> None:
    draft.rewrites = True
    draft.server.declared_maps[line.words(2, None, "a name and a source, such as txt:pages.txt")[0]] = line


@directive("RewriteLock")
def _lock(reader: Reader, draft: Draft, line: Directive) -> None:
    line.word("one file name")  # map programs need no lock file here


@directive("RewriteLog", Place.SERVER)
def _log(reader: Reader, draft: Draft, line: Directive) -> None:
    name = line.word("one file name")
    if name.startswith("|"):
        reader.report.warn(line.origin, "RewriteLog starts no program", "its lines go to the logger asgi_rewrite.trace")
        return
    path = (line.folder / name).absolute()
    if os.path.isdir(path) or not os.access(path if os.path.exists(path) else path.parent, os.W_OK):
        raise Invalid(f"cannot write to {path}")
    reader.tracing.file = path


@directive("RewriteLogLevel", Place.SERVER)
def _log_level(reader: Reader, draft: Draft, line: Directive) -> None:
    reader.tracing.level = whole_number(line.word("a number"), line, 0, 99)


@directive("LogLevel", Place.ANYWHERE & ~Place.HTACCESS)
def _trace_level(reader: Reader, draft: Draft, line: Directive) -> None:
    for word in line.words(1, None, "a level, such as rewrite:trace3"):
        found = _LOG_LEVEL(word)
        if found is None:
            raise Invalid(f"unknown log level {word}", "write it like rewrite:trace3")
        if found[1] in ("rewrite", "rewrite_module", "mod_rewrite.c") or (found[1] is None and found[2]):
            reader.tracing.level = int(found[2] or 0)


# The server


@directive("ServerName", Place.SERVER)
def _server_name(reader: Reader, draft: Draft, line: Directive) -> None:
    found = _SERVER_NAME(line.word("one host name"))
    if found is None:
        raise Invalid("ServerName takes a host name and an optional port", "wildcards belong in ServerAlias")
    draft.server.given |= {"name": to_bytes(found[1]).lower(), "port": int(found[2] or 0)}


@directive("ServerAlias", Place.VIRTUAL_HOST)
def _server_alias(reader: Reader, draft: Draft, line: Directive) -> None:
    draft.server.aliases += [name.lower() for name in line.words(1, None, "host names")]


@directive("ServerAdmin", Place.SERVER)
def _server_admin(reader: Reader, draft: Draft, line: Directive) -> None:
    draft.server.given["admin"] = to_bytes(line.word("one address"))


@directive("UseCanonicalName", Place.SERVER)
def _canonical_name(reader: Reader, draft: Draft, line: Directive) -> None:
    draft.server.given["use_canonical_name"] = line.choice("On", "Off", "DNS") != "off"


@directive("DocumentRoot", Place.SERVER)
def _document_root(reader: Reader, draft: Draft, line: Directive) -> None:
    root = os.path.abspath(line.folder / line.word("one folder"))
    if not os.path.isdir(root):
        reader.report.warn(line.origin, f"the document root {root} is not a folder")
    draft.server.given["root"] = os.fsencode(root).rstrip(b"/")


@directive("AccessFileName", Place.SERVER)
def _access_file_name(reader: Reader, draft: Draft, line: Directive) -> None:
    names = line.words(1, None, "file names")
    if any("/" in name or name in ("", ".", "..") for name in names):
        raise Invalid("AccessFileName takes names without a folder")
    draft.server.given["access_files"] = tuple(names)


@directive("AllowOverride AllowOverrideList", Place.ANYWHERE & ~Place.HTACCESS)
def _allow_override(reader: Reader, draft: Draft, line: Directive) -> None:
    some = [word.lower() for word in line.words(1, None, "None, All or kinds of directive")] != ["none"]
    if some or (line.key == "allowoverride" and draft.reads_access_files is None):
        draft.reads_access_files = some


@directive("AllowEncodedSlashes", Place.SERVER)
def _encoded_slashes(reader: Reader, draft: Draft, line: Directive) -> None:
    draft.server.given["encoded_slashes"] = EncodedSlashes(line.choice("On", "Off", "NoDecode"))


@directive("MergeSlashes", Place.SERVER)
def _merge_slashes(reader: Reader, draft: Draft, line: Directive) -> None:
    draft.server.given["merge_slashes"] = line.switch()


@directive("LimitInternalRecursion", Place.SERVER)
def _recursion(reader: Reader, draft: Draft, line: Directive) -> None:
    numbers = [whole_number(word, line, 1, 1000) for word in line.words(1, 2, "one or two numbers")]
    draft.server.given |= {"restarts": numbers[0], "look_ahead_depth": min(numbers[-1], 20)}


@directive("RegexDefaultOptions", Place.SERVER)
def _regex_options(reader: Reader, draft: Draft, line: Directive) -> None:
    given = line.words(1, None, "options")
    letters = set(reader.compiler.pattern_options if given[0].startswith(("+", "-")) else "")
    for word in given:
        letter = {**_REGEX_OPTIONS, "default": APACHE_OPTIONS}.get(word.lstrip("+-").lower())
        if letter is None:
            raise Invalid(f"unknown option {word}", did_you_mean(word, map(str.upper, _REGEX_OPTIONS)))
        letters = letters - set(letter) if word.startswith("-") else letters | set(letter)
    reader.compiler.pattern_options = "".join(sorted(letters))


# mod_dbd and mod_proxy


@directive("DBDriver", Place.SERVER)
def _database_driver(reader: Reader, draft: Draft, line: Directive) -> None:
    draft.server.connection.driver = line.choice(*DRIVERS)


@directive("DBDParams", Place.SERVER)
def _database_parameters(reader: Reader, draft: Draft, line: Directive) -> None:
    connection = draft.server.connection
    connection.parameters, connection.folder = line.word("one argument, in quotes"), line.folder


@directive("ProxyTimeout", Place.SERVER)
def _proxy_timeout(reader: Reader, draft: Draft, line: Directive) -> None:
    word = line.word("a number of seconds")
    if not re.fullmatch(r"[0-9]{1,9}(\.[0-9]+)?", word) or not float(word):
        raise Invalid("ProxyTimeout takes a number of seconds above zero")
    draft.server.given["proxy_timeout"] = float(word)


@directive("ProxyPreserveHost")
def _preserve_host(reader: Reader, draft: Draft, line: Directive) -> None:
    draft.preserve_host = line.switch()


@directive("ProxyPassReverse")
def _pass_reverse(reader: Reader, draft: Draft, line: Directive) -> None:
    given = [to_bytes(word) for word in line.words(1, 3, "a path and a URL") if word.lower() != "interpolate"]
    if len(given) == 1 and draft.place is Place.LOCATION and draft.location:
        given.insert(0, draft.location)
    if len(given) != 2:
        raise Invalid("ProxyPassReverse takes a path and a URL")
    draft.reverse.append((given[0], given[1]))


# mod_alias, mod_env and mod_setenvif


@directive("Redirect RedirectMatch RedirectPermanent RedirectTemp")
def _redirect(reader: Reader, draft: Draft, line: Directive) -> None:
    redirect = read_redirect(line, reader.compiler, in_section=draft.place in Place.SECTION)
    if redirect.source is None:
        draft.redirect_all = redirect
    else:
        draft.redirects.append(redirect)


@directive("SetEnv UnsetEnv PassEnv")
def _fixed_env(reader: Reader, draft: Draft, line: Directive) -> None:
    draft.fixed_env = draft.fixed_env or FixedEnv()
    draft.fixed_env.read(line)


@directive("SetEnvIf SetEnvIfNoCase SetEnvIfExpr BrowserMatch BrowserMatchNoCase")
def _env_rule(reader: Reader, draft: Draft, line: Directive) -> None:
    draft.env_rules.append(read_env_rule(line, reader.compiler))


# Access


@directive("Require", Place.SECTION)
def _require(reader: Reader, draft: Draft, line: Directive) -> None:
    add_requirement(draft, read_requirement(line, draft.methods, reader.compiler.pattern_options))


def add_requirement(draft: Draft, requirement: Requirement) -> None:
    if draft.requirement is None:
        draft.requirement = Requirement(requirement.origin)
    container = draft.container or draft.requirement
    if requirement.negated and not container.needs_all:
        raise Invalid("a negated requirement can let nobody in", "put it in <RequireAll>, beside Require all granted")
    container.children.append(requirement)


@directive("AuthMerging", Place.SECTION)
def _auth_merging(reader: Reader, draft: Draft, line: Directive) -> None:
    draft.auth_merging = line.choice("Off", "And", "Or")


@directive("Order Allow Deny Satisfy", Place.SECTION)
def _host_access(reader: Reader, draft: Draft, line: Directive) -> None:
    draft.host_access = draft.host_access or HostAccess(line.origin)
    draft.host_access.read(line, draft.methods)
