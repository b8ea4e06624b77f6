"""Multicast groups: which may be carried across a mesh, and which one a packet is for."""

from ipaddress import IPv4Network

from manetd.wire.address import Prefix

ALL_GROUPS, LINK_LOCAL = Prefix.parse("224.0.0.0/4"), Prefix.parse("224.0.0.0/24")
_HEADER, _IGMP = 20, 2


def parse_groups(text: str) -> tuple[Prefix, ...]:
    """A wider prefix leaves out the link-local groups, which belong to protocols such as IGMP,
    OSPF and VRRP. Any of them can be asked for by itself. Raises `ValueError`."""
    try:
        given = IPv4Network(text)
    except ValueError:
        given = IPv4Network("0.0.0.0/0")
    if not given.is_multicast:
        raise ValueError("must be a multicast group or prefix, such as 239.255.0.0/16")
    local = IPv4Network(str(LINK_LOCAL))
    parts = given.address_exclude(local) if given != local and given.supernet_of(local) else [given]
    return tuple(Prefix.parse(str(part)) for part in sorted(parts))


def is_for_group(packet: bytes) -> bool:
    return len(packet) >= _HEADER and packet[16] >> 4 == ALL_GROUPS.network >> 28


def group_of(packet: bytes) -> Prefix | None:
    """As a /32. None unless it is a whole IPv4 packet for a group, and not a membership report."""
    if not is_for_group(packet) or packet[0] >> 4 != 4 or packet[9] == _IGMP:
        return None
    whole = int.from_bytes(packet[2:4]) == len(packet)
    return Prefix(int.from_bytes(packet[16:20]), 32) if whole else None
