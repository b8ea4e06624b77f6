"""IPv4 addresses, held as plain integers because every table is keyed by them."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from ipaddress import IPv4Address, IPv4Network
from typing import Self, TypeAlias

Address: TypeAlias = int

BROADCAST: Address = 0xFFFFFFFF


def parse_address(text: str) -> Address:
    return int(IPv4Address(text))


@lru_cache(maxsize=4096)
def format_address(address: Address) -> str:
    return f"{address >> 24}.{address >> 16 & 255}.{address >> 8 & 255}.{address & 255}"


@dataclass(frozen=True)
class Prefix:
    """The mesh's address range. `address in prefix` is true of any possible node."""

    network: Address
    length: int

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read `10.0.0.0/24`, or an interface's `10.0.0.7/24`."""
        network = IPv4Network(text, strict=False)
        return cls(int(network.network_address), network.prefixlen)

    @cached_property
    def hosts(self) -> tuple[Address, Address]:
        """The first and last address that a node can have."""
        last = self.network + (1 << (32 - self.length)) - 1
        if self.length >= 31:  # RFC 3021: a /31 has no network or broadcast address
            return self.network, last
        return self.network + 1, last - 1

    def __contains__(self, address: Address) -> bool:
        first, last = self.hosts
        return first <= address <= last

    def covers(self, other: "Prefix") -> bool:
        spare = 32 - self.length
        return self.length <= other.length and self.network >> spare == other.network >> spare

    def overlaps(self, other: "Prefix") -> bool:
        return self.covers(other) or other.covers(self)

    def __str__(self) -> str:
        return f"{format_address(self.network)}/{self.length}"
