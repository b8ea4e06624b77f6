"""Turns what a packet socket sees into the packets that cross the air.

A radio that segments or checksums in hardware is handed one long packet, or one whose checksum is
unfinished. Receive offload likewise joins packets before any socket sees them. The two ends of a
path may differ in all this, so both undo it before they compare packets.
"""

from collections.abc import Iterator

from manetd.wire.internet_checksum import checksum
from manetd.wire.packet_tags import TCP, UDP

_CHECKSUM_AT = {TCP: 16, UDP: 6}
_IP_HEADER, _TCP_HEADER, _UDP_HEADER = 20, 20, 8
_DONT_FRAGMENT = 0x40
_FIN_AND_PUSH, _CWR = 0x09, 0x80


def as_on_air(packet: bytes, segment_size: int) -> list[bytes]:
    """For an offloaded IPv4 packet. `segment_size` is 0 if it only lacks its checksum."""
    body = _payload_at(packet)
    if body is None:
        return [packet]
    if segment_size and len(packet) > body:
        return list(_segments(packet, body, segment_size))
    return [_with_checksum(packet)]


def as_received(packet: bytes, segment_size: int) -> list[bytes]:
    """Every packet that may have gone into one that arrived here.

    Receive offload joins datagrams whose identifiers rise by one. If they must not be fragmented,
    it also joins those whose identifiers are all the same, as QUIC's are. It leaves no trace of
    which it found, so both are given.
    """
    pieces = as_on_air(packet, segment_size)
    if len(pieces) > 1 and packet[9] == UDP and packet[6] & _DONT_FRAGMENT:
        for piece in map(bytearray, pieces[1:]):
            piece[4:6] = packet[4:6]
            _check_header(piece)
            pieces.append(bytes(piece))
    return pieces


def _payload_at(packet: bytes) -> int | None:
    """None unless it has the whole headers of a TCP or UDP packet."""
    if not _IP_HEADER <= len(packet) < 2**16 or (start := (packet[0] & 0x0F) * 4) < _IP_HEADER:
        return None
    if packet[9] == UDP:
        body = start + _UDP_HEADER
    elif packet[9] == TCP and len(packet) >= start + _TCP_HEADER:
        body = start + (packet[start + 12] >> 4) * 4
        if body < start + _TCP_HEADER:
            return None
    else:
        return None
    return body if body <= len(packet) else None


def _check_header(packet: bytearray) -> None:
    packet[10:12] = checksum(bytes(packet[:10] + packet[12 : (packet[0] & 0x0F) * 4])).to_bytes(2)


def _with_checksum(packet: bytes) -> bytes:
    start, protocol = (packet[0] & 0x0F) * 4, packet[9]
    at = start + _CHECKSUM_AT[protocol]
    pseudo_header = packet[12:20] + protocol.to_bytes(2) + (len(packet) - start).to_bytes(2)
    total = checksum(pseudo_header + packet[start:at] + packet[at + 2 :])
    if protocol == UDP and not total:  # Zero would mean that there is no checksum.
        total = 0xFFFF
    return packet[:at] + total.to_bytes(2) + packet[at + 2 :]


def _segments(packet: bytes, body: int, size: int) -> Iterator[bytes]:
    """Split a long TCP or UDP packet as Linux would, into payloads of `size` bytes."""
    start, is_tcp = (packet[0] & 0x0F) * 4, packet[9] == TCP
    for number, first in enumerate(range(body, len(packet), size)):
        piece = bytearray(packet[:body] + packet[first : first + size])
        piece[2:4] = len(piece).to_bytes(2)
        _add(piece, 4, 2, number)
        _check_header(piece)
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
