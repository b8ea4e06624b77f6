"""802.11 data frames, as a monitor interface shows them: who sent which IPv4 packets to whom.

A frame may have been cut short by the capture, so no length in it is trusted. Its addresses are
of use even when its contents are not: a protected frame that failed still tells of a bad link.
"""

from collections.abc import Iterator
from struct import Struct
from typing import NamedTuple

from manetd.wire.captured_frames import Frame, LinkAddress
from manetd.wire.radiotap import Radiotap, UnreadableError, parse_radiotap

HEADER_BYTES, QOS_BYTES = 24, 2
VERSION_AND_TYPE, DATA, NO_BODY, QOS = 0x0F, 0x08, 0x40, 0x80
"""In the first byte of the frame control."""
FOUR_ADDRESSES, PROTECTED, HT_CONTROL = 0x03, 0x40, 0x80
"""In the second."""
AGGREGATE = 0x80
"""In the QoS control: the body is a series of subframes, an A-MSDU."""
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
    """The IPv4 packets in it. Each has its fixed header at least: see `is_whole`."""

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

    `cut` says that the capture kept only its start, so that it does not end in a checksum.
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
    units = _subframes(body) if kind & QOS and frame[qos_at] & AGGREGATE else [body]
    packets = tuple(packet for unit in units if (packet := _ipv4_in(unit)))
    return DataFrame(radiotap, receiver, transmitter, bool(flags & PROTECTED), packets)


def _subframes(body: bytes) -> Iterator[bytes]:
    offset = 0
    while offset + _SUBFRAME.size <= len(body):
        (length,) = _SUBFRAME.unpack_from(body, offset)
        end = offset + _SUBFRAME.size + length
        yield body[offset + _SUBFRAME.size : end]
        offset = end + -end % 4


def _ipv4_in(unit: bytes) -> bytes | None:
    """Without whatever follows it: padding, or a checksum that the radiotap did not declare."""
    packet = unit[len(SNAP_IPV4) :]
    if not unit.startswith(SNAP_IPV4) or len(packet) < IP_HEADER_BYTES:
        return None
    length = int.from_bytes(packet[2:4])
    if not 0x45 <= packet[0] <= 0x4F or length < (packet[0] & 0x0F) * 4:
        return None
    return packet[:length]
