"""mod_dir: a folder's index page and its final slash, and the page for every path that is missing."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from stat import S_IFREG
from typing import Generic, NamedTuple, TypeVar

from ...base.interrupts import Refusal
from ...base.problems import Invalid, Origin
from ...base.urls import SLASH, atoi, escape_path, to_bytes, to_text
from ...config.tree import Directive
from ...request.answers import respond
from ...request.host_names import base_url
from ...request.outcome import Outcome
from ...request.passes import Pass
from ...request.takers import taker_of
from ...rules.flags import STATUS_WORDS
from ..draft import Draft
from ..layer import Hook, Layer, Part, Stage
from ..reader import Reader, Table
from ..scripts import Scripts

TABLE = Table()

T = TypeVar("T")


class _Said(NamedTuple, Generic[T]):
    value: T
    origin: Origin | None = None


_STOCK_NAMES = _Said[tuple[bytes, ...]]((b"index.html",))


@dataclass(slots=True, eq=False)
class Indexing(Part):
    names: _Said[tuple[bytes, ...]] | None = None
    fallback: _Said[bytes] | None = None  # empty if it is disabled
    adds_slash: _Said[bool] | None = None
    redirect: _Said[int] | None = None
    checks_handler: _Said[bool] | None = None

    def under(self, parent: Indexing) -> Indexing:
        return Indexing(*(getattr(self, name) or getattr(parent, name) for name in self.__match_args__))

    def lines(self) -> Iterable[Origin]:
        return [said.origin for said in (self.names, self.fallback) if said and said.value and said.origin]

    def hooks(self, layer: Layer) -> Iterable[Hook]:
        yield Hook(Stage.FIX_UP, 50, _folder_or_missing if self.fallback and self.fallback.value else _folder)


def _folder(request: Pass) -> Outcome | None:
    return _in_folder(request, request.layer.parts[Indexing]) if request.folder_at is request.path else None


def _folder_or_missing(request: Pass) -> Outcome | None:
    if request.folder_at is request.path:
        return _in_folder(request, request.layer.parts[Indexing])
    if request.next_target is not None or request.proxied or _is_there(request) or _has_handler(request):
        return None
    taker = taker_of(request)
    if taker.route or taker.has_file() or (request.deepest is None and not taker.is_known):
        return None
    name, origin = request.layer.parts[Indexing].fallback
    page = _look_at(request, name, origin)
    if page.status == 200 and (_is_page(page) or (taker := taker_of(page)).route or taker.has_file()):
        return _go_on_as(page, request, origin)
    return None if page.status in (200, 404) else _fail_as(page, request, origin)


def _in_folder(request: Pass, indexing: Indexing) -> Outcome | None:
    lacks_slash = not request.uri or request.uri[-1] != SLASH  # a look-ahead at a file may have no URL
    if request.next_target is not None and not lacks_slash:
        return None
    if not request.proxied and taker_of(request).route:
        return None
    if lacks_slash:
        if indexing.adds_slash and not indexing.adds_slash.value:
            return None
        request.last_line = None  # no rule gives this answer
        _note(request, "this is a folder, so its URL gets a final slash", None)
        return respond(request, 301, _url(request, request.uri + b"/") + _query(request))
    if indexing.checks_handler and indexing.checks_handler.value and (request.proxied or _has_handler(request)):
        return None
    (names, origin), refused = indexing.names or _STOCK_NAMES, None
    for name in names:
        page = _look_at(request, name, origin)
        if page.status == 200:
            # A route such as /{name} would take any name, so it must have this very one.
            if not (_is_page(page) or ((route := taker_of(page).route) and "{" not in route)):
                continue
            if indexing.redirect and indexing.redirect.value:
                request.last_line = indexing.redirect.origin
                return respond(request, indexing.redirect.value, _url(request, page.uri))
            return _go_on_as(page, request, origin)
        if 300 <= page.status < 400:
            return _fail_as(page, request, origin)
        refused = refused if page.status == 404 else page
    return _fail_as(refused, request, origin) if refused else None


def _has_handler(request: Pass) -> bool:
    scripts = Scripts.of(request)
    return bool(request.outcome.handler or (scripts and scripts.takes_all))


def _is_there(request: Pass) -> bool:
    name = request.filename
    return request.deepest is not None and bool(request.kind if request.probed == name else request.probe(name))


def _is_page(page: Pass) -> bool:
    if page.proxied or page.deepest is None:
        return page.proxied
    name = page.filename if page.next_target is None else page.file_name()
    return (page.kind if page.probed == name else page.probe(name)) == S_IFREG


def _look_at(request: Pass, name: bytes, origin: Origin | None) -> Pass:
    if request.trace is not None:
        _note(request, f"{origin.text if origin else 'DirectoryIndex index.html'} tries {to_text(name)}", origin)
    return request.site.look_ahead(request, name + _query(request), is_file=False)


def _go_on_as(page: Pass, request: Pass, origin: Origin | None) -> Outcome | None:
    """Apache's fast redirect: the request becomes its look-ahead, with no new pass."""
    if origin is not None:
        request.outcome.applied += (origin,)
    request.become(page)
    if page.next_target is not None:
        return None
    assert isinstance(page.layer, Layer)
    return page.layer.after_index(request) or request.outcome


