"""Turns what a packet socket sees into the packets that cross the air.

A radio that segments or checksums in hardware is handed one long packet, or one whose checksum is
unfinished. Receive offload likewise joins packets before any socket sees them. The two ends of a
path may differ in all this, so both undo it before they compare packets.
"""

from collections.abc import Iterator

from manetd.wire.internet_checksum import checksum
from manetd.wire.packet_tags import TCP, UDP

_CHECKSUM_AT = {TCP: 16, UDP: 6}
_UDP_HEADER = 8
_FIN_AND_PUSH, _CWR = 0x09, 0x80


def as_on_air(packet: bytes, segment_size: int) -> list[bytes]:
    """For an offloaded IPv4 packet. `segment_size` is 0 if it only lacks its checksum."""
    start, protocol = (packet[0] & 0x0F) * 4, packet[9]
    if (
        protocol not in _CHECKSUM_AT
        or not start + _CHECKSUM_AT[protocol] + 2 <= len(packet) < 2**16
    ):
        return [packet]
    return list(_segments(packet, segment_size)) if segment_size else [_with_checksum(packet)]


def _with_checksum(packet: bytes) -> bytes:
    start, protocol = (packet[0] & 0x0F) * 4, packet[9]
    at = start + _CHECKSUM_AT[protocol]
    pseudo_header = packet[12:20] + protocol.to_bytes(2) + (len(packet) - start).to_bytes(2)
    total = checksum(pseudo_header + packet[start:at] + packet[at + 2 :])
    if protocol == UDP and not total:  # Zero would mean that there is no checksum.
        total = 0xFFFF
    return packet[:at] + total.to_bytes(2) + packet[at + 2 :]


def _segments(packet: bytes, size: int) -> Iterator[bytes]:
    """Split a long TCP or UDP packet as Linux would, into payloads of `size` bytes."""
    start, is_tcp = (packet[0] & 0x0F) * 4, packet[9] == TCP
    body = start + ((packet[start + 12] >> 4) * 4 if is_tcp else _UDP_HEADER)
    for number, first in enumerate(range(body, len(packet), size)):
        piece = bytearray(packet[:body] + packet[first : first + size])
        piece[2:4] = len(piece).to_bytes(2)
        _add(piece, 4, 2, number)
        piece[10:12] = checksum(bytes(piece[:10] + piece[12:start])).to_bytes(2)
        if is_tcp:
            _add(piece, start + 4, 4, first - body)
            is_last = first + size >= len(packet)
            piece[start + 13] &= ~(_CWR * (number > 0) | _FIN_AND_PUSH * (not is_last))
        else:
            piece[start + 4 : start + 6] = (len(piece) - start).to_bytes(2)
        yield _with_checksum(bytes(piece))


def _add(packet: bytearray, at: int, width: int, amount: int) -> None:
    total = (int.from_bytes(packet[at : at + width]) + amount) % 256**width
    packet[at : at + width] = total.to_bytes(width)
