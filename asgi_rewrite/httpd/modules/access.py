"""Access control: Require and its containers, and how they combine with Order, Allow and Deny."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from enum import Enum
from typing import Literal, Protocol

from ...base.problems import Invalid, Origin, nearest
from ...base.urls import to_bytes
from ...config import foreign, words
from ...config.tree import Directive
from ...request.outcome import Outcome
from ...request.passes import Pass
from ...rules.compiler import Compiler
from ...syntax.network import LOOPBACK, Networks, looks_like_address
from ..draft import Draft, Methods, Place
from ..layer import Hook, Layer, Part, Stage, either
from ..reader import Reader, Table
from .access_compat import LOCALHOST, HostAccess, already_admitted, denied

TABLE = Table()
directive = TABLE.directive


class _Undecided(Enum):
    NO_USER = 0


NO_USER: Literal[_Undecided.NO_USER] = _Undecided.NO_USER  # denied, though a login may change that
Verdict = bool | _Undecided | None  # None is Apache's "neutral"
Test = Callable[[Pass], Verdict]


@dataclass(slots=True)
class Requirement:
    """A Require line, or a container of them."""

    origin: Origin
    test: Test | None = None
    methods: Methods = field(default_factory=Methods)
    children: list[Requirement] = field(default_factory=list)
    needs_all: bool = False
    negated: bool = False

    def joined(self, other: Requirement, *, needs_all: bool) -> Requirement:
        return Requirement(other.origin, children=[self, other], needs_all=needs_all)

    @property
    def lets_everyone_in(self) -> bool:
        if self.test is not None:
            return self.test is _everyone and self.methods == Methods() and not self.negated
        return len(self.children) == 1 and self.children[0].lets_everyone_in and not self.negated

    def _applies(self, request: Pass) -> bool:
        return self.methods.cover(request) if self.test else any(child._applies(request) for child in self.children)

    def verdict(self, request: Pass, among_all: bool = True) -> Verdict:
        if not self._applies(request):
            return True if among_all else None
        verdict: Verdict = None
        if self.test is not None:
            verdict = self.test(request)
        for child in self.children:
            own = child.verdict(request, self.needs_all)
            if own is (not self.needs_all):
                verdict = own
                break
            if own is not None and verdict is not NO_USER:
                verdict = own
        if self.negated:
            return False if verdict is True else None
        return verdict


def _everyone(request: Pass) -> bool:
    return True


class Gate(Protocol):
    """Finds out who the user is."""

    def admit(self, request: Pass, required: Requirement) -> Outcome | None: ...

    def admit_again(self, request: Pass) -> None:
        """For a pass that is spared the guards, since an earlier one met them."""


@dataclass(slots=True, eq=False)
class Requirements(Part):
    root: Requirement | None = None
    merging: str | None = None  # AuthMerging
    gate: Gate | None = None  # comes with any test that can give NO_USER
    container: Requirement | None = None  # while reading, the open <RequireAll> or its like

    def add(self, requirement: Requirement) -> None:
        if self.root is None:
            self.root = Requirement(requirement.origin)
        container = self.container or self.root
        if requirement.negated and not container.needs_all:
            fix = "put it in <RequireAll>, beside Require all granted"
            raise Invalid("a negated requirement can let nobody in", fix)
        container.children.append(requirement)

    def under(self, parent: Requirements) -> Requirements:
        root = self.root if self.merging == "off" else self.root or parent.root
        if self.merging in ("and", "or") and self.root and parent.root:
            root = parent.root.joined(self.root, needs_all=self.merging == "and")
        merging = self.merging if self.root else either(self.merging, parent.merging)
        return Requirements(root, merging, self.gate or parent.gate)

    def lines(self) -> Iterable[Origin]:
        return () if self.root is None else [self.root.origin]

    def hooks(self, layer: Layer) -> Iterable[Hook]:
        is_open = self.root is None or (self.gate is None and self.root.lets_everyone_in)
        return () if is_open else [Hook(Stage.ADMIT, 30, self._admit)]

    def _admit(self, request: Pass) -> Outcome | None:
        assert self.root is not None
        by_host = HostAccess.of(request)
        if already_admitted(request):
            if self.gate is not None:
                self.gate.admit_again(request)
            return None
        if (by_host is not None and by_host.is_enough(request)) or (verdict := self.root.verdict(request)) is True:
            return None
        if verdict is NO_USER and self.gate is not None:
            return self.gate.admit(request, self.root)
        return denied(request, self.root.origin)


@directive("Require", Place.SECTION, "AuthConfig")
def _require(reader: Reader, draft: Draft, line: Directive) -> None:
    negated, provider, rest = split_requirement(line)
    test = test_for(provider, rest, reader.compiler)
    draft.part(Requirements).add(Requirement(line.origin, test, draft.methods, negated=negated))


def split_requirement(line: Directive) -> tuple[bool, str, str]:
    """Whether it has `not`, the provider, and the rest."""
    provider, rest = words.split_first(line.arguments)
    return (True, *words.split_first(rest)) if provider.lower() == "not" else (False, provider, rest)


@directive("<RequireAll <RequireAny <RequireNone", Place.SECTION, "AuthConfig")
def _container(reader: Reader, draft: Draft, block: Directive) -> None:
    block.words(0, 0, "no argument")
    part = draft.part(Requirements)
    container = Requirement(block.origin, needs_all=block.key == "<requireall", negated=block.key == "<requirenone")
    outer, part.container = part.container, container
    problems = len(reader.report.diagnostics)
    reader.read(block.children or (), draft)
    part.container = outer
    if all(child.negated for child in container.children) and problems == len(reader.report.diagnostics):
        raise Invalid(f"{block.title} holds nothing that could let anyone in", "add a Require line without not")
    part.add(container)


@directive("AuthMerging", Place.SECTION, "AuthConfig")
def _merging(reader: Reader, draft: Draft, line: Directive) -> None:
    draft.part(Requirements).merging = line.choice("Off", "And", "Or")


def test_for(provider: str, rest: str, compiler: Compiler) -> Test:
    given = words.split(rest)
    if provider == "local":
        return _is_local
    if provider == "host" and given and all(word.lower() == "localhost" for word in given):
        return lambda request: request.client.address("client") in LOCALHOST
    if provider not in foreign.ENFORCEABLE:
        if not provider or (close := nearest(provider, foreign.ENFORCEABLE, 0.8)):
            raise Invalid(f"unknown Require {provider}", f"did you mean {close}?" if provider else "")
        raise foreign.cannot_require(provider)
    if provider == "all":
        if rest.lower() not in ("granted", "denied"):
            raise Invalid("Require all takes granted or denied")
        return _everyone if rest.lower() == "granted" else lambda request: False
    if not given:
        raise Invalid(f"Require {provider} needs a value")
    if provider == "ip":
        networks = Networks(given)
        return lambda request: request.client.address("client") in networks
    if provider == "env":
        names = [to_bytes(name) for name in given]
        return lambda request: any(request.env(name) is not None for name in names)
    if provider == "method":
        return Methods.of(given).cover
    expression = compiler.expression(rest[1:-1] if len(rest) > 1 and rest[0] == rest[-1] == '"' else rest)
    return lambda request: expression.holds(request, on_error=500)


def _is_local(request: Pass) -> bool:
    client = request.client.address("client")
    return client in LOOPBACK or (
        client == request.client.address("server") and bool(looks_like_address(client.decode()))
    )