def _fail_as(page: Pass, request: Pass, origin: Origin | None) -> Outcome:
    if page.outcome.action != "respond":
        reason = page.refusal.reason if page.refusal else "it is missing too, so the search for it never ends"
        reason = reason if request.parent else f"its page {to_text(page.target)} fails: {reason}"
        raise Refusal(page.status, reason, (page.refusal and page.refusal.origin) or origin)
    request.outcome, request.last_line = page.outcome.after(request.outcome), page.last_line
    return request.outcome


def _url(request: Pass, path: bytes) -> bytes:
    return base_url(request.client, request.settings) + request.client.prefix + escape_path(path)


def _query(request: Pass) -> bytes:
    return b"" if request.query is None else b"?" + request.query


def _note(request: Pass, text: str, origin: Origin | None) -> None:
    if request.trace is not None:
        request.trace.note(request, text, origin)


@TABLE.directive("DirectoryIndex", override="Indexes")
def _index(reader: Reader, draft: Draft, line: Directive) -> None:
    part, names = draft.part(Indexing), tuple(map(to_bytes, line.words(0, None, "file names")))
    if [name.lower() for name in names] == [b"disabled"]:
        part.names = _Said((), line.origin)
    elif part.names and part.names.value:
        part.names = _Said(part.names.value + names, part.names.origin)
    else:
        part.names = _Said(names, line.origin)


@TABLE.directive("FallbackResource", override="Indexes")
def _fallback(reader: Reader, draft: Draft, line: Directive) -> None:
    name = line.word("one URL path, or disabled")
    draft.part(Indexing).fallback = _Said(b"" if name.lower() == "disabled" else to_bytes(name), line.origin)


@TABLE.directive("DirectorySlash", override="Indexes")
def _slash(reader: Reader, draft: Draft, line: Directive) -> None:
    draft.part(Indexing).adds_slash = _Said(line.switch(), line.origin)


@TABLE.directive("DirectoryCheckHandler", override="Indexes")
def _check_handler(reader: Reader, draft: Draft, line: Directive) -> None:
    draft.part(Indexing).checks_handler = _Said(line.switch(), line.origin)


@TABLE.directive("DirectoryIndexRedirect", override="Indexes")
def _index_redirect(reader: Reader, draft: Draft, line: Directive) -> None:
    usage = "On, Off, permanent, temp, seeother or a status from 300 to 399"
    word = line.word(usage).lower()
    status = {**STATUS_WORDS, "on": 302, "off": 0}.get(word, atoi(to_bytes(word)))
    if word != "off" and not 300 <= status < 400:
        raise Invalid(f"{line.name} takes {usage}, not {word}")
    draft.part(Indexing).redirect = _Said(status, line.origin)
