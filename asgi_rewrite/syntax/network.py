"""Addresses and networks, in the spellings that Apache takes."""

from __future__ import annotations

import functools
import re
from collections.abc import Iterable
from ipaddress import IPv6Address, ip_address, ip_network

from ..base.problems import Invalid

looks_like_address = re.compile(r"[0-9.]+(/.*)?|.*:.*").fullmatch
_PARTIAL = re.compile(r"(?:[0-9]{1,3}\.){0,3}[0-9]{1,3}\.?").fullmatch


class Networks:
    """Looks an address up once for each length of mask, however many networks there are."""

    def __init__(self, spellings: Iterable[str] = ()) -> None:
        self._by_mask: dict[tuple[int, int], set[int]] = {}
        self.add(spellings)

    def add(self, spellings: Iterable[str]) -> None:
        for spelling in spellings:
            try:
                network = ip_network(_completed(spelling), strict=False)
            except ValueError:
                raise Invalid(f"{spelling} is not an address or a network", "write it like 192.0.2.0/24") from None
            self._by_mask.setdefault((network.version, int(network.netmask)), set()).add(int(network.network_address))

    def __contains__(self, address: bytes) -> bool:
        version, number = _parsed(address[:64])
        return any(version == own and number & mask in known for (own, mask), known in self._by_mask.items())


def _completed(spelling: str) -> str:
    """10.1 stands for 10.1.0.0/16."""
    if not _PARTIAL(spelling):
        return spelling
    octets = [str(int(octet)) for octet in spelling.rstrip(".").split(".")]
    return f"{'.'.join([*octets, '0', '0', '0'][:4])}/{8 * len(octets)}"


@functools.lru_cache(maxsize=256)
def _parsed(text: bytes) -> tuple[int, int]:
    try:
        address = ip_address(text.decode())
    except ValueError:
        return 0, 0
    if isinstance(address, IPv6Address) and address.ipv4_mapped:
        address = address.ipv4_mapped
    return address.version, int(address)


LOOPBACK = Networks(["127.0.0.0/8", "::1"])
