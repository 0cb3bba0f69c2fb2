"""mod_rewrite: its directives, how folders inherit rules, and the two points of a pass at which rules run."""

from __future__ import annotations

import os
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from ...base.interrupts import Refusal
from ...base.problems import Invalid, Origin, did_you_mean
from ...base.urls import VISIBLE, is_plain, to_bytes
from ...config.tree import Directive
from ...maps.dbd import DRIVERS
from ...maps.handle import MapHandle
from ...request.outcome import Outcome
from ...request.passes import Aliased, Pass
from ...rules.condition import Condition
from ...rules.program import Program
from ...rules.rule import Rule
from .. import results
from ..draft import Draft, Place
from ..layer import Hook, Layer, Part, Stage, either
from ..reader import Reader, Table, whole_number

TABLE = Table()
directive = TABLE.directive

NO_RULES = Program()
_OPTIONS = (
    "Inherit InheritBefore InheritDown InheritDownBefore IgnoreInherit AllowNoSlash AllowAnyURI MergeBase"
    " IgnoreContextInfo LegacyPrefixDocRoot UnsafePrefixStat LongURLOptimization"
).split()


@dataclass(slots=True, eq=False)
class Rewriting(Part):
    """Any Rewrite* line makes one, and so hides the parent's rules."""

    engine: bool | None = None
    options: frozenset[str] | None = None  # in lower case
    base: bytes | None = None
    folder: bytes | None = None  # with a final slash; None in server context
    listed: list[Rule] = field(default_factory=list)  # its own
    waiting: list[Condition] = field(default_factory=list)  # for their rule
    rules: Program = NO_RULES  # inherited ones too
    maps: dict[str, MapHandle] = field(default_factory=dict)
    in_own_order: bool = False  # a dialect runs the rules itself

    def has(self, option: str) -> bool:
        return self.options is not None and option in self.options

    def seal(self) -> None:
        self.rules = Program(self.listed) if self.listed else NO_RULES

    def lines(self) -> Iterable[Origin]:
        return [rule.origin for rule in self.listed]

    def under(self, parent: Rewriting) -> Rewriting:
        own = replace(self, engine=either(self.engine, parent.engine), options=either(self.options, parent.options))
        if own.has("mergebase"):
            own.base = either(self.base, parent.base)
        heeds_parent = not own.has("ignoreinherit")
        if own.has("inherit") or (heeds_parent and parent.has("inheritdown")):
            own.rules, own.maps = self.rules.followed_by(parent.rules), {**parent.maps, **self.maps}
        elif own.has("inheritbefore") or (heeds_parent and parent.has("inheritdownbefore")):
            own.rules, own.maps = parent.rules.followed_by(self.rules), {**self.maps, **parent.maps}
        return own

    def hooks(self, layer: Layer) -> Iterable[Hook]:
        if self.engine and self.folder is not None and self.rules.entries and not self.in_own_order:
            yield Hook(Stage.FIX_UP, 20, _FolderRules(self, self.folder).run)


class _FolderRules:
    __slots__ = ("_base", "_folder", "_ignores_alias", "_passed_over", "_rules", "_targets")

    def __init__(self, rewriting: Rewriting, folder: bytes) -> None:
        self._rules, self._folder, self._base = rewriting.rules, folder, rewriting.base
        self._passed_over = None if rewriting.has("allownoslash") else folder[:-1]  # its own name, with no slash
        self._ignores_alias = rewriting.has("ignorecontextinfo")
        self._targets: dict[object, bytes] = {}  # by rule, where that gives every request the same URL

    def run(self, request: Pass) -> Outcome | None:
        filename, path_info, old_query = request.filename, request.path_info, request.query
        if request.ended or filename == self._passed_over:
            return None
        if request.last_line is not None:
            request.last_change = request.last_line = None
            request.passed_through = False
        request.folder = self._folder
        request.subject = (filename + path_info).removeprefix(self._folder)
        run = self._rules.run
        run(request)
        if request.last_line is None:
            return None
        if request.status or request.passed_through or (request.query and request.query.strip(VISIBLE)):
            if answer := results.immediate_answer(request, old_query, self._base):
                return answer
            if request.passed_through:
                _check_pass_through(request)  # beyond that, [PT] in a folder is just [L]
            if request.proxied:
                return None
        if request.filename != filename:
            request.next_target = request.plain = self._targets.get(request.last_change)
            if request.next_target is None:
                self._aim_restart(request)
        elif request.path_info != path_info:
            request.path = request.current_path()
        return None

    def _aim_restart(self, request: Pass) -> None:
        name, rule = request.filename, request.last_change
        is_aliased = request.notes is not None and Aliased in request.notes
        if is_aliased and self._ignores_alias:
            request.keep(Aliased, request.kept(Aliased)._replace(prefix=b""))
        target = request.next_target = _next_target(request, self._base)
        request.plain = target if is_plain(target) else None
        is_fixed = isinstance(rule, Rule) and rule.target is not None and rule.target.is_fixed and not is_aliased
        # What a name under the root means can depend on who spelt the root.
        if request.plain and is_fixed and (request.names_file or request.without_root(name) is name):
            self._targets[rule] = target


