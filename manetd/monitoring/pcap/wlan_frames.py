"""The IP packets in an 802.11 frame of any network.

The daemon's `wire.dot11` reads only what its own IBSS carries, and must be quick. This also takes
IPv6, 802.11s and fragments.
"""

import zlib
from collections.abc import Iterator

from manetd.monitoring.pcap.omissions import Omission, Omissions, after
from manetd.monitoring.pcap.reassembly import Fragment, Reassembly
from manetd.monitoring.pcap.wired_frames import LLC, SNAP, ip_in_payload
from manetd.wire import dot11

FCS_BYTES = 4

_SHORTEST = 10  # an ACK
_MORE_FRAGMENTS = 0x04
_BEFORE_LLC = {0: (2, 6), 1: (12,), 2: (18,)}
"""By its first byte, the sizes of what may precede an LLC header: an 802.11s mesh control field
with up to two addresses, or padding that the capture does not declare."""


class WlanFrames:
    def __init__(self, fragments: Reassembly, omissions: Omissions) -> None:
        self._fragments = fragments
        self._omissions = omissions

    def packets_in(self, frame: bytes, *, padded: bool = False) -> Iterator[bytes]:
        """Raises `UnreadableError`."""
        after(frame, _SHORTEST, "802.11")
        kind, flags = frame[:2]
        if kind & dot11.VERSION_AND_TYPE != dot11.DATA or kind & dot11.NO_BODY:
            return
        size = dot11.HEADER_BYTES + 6 * (flags & dot11.FOUR_ADDRESSES == dot11.FOUR_ADDRESSES)
        qos_at = size
        if kind & dot11.QOS:
            size += dot11.QOS_BYTES + 4 * bool(flags & dot11.HT_CONTROL)
        body = after(frame, size, "802.11")[-size % 4 * padded :]
        if flags & dot11.PROTECTED:
            self._omissions.add(Omission.ENCRYPTED, "802.11 protects its body")
            return
        body = self._joined(frame, body)
        aggregate = kind & dot11.QOS and frame[qos_at] & dot11.AGGREGATE
        for unit in dot11.subframes(body) if aggregate else [body]:
            if not unit:  # Zeros after the last subframe would read as thousands of empty ones.
                return
            if (packet := ip_in_payload(LLC, _from_llc(unit))) is not None:
                yield packet

    def _joined(self, frame: bytes, body: bytes) -> bytes:
        """The body of the whole frame, which is empty until its fragments have all come."""
        sequence, number = divmod(int.from_bytes(frame[22:24], "little"), 16)
        last = not frame[1] & _MORE_FRAGMENTS
        if last and not number:
            return body
        # Only radiotap declares a checksum, and one that stayed would end up inside the packet.
        if zlib.crc32(frame[:-FCS_BYTES]) == int.from_bytes(frame[-FCS_BYTES:], "little"):
            body = body[:-FCS_BYTES]
        key = (frame[4:16], sequence)
        return self._fragments.add(key, Fragment(number, number + 1, last, body)) or b""


def _from_llc(unit: bytes) -> bytes:
    starts = (at for at in _BEFORE_LLC.get(unit[0], ()) if unit.startswith(SNAP, at))
    return unit[next(starts, 0) :]
