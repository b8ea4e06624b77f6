"""The ICMP error that tells an application that its destination cannot be found.

It is built by hand, in 2 µs against scapy's 940 µs (`tests.linux.library_costs`). When a route
discovery fails, each packet that was queued gets one, all in one turn of the event loop.
"""

import socket
import struct

from manetd.wire.address import Address
from manetd.wire.internet_checksum import checksum

_UNREACHABLE, _HOST = 3, 1
_ERROR_TYPES = {3, 4, 5, 11, 12}
_QUOTED = 576 - 20 - 8  # RFC 1812 4.3.2.3: as much of the packet as fits in 576 bytes


def host_unreachable(packet: bytes, sender: Address) -> bytes | None:
    """The IP packet that answers `packet`, or None where RFC 1122 3.2.2 forbids an answer."""
    header_length = (packet[0] & 0x0F) * 4
    later_fragment = int.from_bytes(packet[6:8]) & 0x1FFF
    from_one_host = 0 < packet[12] < 224
    if later_fragment or not from_one_host:
        return None
    is_icmp = packet[9] == socket.IPPROTO_ICMP
    if is_icmp and (len(packet) <= header_length or packet[header_length] in _ERROR_TYPES):
        return None
    body = bytes(4) + packet[:_QUOTED]
    kind = bytes([_UNREACHABLE, _HOST])
    icmp = kind + checksum(kind + body).to_bytes(2) + body
    header = struct.pack("!BBH4xBB2xI", 0x45, 0xC0, 20 + len(icmp), 64, socket.IPPROTO_ICMP, sender)
    header += packet[12:16]
    return header[:10] + checksum(header).to_bytes(2) + header[12:] + icmp
