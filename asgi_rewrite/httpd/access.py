"""Access control: Require, and the older Order, Allow and Deny."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

from ..base.problems import Invalid, Origin, nearest
from ..base.urls import to_bytes
from ..config import foreign, words
from ..config.tree import Directive
from ..request.passes import Request
from ..syntax.expr import Expression
from ..syntax.network import LOOPBACK, Networks, looks_like_address

Test = Callable[[Request], bool]


@dataclass(frozen=True, slots=True)
class Methods:
    """What <Limit> or <LimitExcept> covers. To Apache, HEAD is a GET."""

    names: frozenset[bytes] = frozenset()
    inverted: bool = True

    @classmethod
    def of(cls, names: list[str], inverted: bool = False) -> Methods:
        return cls(frozenset(b"GET" if name == "HEAD" else to_bytes(name) for name in names), inverted)

    def cover(self, request: Request) -> bool:
        method = request.method
        return ((b"GET" if method == b"HEAD" else method) in self.names) != self.inverted

    def within(self, outer: Methods) -> Methods:
        if self.inverted and outer.inverted:
            return Methods(self.names | outer.names)
        if self.inverted or outer.inverted:
            listed, excepted = (outer, self) if self.inverted else (self, outer)
            return Methods(listed.names - excepted.names, False)
        return Methods(self.names & outer.names, False)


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

    def _applies(self, request: Request) -> bool:
        return self.methods.cover(request) if self.test else any(child._applies(request) for child in self.children)

    def verdict(self, request: Request, among_all: bool = True) -> bool | None:
        """None is Apache's "neutral"."""
        if not self._applies(request):
            return True if among_all else None
        verdict: bool | None = None
        if self.test is not None:
            verdict = self.test(request)
        for child in self.children:
            own = child.verdict(request, self.needs_all)
            if own is not None:
                verdict = own
                if own != self.needs_all:
                    break
        if self.negated:
            return False if verdict else None
        return verdict


def read_requirement(directive: Directive, methods: Methods, pattern_options: str) -> Requirement:
    provider, rest = words.split_first(directive.arguments)
    negated = provider.lower() == "not"
    if negated:
        provider, rest = words.split_first(rest)
    return Requirement(directive.origin, _test(provider, rest, pattern_options), methods, negated=negated)


def _test(provider: str, rest: str, pattern_options: str) -> Test:
    given = words.split(rest)
    if provider == "local":
        return _is_local
    if provider not in foreign.ENFORCEABLE:
        if not provider or (close := nearest(provider, foreign.ENFORCEABLE, 0.8)):
            raise Invalid(f"unknown Require {provider}", f"did you mean {close}?" if provider else "")
        raise foreign.cannot_require(provider)
    if provider == "all":
        if rest.lower() not in ("granted", "denied"):
            raise Invalid("Require all takes granted or denied")
        granted = rest.lower() == "granted"
        return lambda request: granted
    if not given:
        raise Invalid(f"Require {provider} needs a value")
    if provider == "ip":
        networks = Networks(given)
        return lambda request: request.address("client") in networks
    if provider == "env":
        names = [to_bytes(name) for name in given]
        return lambda request: any(request.env(name) is not None for name in names)
    if provider == "method":
        return Methods.of(given).cover
    expression = Expression(rest[1:-1] if len(rest) > 1 and rest[0] == rest[-1] == '"' else rest, pattern_options)
    return lambda request: expression.holds(request, on_error=500)


def _is_local(request: Request) -> bool:
    client = request.address("client")
    return client in LOOPBACK or (client == request.address("server") and bool(looks_like_address(client.decode())))


@dataclass(slots=True)
class _Clients:
    """Whom the Allow lines, or the Deny lines, name for some methods."""

    everyone: bool = False
    networks: Networks = field(default_factory=Networks)
    variables: list[tuple[bytes, bool]] = field(default_factory=list)  # name, and whether it must be set

    def add(self, word: str) -> None:
        if word.lower() == "all":
            self.everyone = True
        elif word.lower().startswith("env="):
            self.variables.append((to_bytes(word[4:].removeprefix("!")), not word[4:].startswith("!")))
        elif word.lower() == "localhost":
            self.networks.add(["127.0.0.1", "::1"])
        elif looks_like_address(word):
            self.networks.add([word])
        elif word.startswith("#"):
            raise Invalid(f"{word} is not an address", "a comment needs a line of its own")
        else:
            raise Invalid(
                f"the host name {word} cannot be enforced, since nothing here asks DNS", "write its addresses"
            )

    def include(self, request: Request) -> bool:
        if self.everyone or request.address("client") in self.networks:
            return True
        return any((request.env(name) is not None) == wanted for name, wanted in self.variables)


@dataclass(slots=True)
class HostAccess:
    """Order, Allow, Deny and Satisfy. A layer with any of them replaces all four."""

    origin: Origin
    _settings: list[tuple[Methods, str, str]] = field(default_factory=list)
    _clients: dict[tuple[str, Methods], _Clients] = field(default_factory=dict)

    def read(self, directive: Directive, methods: Methods) -> None:
        if directive.key == "order":
            self._settings.append((methods, "order", directive.choice("allow,deny", "deny,allow", "mutual-failure")))
        elif directive.key == "satisfy":
            self._settings.append((methods, "satisfy", directive.choice("all", "any")))
        else:
            usage = "the word from, then addresses, env=NAME or all"
            first, *names = directive.words(2, None, usage)
            if first.lower() != "from":
                raise Invalid(f"{directive.name} takes {usage}")
            for name in names:
                self._clients.setdefault((directive.key, methods), _Clients()).add(name)

    def setting(self, name: str, request: Request) -> str | None:
        found = (value for methods, own, value in reversed(self._settings) if own == name and methods.cover(request))
        return next(found, None)

    def allows(self, request: Request) -> bool:
        named = {
            kind for (kind, methods), who in self._clients.items() if methods.cover(request) and who.include(request)
        }
        if self.setting("order", request) in (None, "deny,allow"):
            return "allow" in named or "deny" not in named
        return named == {"allow"}


def refused_by(request: Request, host_access: HostAccess | None, requirement: Requirement | None) -> Origin | None:
    if host_access is not None:
        either = host_access.setting("satisfy", request) == "any"
        if host_access.allows(request) == either:
            return None if either else host_access.origin
    return None if requirement is None or requirement.verdict(request) else requirement.origin
