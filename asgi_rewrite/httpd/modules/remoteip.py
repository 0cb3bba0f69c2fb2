"""mod_remoteip: the client's address, from a header that the proxies in front fill in."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from ipaddress import IPv6Address, ip_address
from itertools import takewhile

from ...base.problems import Invalid, Origin
from ...base.urls import to_bytes
from ...config.text import lines_of, read_source
from ...config.tree import Directive
from ...request.client import CONNECTED, PEER
from ...request.passes import Pass
from ...syntax.network import Networks, looks_like_address
from ..draft import Draft, Place
from ..layer import Hook, Layer, Part, Stage, either
from ..reader import Reader, Table

TABLE = Table()

# What only an internal proxy may report: these, and any IPv6 address that is not global unicast.
_PRIVATE = Networks("10.0.0.0/8 172.16.0.0/12 192.168.0.0/16 169.254.0.0/16 127.0.0.0/8".split())
_GLOBAL_UNICAST = Networks(["2000::/3"])


@dataclass(slots=True)
class RemoteAddress(Part):
    origin: Origin | None = None
    header: bytes | None = None
    proxies_header: bytes | None = None
    proxies: tuple[tuple[Networks, bool], ...] = ()  # and whether they are internal; with none, everyone is believed

    def under(self, parent: RemoteAddress) -> RemoteAddress:
        return RemoteAddress(
            either(self.origin, parent.origin),
            either(self.header, parent.header),
            either(self.proxies_header, parent.proxies_header),
            self.proxies + parent.proxies,
        )

    def hooks(self, layer: Layer) -> Iterable[Hook]:
        return [Hook(Stage.ARRIVE, 10, self._arrive)] if self.header else ()

    def _arrive(self, request: Pass) -> None:
        assert self.header is not None
        client = request.client
        if CONNECTED in client.scope:
            client.change("client", client.scope.pop(CONNECTED))
        value = client.header(self.header)
        if not value or request.restarts or PEER in client.scope:
            return
        peer = client.address("client")
        claimed = value.split(b",")
        address, outside = self._follow(peer, claimed)
        if address is peer:
            return
        connection = client.scope[PEER] = client.scope.get("client")
        client.change("client", (address.decode(), connection[1] if connection else 0))
        client.set_header(self.header, b",".join(claimed))
        if outside and self.proxies_header:
            client.set_header(self.proxies_header, b", ".join(outside))
        if request.trace is not None:
            request.trace.note(request, f"the client is {address.decode()}", self.origin)

    def _follow(self, address: bytes, claimed: list[bytes]) -> tuple[bytes, list[bytes]]:
        """Takes from the end of `claimed` while proxies vouch for it. Gives the client, and the external proxies."""
        internal, outside = bool(self.proxies), []
        while claimed:
            if self.proxies:
                kind = next((kind for networks, kind in self.proxies if address in networks), None)
                if kind is None:
                    break
                internal = internal and kind  # no external proxy can vouch for an internal one
            named = _address(claimed[-1].strip(b" \t"))
            if named is None or not (internal or _is_public(named)):
                break
            if address and not internal:
                outside.append(address)
            address = named
            claimed.pop()
        return address, outside


def _address(text: bytes) -> bytes | None:
    try:
        address = ip_address(text[:64].decode())
    except ValueError:
        return None
    if isinstance(address, IPv6Address):
        return None if address.scope_id else str(address.ipv4_mapped or address).encode()
    return text


def _is_public(address: bytes) -> bool:
    return address in _GLOBAL_UNICAST if b":" in address else address not in _PRIVATE


@TABLE.directive("RemoteIPHeader RemoteIPProxiesHeader", Place.SERVER)
def _header(reader: Reader, draft: Draft, line: Directive) -> None:
    part, name = draft.part(RemoteAddress), to_bytes(line.word("the name of one header")).lower()
    if line.key == "remoteipheader":
        part.origin, part.header = line.origin, name
    else:
        part.proxies_header = name


@TABLE.directive("RemoteIPInternalProxy RemoteIPTrustedProxy", Place.SERVER)
def _proxies(reader: Reader, draft: Draft, line: Directive) -> None:
    _add(draft, line, line.words(1, None, "addresses or networks"))


@TABLE.directive("RemoteIPInternalProxyList RemoteIPTrustedProxyList", Place.SERVER)
def _proxy_list(reader: Reader, draft: Draft, line: Directive) -> None:
    path = line.path(line.word("one file name"))
    reader.report.watch(path)
    try:
        source = read_source(path)
    except Invalid as problem:
        raise Invalid(f"{path}: {problem.message}", problem.fix) from None
    # An empty file names nobody, where Apache would then believe everyone.
    _add(draft, line, [])
    for row in lines_of(source):
        try:
            _extend(draft, list(takewhile(lambda word: not word.startswith("#"), row.text.split())))
        except Invalid as problem:
            reader.report.error(row, problem)


def _add(draft: Draft, line: Directive, given: list[str]) -> None:
    draft.part(RemoteAddress).proxies += ((Networks(), "internal" in line.key),)
    _extend(draft, given)


def _extend(draft: Draft, given: list[str]) -> None:
    networks = draft.part(RemoteAddress).proxies[-1][0]
    for word in given:
        if word.startswith("#"):
            raise Invalid(f"{word} is not an address", "a comment needs a line of its own")
        if word.lower() != "localhost" and not looks_like_address(word):
            raise Invalid(f"{word} is not an address, and nothing here asks DNS", "write the proxy's addresses")
        networks.add(["127.0.0.1", "::1"] if word.lower() == "localhost" else [word])
