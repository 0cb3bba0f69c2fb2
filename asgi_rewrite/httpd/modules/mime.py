"""mod_mime, with the core's ForceType and AddDefaultCharset: what a file's name says about its content."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from ...base.media_types import extensions, stock_type, stock_types
from ...base.problems import Invalid, Origin
from ...base.recent import Recent
from ...base.urls import has_control, to_bytes
from ...config.text import lines_of, read_source
from ...config.tree import Directive
from ...request.passes import Pass
from ...request.response import Response, distinct, values
from ..draft import Draft, Place
from ..layer import Hook, Layer, Part, Stage, either
from ..reader import Reader, Table
from .path_info import PathInfo

TABLE = Table()

_TYPE = b"content-type"
_ERROR_PAGE = b"text/html; charset=iso-8859-1"  # Apache's own, which is what lines are written for
_MEDIA_TYPE = re.compile(rb"\s*([^\s/;]+/[^\s;]+)\s*(;.*)?", re.DOTALL).fullmatch
_PARAMETER = re.compile(rb';\s*([^\s=;]+)\s*=\s*("(?:\\.|[^"\\])*"|[^\s;]+)')
_MOST_REMEMBERED = 512  # the client chooses the names


class Said(NamedTuple):
    value: bytes
    origin: Origin


class Content(NamedTuple):
    type: bytes = b""
    typed_by: Origin | None = None  # None if the type is the stock one
    encoding: Said | None = None
    language: Said | None = None


@dataclass(slots=True, eq=False)
class Extensions(Part):
    said: dict[tuple[str, bytes], Said] = field(default_factory=dict)  # by kind and extension
    removed: set[tuple[str, bytes]] = field(default_factory=set)
    language: Said | None = None
    listed: dict[bytes, Said] = field(default_factory=dict)  # the types in the file of TypesConfig
    _known: Recent[bytes, Content] = field(default_factory=lambda: Recent(_MOST_REMEMBERED))

    def under(self, parent: Extensions) -> Extensions:
        """As in Apache, a removal takes effect at the first merge, and is then forgotten."""
        said = {key: value for key, value in (parent.said | self.said).items() if key not in self.removed}
        return Extensions(said, language=either(self.language, parent.language), listed=self.listed or parent.listed)

    def hooks(self, layer: Layer) -> Iterable[Hook]:
        if layer.get(Defaults) is None and (self.said or self.language or self.listed):
            yield from _HOOKS

    def content_of(self, name: bytes) -> Content:
        ending = name.rpartition(b"/")[2].lstrip(b".").partition(b".")[2]
        return self._known.get(ending) or self._known.keep(ending, self._work_out(extensions(name)))

    def _work_out(self, endings: list[bytes]) -> Content:
        media_type, origin = b"", None
        for ending in endings:
            if said := self.said.get(("type", ending)) or self.listed.get(ending):
                media_type, origin = said.value or media_type, said.origin
            elif ending in stock_types():
                media_type, origin = stock_types()[ending], None
        charsets, encodings, languages = (
            [self.said[kind, ending] for ending in endings if (kind, ending) in self.said]
            for kind in ("charset", "encoding", "language")
        )
        if charsets and media_type:
            origin = charsets[-1].origin
        media_type = _respelt(media_type, charsets[-1].value if charsets else None)
        return Content(media_type, origin, _joined(encodings, b", "), _joined(languages, b",") or self.language)


def _joined(listed: list[Said], comma: bytes) -> Said | None:
    return Said(comma.join(said.value for said in listed), listed[-1].origin) if listed else None


def _respelt(media_type: bytes, charset: bytes | None) -> bytes:
    found = _MEDIA_TYPE(media_type)
    if found is None:
        return media_type
    parameters = dict(_PARAMETER.findall(found[2] or b"")) | ({b"charset": charset} if charset else {})
    return found[1] + b"".join(b"; %b=%b" % pair for pair in parameters.items())


@dataclass(slots=True, eq=False)
class Defaults(Part):
    """An empty value turns the parent's off."""

    type: Said | None = None
    charset: Said | None = None

    def under(self, parent: Defaults) -> Defaults:
        return Defaults(either(self.type, parent.type), either(self.charset, parent.charset))

    def hooks(self, layer: Layer) -> Iterable[Hook]:
        return _HOOKS


def _content(request: Pass) -> Content:
    name = request.filename.partition(b"?")[0] if request.proxied else request.filename
    # An application may keep its files elsewhere than under the root.
    if request.path_info and request.outcome.author == "file" and not request.kept(PathInfo):
        name += request.path_info
    by_name, defaults = Extensions.of(request), Defaults.of(request)
    content = by_name.content_of(name) if by_name else Content(stock_type(name) or b"")
    if request.folder_at is request.path and request.outcome.author != "file":
        content = Content(b"httpd/unix-directory")
    if defaults and defaults.type and defaults.type.value:
        return content._replace(type=defaults.type.value, typed_by=defaults.type.origin)
    return content


def type_of_request(request: Pass) -> bytes:
    """That of its file, once sections are merged."""
    return request.outcome.content_type or _content(request).type


def type_of_response(request: Pass, response: Response) -> bytes:
    """Also for a 304, which does not say it."""
    if response.content_type is not None:
        return response.content_type
    if response.author == "own":
        return b"" if response.status in (204, 304) else _ERROR_PAGE
    if response.status == 304 or response.has_parts():
        return type_of_request(request)
    return response.get(_TYPE) or b""


