"""The name by which two nodes can speak of one data packet, without changing it.

A *tag* is eight bytes, made only of what no relay alters. Its first two say which kind it is:

- **2 or more: the IP identifier.** The low half of the source address follows, and then bytes 4 to
  7 of the payload: UDP's length and checksum, or the identifier and number of a ping. These are
  fields that nftables can match, so a kernel can drop a second packet with the same tag. A later
  fragment has its offset in place of those four bytes.
- **1: a TCP segment.** A digest of its header follows. The IP identifier is left out, because
  receive offload does not preserve it.
- **0: a packet whose identifier says nothing.** A digest of the whole packet follows. Its sender
  may well send another that is the same in every bit, so these are counted, not just looked for.
"""

from hashlib import blake2b
from typing import TypeAlias

Tag: TypeAlias = bytes

TAG_BYTES = 8
TCP, UDP = 6, 17
_ANONYMOUS, _SEGMENT = b"\0\0", b"\0\1"
_PLAIN_HEADER, _SHORTEST_NAMED = 20, 28


def tag_of(packet: bytes) -> Tag:
    """For an IPv4 packet with its checksums filled in. Any padding after it is ignored."""
    packet = packet[: max(int.from_bytes(packet[2:4]), _PLAIN_HEADER)].ljust(_PLAIN_HEADER, b"\0")
    start, protocol, identifier = (packet[0] & 0x0F) * 4, packet[9], packet[4:6]
    fragment = int.from_bytes(packet[6:8]) & 0x3FFF
    if protocol == TCP and not fragment:
        header = packet[start : start + 16]
        return _SEGMENT + _digest(packet[2:4], packet[12:20], header, packet[start + 18 :][:42])
    if identifier > _SEGMENT and start == _PLAIN_HEADER:  # scapy gives every packet the number 1
        if offset := fragment & 0x1FFF:
            return identifier + packet[14:16] + b"\xff\xff" + offset.to_bytes(2)
        unchecked = protocol == UDP and packet[26:28] == b"\0\0"
        if len(packet) >= _SHORTEST_NAMED and not unchecked:
            return identifier + packet[14:16] + packet[24:28]
    fields = identifier + fragment.to_bytes(2) + bytes([protocol])
    return _ANONYMOUS + _digest(fields, packet[12:20], packet[start:])


def is_anonymous(tag: Tag) -> bool:
    return tag[:2] == _ANONYMOUS


def is_segment(tag: Tag) -> bool:
    return tag[:2] == _SEGMENT


def can_be_matched(tag: Tag) -> bool:
    """Whether the tag consists of the packet's own fields."""
    return tag[:2] > _SEGMENT


def _digest(*parts: bytes) -> bytes:
    return blake2b(b"".join(parts), digest_size=TAG_BYTES - 2).digest()
