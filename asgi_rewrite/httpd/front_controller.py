"""The shortcut for the commonest .htaccess: whatever is not a file or a folder goes to one page.

It takes folders whose few rules have only -f and -d conditions, and either stop or rewrite to a fixed path.
Like `shortcut`, it gives up at the first doubt, and the full engine starts over.
"""

from __future__ import annotations

import functools
import stat
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from ..decision import Decision, lazy_info
from ..request.passes import Request, Site
from ..rules.condition import Condition
from ..rules.rule import Rule
from ..rules.traps import conditions_of
from ..syntax.template import Name
from .folders import Folders
from .layer import Layer, Rewriting
from .servers import Server
from .shortcut import LONGEST_PATH, plain_path

if TYPE_CHECKING:
    from starlette.types import Scope

_MOST_RULES = 6
_KINDS = {"-f": stat.S_IFREG, "-d": stat.S_IFDIR}
_NEITHER = 0
_ALL_KINDS = frozenset([*_KINDS.values(), _NEITHER])


class _Step(NamedTuple):
    kinds: frozenset[int]  # of file, for which the conditions hold
    prefix: bytes
    match: Callable[[bytes], Any]
    filename: bytes | None  # the result on disk; None for "-"
    path: bytes
    ends: bool


class FrontController:
    def __init__(self, site: Site, server: Server, folders: Folders) -> None:
        self._site, self._settings, self._folders = site, server.settings, folders
        self._steps = functools.lru_cache(maxsize=64)(functools.partial(_steps_of, root=server.settings.root))

    def decide(self, scope: Scope) -> Decision | None:
        sent = plain_path(scope)
        if sent is None or self._steps(self._folders.top().on_defaults) is None:
            return None
        path, rewritten, ended = sent, False, False
        while True:
            folder, filename, path_info, found = self._folders.find(path, unlikely=not rewritten)
            layer = folder.on_defaults
            steps = self._steps(layer)
            if steps is None or folder.fault is not None:
                return None
            prefix = (layer.rewriting and layer.rewriting.folder) or b""
            if ended or filename + b"/" == prefix:
                break
            kind = _NEITHER if found is None else stat.S_IFMT(found.st_mode)
            if kind not in _ALL_KINDS:
                return None
            subject = (filename + path_info).removeprefix(prefix)
            for step in steps:
                if kind in step.kinds and subject.startswith(step.prefix) and step.match(subject):
                    break
            else:
                break
            if step.filename is None or step.filename == filename:
                break
            if rewritten:
                return None
            path, rewritten, ended = step.path, True, step.ends
        info = lazy_info(scope, self._site, self._restarted if rewritten else self._untouched)
        return Decision(
            "pass" if path == sent else "rewrite", info, (), path.decode(), path, scope.get("query_string", b"")
        )

    def _untouched(self, request: Request) -> None:
        request.settings = self._settings

    def _restarted(self, request: Request) -> None:
        self._untouched(request)
        request.prefix_environment()


def _steps_of(layer: Layer, root: bytes) -> list[_Step] | None:
    rewriting = layer.rewriting
    if not layer.only_rewrites or rewriting is None or rewriting.has("allownoslash"):
        return None
    rules = rewriting.rules.rules if rewriting.engine else ()
    if len(rules) > _MOST_RULES:
        return None
    steps = [step for rule in rules if (step := _step(rule, rule is rules[-1], rewriting, root))]
    return steps if len(steps) == len(rules) else None


def _step(rule: Rule, is_last: bool, rewriting: Rewriting, root: bytes) -> _Step | None:
    flags, match, kinds = rule.flags, rule.pattern.quick_match(LONGEST_PATH), _kinds(conditions_of(rule))
    if match is None or kinds is None or rule.negated or rule.effects or not (flags.last or flags.end or is_last):
        return None
    if any((flags.redirect, flags.answers, flags.proxy, flags.pass_through, flags.chain, flags.next_round)):
        return None
    if rule.target is None:
        return _Step(kinds, rule.pattern.prefix, match, None, b"", flags.end)
    target, *more = rule.target.template.pieces or (b"",)
    folder = rewriting.folder
    if more or not isinstance(target, bytes) or rule.target.changes_query or flags.discard_path_info or not folder:
        return None
    filename = path = target
    if not target.startswith(b"/"):
        filename, path = folder + target, (rewriting.base or folder[len(root) :]).removesuffix(b"/") + b"/" + target
    doubtful = b":" in target or target.startswith(root) or not folder.startswith(root + b"/")
    if doubtful or plain_path({"raw_path": path, "path": path.decode("latin-1")}) is None:
        return None
    return _Step(kinds, rule.pattern.prefix, match, filename, path, flags.end)


def _kinds(conditions: Sequence[Condition]) -> frozenset[int] | None:
    holding, either = _ALL_KINDS, frozenset[int]()
    for condition in conditions:
        if condition.source not in _KINDS or condition.subject.pieces != (Name("REQUEST_FILENAME"),):
            return None
        own = frozenset([_KINDS[condition.source]])
        either |= _ALL_KINDS - own if condition.negated else own
        if not condition.or_next:
            holding, either = holding & either, frozenset()
    return holding