@dataclass(slots=True, eq=False)
class ServerRules(Part):
    rewriting: Rewriting

    def hooks(self, layer: Layer) -> Iterable[Hook]:
        in_force = layer.get(Rewriting)  # a <Location> can turn the engine off
        if in_force is None or in_force.engine is not False:
            yield Hook(Stage.TRANSLATE, 10, self._run)

    def _run(self, request: Pass) -> Outcome | None:
        path, old_query = request.path, request.query
        if not request.restarts:
            request.outcome.script_url = path
        elif request.ended:
            return None
        else:
            request.outcome.script_url = request.env(b"REDIRECT_SCRIPT_URL") or path
        request.filename = request.subject = path
        run = self.rewriting.rules.run
        run(request)
        if request.last_line is None:
            return None
        if request.status or request.passed_through or (request.query and request.query.strip(VISIBLE)):
            if answer := results.immediate_answer(request, old_query):
                return answer
            if request.passed_through:
                _check_pass_through(request)
                request.uri = request.path = request.filename
                request.proxied = False
                return None
            if request.proxied:
                request.ended = True
                return None
        request.path = request.url_path(request.filename) if request.settings.root else request.filename
        return None


def is_translated(request: Pass) -> bool:
    """Whether a server rule has settled where the request goes, so that Redirect, Alias and ProxyPass keep out."""
    return request.proxied or (request.last_change is not None and not request.passed_through)


def _next_target(request: Pass, base: bytes | None) -> bytes:
    name = request.filename
    if name[:1] != b"/":
        raise Refusal(400, "a relative substitution has no folder here; start it with /", request.last_line)
    if base is not None and name.startswith(request.folder or b"/"):
        return results.rebased(request, name, base)
    path = request.url_path(name)
    if base is not None and path != name:
        if path[1:2] in (b"", b"/"):  # Apache strips the root with its slash, and that may still leave a path
            return path[1:] or b"/"
        reason = "under RewriteBase, a file name outside the folder has no URL; drop %{DOCUMENT_ROOT}"
        raise Refusal(400, reason, request.last_line)
    return path


def _check_pass_through(request: Pass) -> None:
    if not request.filename.startswith(b"/"):
        raise Refusal(400, "[PT] needs a path, but the rule made a URL", request.last_line)


def rewriting_in(draft: Draft) -> Rewriting:
    rewriting = draft.part(Rewriting)
    rewriting.folder = draft.folder
    return rewriting


@directive("RewriteEngine")
def _engine(reader: Reader, draft: Draft, line: Directive) -> None:
    rewriting_in(draft).engine = line.switch()


@directive("RewriteCond")
def _condition(reader: Reader, draft: Draft, line: Directive) -> None:
    rewriting_in(draft).waiting.append(reader.compiler.condition(line.origin, line.arguments))


@directive("RewriteRule")
def _rule(reader: Reader, draft: Draft, line: Directive) -> None:
    rewriting = rewriting_in(draft)
    conditions, rewriting.waiting = rewriting.waiting, []
    rewriting.listed.append(reader.compiler.rule(line.origin, line.arguments, conditions))


@directive("RewriteBase", Place.SECTION)
def _base(reader: Reader, draft: Draft, line: Directive) -> None:
    base = line.word("one URL path")
    if not base.startswith("/"):
        raise Invalid("RewriteBase takes a path that starts with /")
    rewriting_in(draft).base = to_bytes(base)


@directive("RewriteOptions")
def _options(reader: Reader, draft: Draft, line: Directive) -> None:
    given = [word for word in line.words(1, None, "options") if not word.lower().startswith("maxredirects=")]
    for word in given:
        if word.lower() not in map(str.lower, _OPTIONS):
            raise Invalid(f"unknown option {word}", did_you_mean(word, _OPTIONS))
    rewriting = rewriting_in(draft)
    rewriting.options = (rewriting.options or frozenset()) | {word.lower() for word in given}


@directive("RewriteMap", Place.SERVER)
def _map(reader: Reader, draft: Draft, line: Directive) -> None:
    rewriting_in(draft)
    draft.server.declared_maps[line.words(2, None, "a name and a source, such as txt:pages.txt")[0]] = line


@directive("DBDriver", Place.SERVER)
def _database_driver(reader: Reader, draft: Draft, line: Directive) -> None:
    draft.server.connection.driver = line.choice(*DRIVERS)


@directive("DBDParams", Place.SERVER)
def _database_parameters(reader: Reader, draft: Draft, line: Directive) -> None:
    connection = draft.server.connection
    connection.parameters, connection.find = line.word("one argument, in quotes"), line.path


@directive("RewriteLock")
def _lock(reader: Reader, draft: Draft, line: Directive) -> None:
    line.word("one file name")  # map programs need no lock file here


@directive("RewriteLog", Place.SERVER)
def _log(reader: Reader, draft: Draft, line: Directive) -> None:
    name = line.word("one file name")
    if name.startswith("|"):
        reader.report.warn(
            line.origin,
            "RewriteLog starts no program",
            "its lines go to the logger asgi_rewrite.trace",
            name="no-effect",
        )
        return
    path = line.path(name).absolute()
    if os.path.isdir(path) or not os.access(path if os.path.exists(path) else path.parent, os.W_OK):
        raise Invalid(f"cannot write to {path}")
    reader.tracing.file = path


@directive("RewriteLogLevel", Place.SERVER)
def _log_level(reader: Reader, draft: Draft, line: Directive) -> None:
    reader.tracing.level = whole_number(line.word("a number"), line, 0, 99)
