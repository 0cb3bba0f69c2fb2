"""The sections of Apache's core, and what each does with its body."""

from __future__ import annotations

import re

from ...base.disk import name_on_disk
from ...base.problems import Invalid
from ...base.urls import single_slashes, to_bytes, to_text
from ...config.tree import Directive
from ...syntax.wildcard import has_wildcard, wildcard
from ..draft import Draft, Methods, Place, ServerDraft
from ..layer import Branch, Layer
from ..reader import Reader, Table
from ..sections import Section

TABLE = Table()
section = TABLE.directive

_ADDRESS = re.compile(r"\[?(.*?)\]?(?::(\*|[0-9]{1,5}))?").fullmatch


def _body(reader: Reader, outer: Draft, block: Directive, place: Place, name: bytes) -> Layer:
    """Apache takes any section's argument for its folder, so only <Directory> has a prefix to strip."""
    draft = Draft(place, outer.server, name.rstrip(b"/") + b"/", name, outer.in_htaccess)
    reader.read(block.children or (), draft)
    return reader.finish(draft)


def _named(reader: Reader, draft: Draft, block: Directive, place: Place) -> Section:
    given = block.words(1, 2, "one name or pattern")
    is_regex = block.key.endswith("match") or (len(given) == 2 and given[0] == "~")
    if len(given) == 2 and given[0] != "~":
        raise Invalid(f"{block.title} takes one name or pattern", "a name with spaces needs quotes")
    name, pattern = given[-1], None
    if is_regex:
        pattern = reader.compiler.pattern(name)
    else:
        if place is Place.DIRECTORY:
            name = to_text(name_on_disk(block.path(name))) + "/"
        if has_wildcard(name):
            pattern = wildcard(name, stops_at_slash=True)
    spelt = single_slashes(to_bytes(name))
    return Section(block.origin, _body(reader, draft, block, place, spelt), spelt, pattern, is_regex)


@section("<Directory <DirectoryMatch", Place.SERVER)
def _directory(reader: Reader, draft: Draft, block: Directive) -> None:
    draft.server.directories.append(_named(reader, draft, block, Place.DIRECTORY))


@section("<Location <LocationMatch", Place.SERVER)
def _location(reader: Reader, draft: Draft, block: Directive) -> None:
    draft.server.locations.append(_named(reader, draft, block, Place.LOCATION))


@section("<Files <FilesMatch", Place.ANYWHERE & ~Place.LOCATION, "All")
def _files(reader: Reader, draft: Draft, block: Directive) -> None:
    if draft.place in Place.BRANCH | Place.FILES:
        reader.report.warn(
            block.origin,
            f"{block.title} has no effect in here, as in Apache",
            "make it the outer section",
            name="no-effect",
        )
    draft.files.append(_named(reader, draft, block, Place.FILES))


@section("<If <ElseIf <Else", override="All")
def _branch(reader: Reader, draft: Draft, block: Directive) -> None:
    follows, expression = block.key != "<if", None
    if block.key == "<else":
        block.words(0, 0, "no argument")
    else:
        expression = reader.compiler.expression(block.word("one expression, in quotes"))
    layer = _body(reader, draft, block, Place.BRANCH, b"*If")
    if follows and not (draft.branches and draft.branches[-1].expression):
        raise Invalid(f"{block.title} follows no <If>")
    draft.branches.append(Branch(block.origin, layer, expression, follows))


@section("<Limit <LimitExcept", Place.SECTION, "Limit AuthConfig")
def _limit(reader: Reader, draft: Draft, block: Directive) -> None:
    outer = draft.methods
    draft.methods = Methods.of(block.words(1, None, "methods"), inverted=block.key == "<limitexcept").within(outer)
    reader.read(block.children or (), draft)
    draft.methods = outer


@section("<VirtualHost", Place.MAIN)
def _virtual_host(reader: Reader, draft: Draft, block: Directive) -> None:
    host = Draft(Place.VIRTUAL_HOST, ServerDraft(block.origin, given={"scheme": b""}))  # it is not inherited
    for word in block.words(1, None, "addresses, such as *:80"):
        found = _ADDRESS(word)
        address, port = (found[1], found[2]) if found else (word, None)
        host.server.addresses.append(("*" if address == "_default_" else address, int((port or "0").replace("*", "0"))))
    reader.read(block.children or (), host)
    reader.virtual_hosts.append(host)
