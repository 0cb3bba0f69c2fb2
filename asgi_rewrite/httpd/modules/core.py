"""What Apache's core says about a server: its names, its root, and how it reads paths."""

from __future__ import annotations

import os
import re

from ...base.disk import name_on_disk
from ...base.problems import Invalid, did_you_mean
from ...base.urls import EncodedSlashes, to_bytes
from ...config.tree import Directive
from ...syntax.pcre.pattern import APACHE_OPTIONS
from ..draft import Draft, Place
from ..overrides import Overrides
from ..reader import Reader, Table, whole_number

TABLE = Table()
directive = TABLE.directive

_REGEX_OPTIONS = {"icase": "i", "dotall": "s", "dollar_endonly": "D", "extended": "x", "none": ""}
_SERVER_NAME = re.compile(r"(?:\w+://)?(\[[^\]]*\]|[^:/*?]+)(?::([0-9]{1,5}))?/?").fullmatch
_LOG_LEVEL = re.compile(r"(?:(\S+):)?(?:trace([1-8])|emerg|alert|crit|error|warn|notice|info|debug)", re.I).fullmatch


@directive("LogLevel", Place.ANYWHERE & ~Place.HTACCESS)
def _trace_level(reader: Reader, draft: Draft, line: Directive) -> None:
    for word in line.words(1, None, "a level, such as rewrite:trace3"):
        found = _LOG_LEVEL(word)
        if found is None:
            raise Invalid(f"unknown log level {word}", "write it like rewrite:trace3")
        if found[1] in ("rewrite", "rewrite_module", "mod_rewrite.c") or (found[1] is None and found[2]):
            reader.tracing.level = int(found[2] or 0)


@directive("ServerName", Place.SERVER)
def _server_name(reader: Reader, draft: Draft, line: Directive) -> None:
    name = line.word("one host name")
    found = _SERVER_NAME(name)
    if found is None:
        raise Invalid("ServerName takes a host name and an optional port", "wildcards belong in ServerAlias")
    draft.server.given |= {"name": to_bytes(found[1]).lower(), "port": int(found[2] or 0)}
    if reader.report.modules:
        # Apache knows a URL for its own only if the port is written here.
        scheme = b"https" if name.lower().startswith("https://") else b""
        draft.server.given |= {"scheme": scheme, "keeps_own_urls": bool(found[2])}


@directive("ServerAlias", Place.VIRTUAL_HOST)
def _server_alias(reader: Reader, draft: Draft, line: Directive) -> None:
    draft.server.aliases += [name.lower() for name in line.words(0, None, "host names")]


@directive("ServerAdmin", Place.SERVER)
def _server_admin(reader: Reader, draft: Draft, line: Directive) -> None:
    draft.server.given["admin"] = to_bytes(line.word("one address"))


@directive("UseCanonicalName", Place.SERVER)
def _canonical_name(reader: Reader, draft: Draft, line: Directive) -> None:
    draft.server.given["use_canonical_name"] = line.choice("On", "Off", "DNS") != "off"


@directive("DocumentRoot", Place.SERVER)
def _document_root(reader: Reader, draft: Draft, line: Directive) -> None:
    root = os.path.abspath(line.path(line.word("one folder")))
    if not (draft.server.root_is_replaced or os.path.isdir(root)):
        reader.report.warn(line.origin, f"the document root {root} is not a folder", name="missing-root")
    draft.server.given["root"] = name_on_disk(root)


@directive("AccessFileName", Place.SERVER)
def _access_file_name(reader: Reader, draft: Draft, line: Directive) -> None:
    names = line.words(1, None, "file names")
    if any("/" in name or name in ("", ".", "..") for name in names):
        raise Invalid("AccessFileName takes names without a folder")
    draft.server.given["access_files"] = tuple(names)


@directive("AllowOverride AllowOverrideList", Place.ANYWHERE & ~Place.HTACCESS)
def _allow_override(reader: Reader, draft: Draft, line: Directive) -> None:
    some = [word.lower() for word in line.words(1, None, "None, All or kinds of directive")] != ["none"]
    if some or line.key == "allowoverride":
        overrides = draft.part(Overrides)
        overrides.reads = overrides.reads or some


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
