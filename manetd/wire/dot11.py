"""Reads the addresses and IPv4 packets of an 802.11 data frame from a monitor interface.

The capture may have truncated a frame, so no length in it is trusted. Its addresses are useful
even if its body cannot be read: an encrypted frame that failed still shows that a link is bad.
"""

from collections.abc import Iterator
from struct import Struct
from typing import NamedTuple

from manetd.wire.captured_frames import Frame, LinkAddress
from manetd.wire.radiotap import Radiotap, UnreadableError, parse_radiotap

HEADER_BYTES, QOS_BYTES = 24, 2
VERSION_AND_TYPE, DATA, NO_BODY, QOS = 0x0F, 0x08, 0x40, 0x80
"""Bits in the first byte of the frame control field."""
FOUR_ADDRESSES, PROTECTED, HT_CONTROL = 0x03, 0x40, 0x80
"""Bits in its second byte."""
AGGREGATE = 0x80
"""A bit in the QoS control field: the body is a series of subframes, an A-MSDU."""
SNAP_IPV4 = bytes.fromhex("aaaa03 000000 0800")
IP_HEADER_BYTES = 20

_HEADER = Struct("<BB2x6s6s6xH")
_SUBFRAME = Struct("!12xH")
_IP = Struct("!2xH4xB3xII")
_FRAGMENT_NUMBER = 0x000F
_FCS_BYTES = 4


class DataFrame(NamedTuple):
    radiotap: Radiotap
    receiver: LinkAddress
    transmitter: LinkAddress
    protected: bool
    packets: tuple[bytes, ...]
    """The IPv4 packets in it. Each has at least its fixed header, but may be truncated."""

    @property
    def unicast(self) -> bool:
        return not self.receiver[0] & 1

    def summary(self, packet: bytes) -> Frame:
        _, ttl, source, destination = _IP.unpack_from(packet)
        return Frame(self.receiver, self.transmitter, source, destination, ttl)


def is_whole(packet: bytes) -> bool:
    return len(packet) == int.from_bytes(packet[2:4])


def parse_dot11(data: bytes, *, cut: bool = False) -> DataFrame | None:
    """A captured frame, or None if it is not of the data type. Raises `UnreadableError`.

    `cut` means that the capture truncated the frame, so it does not end in its checksum (FCS).
    """
    radiotap = parse_radiotap(data)
    if radiotap.damaged:
        raise UnreadableError("a frame that failed its checksum")
    frame = data[radiotap.length : -_FCS_BYTES if radiotap.has_fcs and not cut else None]
    if frame and frame[0] & VERSION_AND_TYPE != DATA:
        return None
    if len(frame) < HEADER_BYTES:
        raise UnreadableError("cut short in the 802.11 header")
    kind, flags, receiver, transmitter, sequence = _HEADER.unpack_from(frame)

    start = qos_at = HEADER_BYTES + 6 * (flags & FOUR_ADDRESSES == FOUR_ADDRESSES)
    if kind & QOS:
        start += QOS_BYTES + 4 * bool(flags & HT_CONTROL)
    if len(frame) < start:
        raise UnreadableError("cut short in the 802.11 header")
    body = frame[start + -start % 4 if radiotap.padded else start :]
    if kind & NO_BODY or flags & PROTECTED or sequence & _FRAGMENT_NUMBER:
        body = b""
    units = subframes(body) if kind & QOS and frame[qos_at] & AGGREGATE else [body]
    packets = tuple(packet for unit in units if (packet := _ipv4_in(unit)))
    return DataFrame(radiotap, receiver, transmitter, bool(flags & PROTECTED), packets)


def subframes(body: bytes) -> Iterator[bytes]:
    """The MSDUs of an A-MSDU."""
    offset = 0
    while offset + _SUBFRAME.size <= len(body):
        (length,) = _SUBFRAME.unpack_from(body, offset)
        end = offset + _SUBFRAME.size + length
        yield body[offset + _SUBFRAME.size : end]
        offset = end + -end % 4


def _ipv4_in(unit: bytes) -> bytes | None:
    """The IPv4 packet in an MSDU, without any padding or undeclared checksum that follows it."""
    packet = unit[len(SNAP_IPV4) :]
    if not unit.startswith(SNAP_IPV4) or len(packet) < IP_HEADER_BYTES:
        return None
    length = int.from_bytes(packet[2:4])
    if not 0x45 <= packet[0] <= 0x4F or length < (packet[0] & 0x0F) * 4:
        return None
    return packet[:length]
