"""mod_access_compat: Order, Allow, Deny and Satisfy."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field

from ...base.problems import Invalid, Origin
from ...base.urls import to_bytes
from ...config.tree import Directive
from ...request import probes
from ...request.answers import respond
from ...request.outcome import Outcome
from ...request.passes import Pass
from ...syntax.network import Networks, looks_like_address
from ..draft import Draft, Methods, Place
from ..layer import Hook, Layer, Part, Stage
from ..reader import Reader, Table

TABLE = Table()

_LOCALHOST = ["127.0.0.1", "::1"]
LOCALHOST = Networks(_LOCALHOST)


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
            self.networks.add(_LOCALHOST)
        elif looks_like_address(word):
            self.networks.add([word])
        elif word.startswith("#"):
            raise Invalid(f"{word} is not an address", "a comment needs a line of its own")
        else:
            raise Invalid(
                f"the host name {word} cannot be enforced, since nothing here asks DNS", "write its addresses"
            )

    def include(self, request: Pass) -> bool:
        if self.everyone or request.client.address("client") in self.networks:
            return True
        return any((request.env(name) is not None) == wanted for name, wanted in self.variables)


@dataclass(slots=True)
class HostAccess(Part):
    """Order, Allow, Deny and Satisfy. A layer with any of them replaces all four."""

    origin: Origin | None = None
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

    def setting(self, name: str, request: Pass) -> str | None:
        found = (value for methods, own, value in reversed(self._settings) if own == name and methods.cover(request))
        return next(found, None)

    def lines(self) -> Iterable[Origin]:
        return filter(None, [self.origin])

    def hooks(self, layer: Layer) -> Iterable[Hook]:
        return () if self._lets_everyone_in() else [Hook(Stage.ADMIT, 20, self._admit)]

    def _lets_everyone_in(self) -> bool:
        allowed = self._clients.get(("allow", Methods()))
        return allowed is not None and allowed.everyone and all(kind == "allow" for kind, _ in self._clients)

    def _admit(self, request: Pass) -> Outcome | None:
        if already_admitted(request) or self.allows(request) or self.setting("satisfy", request) == "any":
            return None
        assert self.origin is not None
        return denied(request, self.origin)

    def is_enough(self, request: Pass) -> bool:
        """Whether Require has no say."""
        return self.setting("satisfy", request) == "any" and self.allows(request)

    def allows(self, request: Pass) -> bool:
        named = {
            kind for (kind, methods), who in self._clients.items() if methods.cover(request) and who.include(request)
        }
        if self.setting("order", request) in (None, "deny,allow"):
            return "allow" in named or "deny" not in named
        return named == {"allow"}


def already_admitted(request: Pass) -> bool:
    """Apache does not ask again when a restart or look-ahead finds a real file in the same folder."""
    request.guarded_by = request.layer
    if request.excused == (request.layer, request.restarts):
        return True
    folder = request.deepest
    if folder is None or request.layer is not folder.on_defaults:  # another section applies too
        return False
    earlier = request.parent or request
    before = earlier.restarts - (request.parent is None)
    again = (folder.path, before) in earlier.guarded_in
    request.guarded_in = (*request.guarded_in[-2:], (folder.path, request.restarts))
    return again and not request.path_info and probes.exists(request, request.filename)


def denied(request: Pass, origin: Origin, status: int = 403, why: str = "") -> Outcome:
    request.outcome.applied += (origin,)
    request.last_line = origin
    if request.trace is not None:
        request.trace.note(request, f"access denied by {origin.text}" + f": {why}" * bool(why), origin)
    return respond(request, status)


@TABLE.directive("Order Allow Deny", Place.SECTION, "Limit")
@TABLE.directive("Satisfy", Place.SECTION, "AuthConfig")
def _host_access(reader: Reader, draft: Draft, line: Directive) -> None:
    part = draft.part(HostAccess)
    part.origin = part.origin or line.origin
    part.read(line, draft.methods)
