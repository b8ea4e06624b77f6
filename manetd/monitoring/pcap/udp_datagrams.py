"""Finds the UDP datagram in an IP packet: past options, in a tunnel, or quoted by an ICMP error."""

from ipaddress import ip_address
from struct import Struct
from typing import NamedTuple

from manetd.monitoring.pcap.omissions import after
from manetd.monitoring.pcap.reassembly import Fragment, Reassembly
from manetd.monitoring.pcap.wired_frames import ip_in_ethernet, ip_in_payload
from manetd.wire.radiotap import UnreadableError

MAX_NESTING = 8
"""The most IP headers in one packet, and the most extension headers after each."""

_IPV4 = Struct("!BxHHHBB2x4s4s")
_IPV6 = Struct("!4xHBB16s16s")
_FRAGMENT_HEADER = Struct("!BxHI")
_UDP_HEADER = Struct("!HHH2x")
_MORE_FRAGMENTS, _OFFSET = 0x2000, 0x1FFF
_UDP, _FRAGMENT, _GRE, _AUTHENTICATION = 17, 44, 47, 51
_OPTIONS = (0, 43, 60)
_IP_IN_IP = (4, 41)
_ICMP_ERRORS = {1: (3, 4, 5, 11, 12), 58: (1, 2, 3, 4)}
"""By IP protocol, the types of message that quote a packet."""
_GRE_OPTIONS = 0xB0  # a checksum, a key and a sequence number, of four bytes each
_VXLAN_PORT = 4789


class IpPacket(NamedTuple):
    source: bytes
    destination: bytes
    ttl: int
    protocol: int
    payload: bytes
    cut: bool


class Datagram(NamedTuple):
    ip: IpPacket
    packet: bytes
    """From the start of its IP header."""
    source_port: int
    port: int
    payload: bytes
    cut: bool
    """The payload is shorter than the UDP header says."""
    quoted_by: bytes | None
    """The sender of the ICMP error that it is in."""


def address_text(address: bytes) -> str:
    return str(ip_address(address))


def datagram_in(packet: bytes, fragments: Reassembly) -> Datagram | None:
    """A fragmented one comes with the fragment that completes it. Raises `UnreadableError`."""
    quoted_by = None
    for _ in range(MAX_NESTING):
        # A quoted fragment is a copy, and must not be joined to the real ones.
        ip = _read_ip(packet, None if quoted_by else fragments)
        if ip is None:
            return None
        if ip.protocol == _UDP:
            datagram = _read_udp(ip, packet, quoted_by)
            if datagram.port != _VXLAN_PORT:
                return datagram
            inner = ip_in_ethernet(after(datagram.payload, 8, "VXLAN"))
        elif ip.payload and ip.payload[0] in _ICMP_ERRORS.get(ip.protocol, ()):
            inner, quoted_by = after(ip.payload, 8, "ICMP"), quoted_by or ip.source
        else:
            inner = _tunnelled(ip)
        if inner is None:
            return None
        packet = inner
    raise UnreadableError(f"it has over {MAX_NESTING} IP headers")


def _read_ip(packet: bytes, fragments: Reassembly | None) -> IpPacket | None:
    after(packet, _IPV4.size, "IP")
    version = packet[0] >> 4
    if version not in (4, 6):
        raise UnreadableError(f"IP version {version} is not known")
    ip = _read_ipv4(packet, fragments) if version == 4 else _read_ipv6(packet)
    for _ in range(MAX_NESTING + 1):
        if ip is None or ip.protocol not in (*_OPTIONS, _AUTHENTICATION, _FRAGMENT):
            return ip
        ip = _after_extension(ip, fragments)
    raise UnreadableError(f"it has over {MAX_NESTING} IP extension headers")


def _read_ipv4(packet: bytes, fragments: Reassembly | None) -> IpPacket | None:
    first, length, id_, place, ttl, protocol, source, destination = _IPV4.unpack_from(packet)
    size = (first & 0x0F) * 4
    length = length or len(packet)  # Segmentation offload leaves it at 0.
    if not _IPV4.size <= size <= length:
        raise UnreadableError("the lengths in its IP header are impossible")
    payload = after(packet[:length], size, "IP")
    ip = IpPacket(source, destination, ttl, protocol, payload, len(packet) < length)
    return _joined(ip, id_, (place & _OFFSET) * 8, not place & _MORE_FRAGMENTS, fragments)


def _read_ipv6(packet: bytes) -> IpPacket:
    payload = after(packet, _IPV6.size, "IPv6")
    length, protocol, ttl, source, destination = _IPV6.unpack_from(packet)
    length = length or len(payload)
    return IpPacket(source, destination, ttl, protocol, payload[:length], len(payload) < length)


def _after_extension(ip: IpPacket, fragments: Reassembly | None) -> IpPacket | None:
    rest = after(ip.payload, 8, "IP extension")
    if ip.protocol == _FRAGMENT:
        protocol, place, id_ = _FRAGMENT_HEADER.unpack_from(ip.payload)
        ip = ip._replace(protocol=protocol, payload=rest)
        return _joined(ip, id_, place & ~7, not place & 1, fragments)
    more = ip.payload[1] * (4 if ip.protocol == _AUTHENTICATION else 8)
    return ip._replace(protocol=ip.payload[0], payload=after(rest, more, "IP extension"))


def _joined(
    ip: IpPacket, id_: int, start: int, last: bool, fragments: Reassembly | None
) -> IpPacket | None:
    """Of fragments that cannot be joined, the first is read as far as it goes."""
    if fragments is None or ip.cut or (last and not start):
        return None if start else ip
    key = (ip.source, ip.destination, ip.protocol, id_)
    whole = fragments.add(key, Fragment(start, start + len(ip.payload), last, ip.payload))
    return None if whole is None else ip._replace(payload=whole)


def _read_udp(ip: IpPacket, packet: bytes, quoted_by: bytes | None) -> Datagram:
    payload = after(ip.payload, _UDP_HEADER.size, "UDP")
    source_port, port, length = _UDP_HEADER.unpack_from(ip.payload)
    size = (length or len(ip.payload)) - _UDP_HEADER.size
    if size < 0:
        raise UnreadableError("the length in its UDP header is impossible")
    return Datagram(ip, packet, source_port, port, payload[:size], len(payload) < size, quoted_by)


def _tunnelled(ip: IpPacket) -> bytes | None:
    if ip.protocol != _GRE:
        return ip.payload if ip.protocol in _IP_IN_IP else None
    size = 4 + 4 * (int.from_bytes(ip.payload[:1]) & _GRE_OPTIONS).bit_count()
    return ip_in_payload(int.from_bytes(ip.payload[2:4]), after(ip.payload, size, "GRE"))