def current_type(request: Pass) -> bytes:
    """%{CONTENT_TYPE}. The rules of a folder are the first to find it set, and do not see [T]."""
    if request.response is not None:
        return type_of_response(request, request.response)
    return b"" if request.folder is None else _content(request).type


VARIABLES = {"CONTENT_TYPE": current_type}


def _write(request: Pass, response: Response, name: bytes, value: bytes, origin: Origin) -> None:
    if request.trace is not None:
        request.trace.header(request, origin, name, values(response.headers, name), [value] if value else [])
    if value:
        response.set(name, value)
    else:
        response.unset(name)


def _set_type(request: Pass, response: Response) -> None:
    if response.author != "file" or response.status == 304 or request.outcome.content_type or response.has_parts():
        return
    content, defaults = _content(request), Defaults.of(request)
    if content.typed_by is not None:
        _write(request, response, _TYPE, content.type, content.typed_by)
    elif content.type and defaults and defaults.charset and defaults.charset.value and _is_text(content.type):
        response.set(_TYPE, content.type)  # without the charset that StaticFiles guesses


def _is_text(media_type: bytes) -> bool:
    return b"text/html" in media_type or b"text/plain" in media_type


def _finish(request: Pass, response: Response) -> None:
    """Apache writes these last, over what Header lines said."""
    if response.status in (204, 304):
        return
    defaults = Defaults.of(request)
    if defaults and defaults.charset and defaults.charset.value:
        media_type = response.get(_TYPE) or b""
        if _is_text(media_type.lower()) and b"charset=" not in media_type.lower():
            charset, origin = defaults.charset
            _write(request, response, _TYPE, media_type + b"; charset=" + charset, origin)
    if response.author in ("file", "upstream"):
        _, _, encoding, language = _content(request)
        if encoding:
            _write(request, response, b"content-encoding", *encoding)
        if language:
            others = distinct(values(response.headers, b"content-language")[:1])  # Apache drops a second such header
            own = language.value.lower().split(b",")
            languages = b",".join([language.value, *(other for other in others if other.lower() not in own)])
            _write(request, response, b"content-language", languages, language.origin)


_HOOKS = (Hook(Stage.FILTER, 10, _set_type, for_routes=False), Hook(Stage.FILTER, 40, _finish, for_routes=False))


def _said(word: str, line: Directive) -> Said:
    value = to_bytes(word).strip()
    if not value or has_control(value):
        raise Invalid(f"{line.name} needs a value that a header can hold", "write it out, without control bytes")
    return Said(value, line.origin)


def _endings(given: list[str]) -> list[bytes]:
    return [to_bytes(word).lower().removeprefix(b".") for word in given if word]


@TABLE.directive("AddType AddCharset AddEncoding AddLanguage")
def _add(reader: Reader, draft: Draft, line: Directive) -> None:
    kind = line.key.removeprefix("add")
    value, *given = line.words(2, None, f"one {kind}, and then extensions")
    said = _said(value.lower(), line)
    draft.part(Extensions).said |= {(kind, ending): said for ending in _endings(given)}


@TABLE.directive("RemoveType RemoveCharset RemoveEncoding RemoveLanguage")
def _remove(reader: Reader, draft: Draft, line: Directive) -> None:
    kind, part = line.key.removeprefix("remove"), draft.part(Extensions)
    keys = [(kind, ending) for ending in _endings(line.words(1, None, "extensions"))]
    if kind == "type":  # which hides the stock type too
        part.said |= dict.fromkeys(keys, Said(b"", line.origin))
    else:
        part.removed.update(keys)


@TABLE.directive("TypesConfig", Place.SERVER)
def _types_file(reader: Reader, draft: Draft, line: Directive) -> None:
    path = line.path(line.word("one file name"))
    reader.report.watch(path)
    try:
        source = read_source(path)
    except Invalid as problem:  # stock configurations name a file that a small container lacks
        message = f"only common extensions have a type, since {path} is not read: {problem.message}"
        reader.report.warn(line.origin, message, "copy the file here, or delete the line", name="cannot-run")
        return
    listed = draft.part(Extensions).listed = {}
    for row in lines_of(source):
        media_type, *endings = to_bytes(row.text).split()
        if has_control(media_type):
            reader.report.error(row, Invalid("the type holds a control byte", "is this a list of types?"))
        listed.update(dict.fromkeys(map(bytes.lower, endings), Said(media_type, line.origin)))


@TABLE.directive("DefaultLanguage")
def _default_language(reader: Reader, draft: Draft, line: Directive) -> None:
    draft.part(Extensions).language = _said(line.word("one language"), line)


@TABLE.directive("ForceType")
def _force_type(reader: Reader, draft: Draft, line: Directive) -> None:
    said = _said(line.word("one type, or None").lower(), line)
    draft.part(Defaults).type = said._replace(value=b"") if said.value == b"none" else said


@TABLE.directive("AddDefaultCharset")
def _default_charset(reader: Reader, draft: Draft, line: Directive) -> None:
    said = _said(line.word("On, Off or one charset"), line)
    charset = {b"on": b"iso-8859-1", b"off": b""}.get(said.value.lower(), said.value)
    draft.part(Defaults).charset = said._replace(value=charset)
