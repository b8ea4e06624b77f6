"""Tells the frames that routing costs from data, by one rule for manetd and for its peers.

Besides routing messages, these count: each leg of an echo; ICMP errors about either; and address
resolution, which a peer leaves to the kernel while manetd does it with its own messages.

Headers are read by hand. While a capture is written every frame comes through here, and scapy takes
150 µs to dissect one, against about 1 µs (`tests.linux.library_costs`): a whole core at 7,000
frames a second.
"""

import socket
import struct
from typing import NamedTuple

from manetd.lab.mesh.medium_interface import AODV_PORT, PEER_PORTS
from manetd.lab.mesh.routing_filter import ETHERTYPE_ARP, ETHERTYPE_IPV6, ICMP_ERRORS
from manetd.wire.captured_frames import ETHERTYPE_IPV4
from manetd.wire.codec import kind_of
from manetd.wire.echo_packet import ECHO_PORT

_ETHERNET_BYTES, _IPV6_BYTES, _UDP_BYTES, _ICMP_BYTES = 14, 40, 8, 8
_IPV4_HEADER = struct.Struct("!B5xHBB2x4s4s")
_FRAGMENT_OFFSET = 0x1FFF
_NEIGHBOR_DISCOVERY = (135, 136)
"""The ICMPv6 types of a solicitation and an advertisement."""


class Control(NamedTuple):
    kind: str
    ttl: int = 0
    payload: bytes = b""
    """Of its UDP datagram, if it has one."""


def control_in(frame: bytes) -> Control | None:
    """What an Ethernet frame holds, or None if it is not control traffic."""
    ethertype, packet = int.from_bytes(frame[12:_ETHERNET_BYTES]), frame[_ETHERNET_BYTES:]
    if ethertype == ETHERTYPE_IPV4:
        return _in_ipv4(packet)
    if ethertype == ETHERTYPE_IPV6:
        return _in_ipv6(packet)
    return Control("arp") if ethertype == ETHERTYPE_ARP else None


def _in_ipv4(packet: bytes, *, quoted: bool = False) -> Control | None:
    if len(packet) < _IPV4_HEADER.size:
        return None
    first, fragment, ttl, protocol, source, destination = _IPV4_HEADER.unpack_from(packet)
    body = packet[(first & 0x0F) * 4 :]
    if not body or fragment & _FRAGMENT_OFFSET:
        return None
    if protocol == socket.IPPROTO_UDP:
        return _in_udp(body, ttl, to_itself=source == destination)
    if protocol == socket.IPPROTO_ICMP and body[0] in ICMP_ERRORS and not quoted:
        return Control("icmp", ttl) if _in_ipv4(body[_ICMP_BYTES:], quoted=True) else None
    return None


def _in_ipv6(packet: bytes) -> Control | None:
    if len(packet) <= _IPV6_BYTES:
        return None
    protocol, hop_limit, body = packet[6], packet[7], packet[_IPV6_BYTES:]
    if protocol == socket.IPPROTO_UDP:
        return _in_udp(body, hop_limit, to_itself=False)
    if protocol == socket.IPPROTO_ICMPV6 and body[0] in _NEIGHBOR_DISCOVERY:
        return Control("ndp", hop_limit)
    return None


def _in_udp(datagram: bytes, ttl: int, *, to_itself: bool) -> Control | None:
    port, payload = int.from_bytes(datagram[2:4]), datagram[_UDP_BYTES:]
    if port == AODV_PORT:
        return Control(kind_of(payload), ttl, payload)
    if port == ECHO_PORT and to_itself:
        return Control("echo", ttl, payload)
    return Control(PEER_PORTS[port], ttl, payload) if port in PEER_PORTS else None
