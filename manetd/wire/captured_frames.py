"""Reads the link-layer and IPv4 addresses of a captured Ethernet frame.

The kernel truncates the frames, so only the headers are read and no length is trusted.
"""

import struct
from typing import NamedTuple, TypeAlias

from manetd.wire.address import Address

LinkAddress: TypeAlias = bytes
LINK_ADDRESS_BYTES = 6

ETHERTYPE_IPV4 = 0x0800
_HEADERS = struct.Struct("!6s6sHB7xB3xII")
ETHERNET_SNAP = _HEADERS.size
"""The bytes of an Ethernet frame that `parse_ethernet` needs."""


class Frame(NamedTuple):
    receiver: LinkAddress
    transmitter: LinkAddress
    source: Address
    destination: Address
    ttl: int


def parse_ethernet(data: bytes) -> Frame | None:
    """The frame's addresses, or None unless it starts with a whole IPv4 header."""
    if len(data) < ETHERNET_SNAP:
        return None
    receiver, transmitter, ethertype, version, ttl, source, destination = _HEADERS.unpack_from(data)
    if ethertype != ETHERTYPE_IPV4 or not 0x45 <= version <= 0x4F:
        return None
    return Frame(receiver, transmitter, source, destination, ttl)


def parse_link_address(text: str) -> LinkAddress:
    """From hexadecimal with colons, as in 02:00:00:00:00:01."""
    return bytes.fromhex(text.replace(":", ""))
