"""Radiotap: the header that a monitor interface puts before each 802.11 frame.

Its length and contents differ from driver to driver, and from frame to frame. Bitmaps say which
fields are present; the fields follow in the order of their bits, each aligned to its own size
from the start of the header. Every field that we need is in the first bitmap, before any field
whose size we might not know.
"""

from functools import lru_cache
from struct import Struct
from typing import NamedTuple

_START = Struct("<BxHI")
_MORE_BITMAPS = 0x80
_FLAGS, _SIGNAL, TX_FLAGS, _RETRIES = 1, 5, 15, 17
_FIELDS = (  # the alignment and size of each, by bit
    *((8, 8), (1, 1), (1, 1), (2, 4), (2, 2), (1, 1), (1, 1), (2, 2)),
    *((2, 2), (2, 2), (1, 1), (1, 1), (1, 1), (1, 1), (2, 2), (2, 2)),
    *((1, 1), (1, 1)),
)
_HAS_FCS, _PADDED, _BAD_FCS = 0x10, 0x20, 0x40
_TX_FAILED, _TX_NO_ACK = 0x01, 0x08


class UnreadableError(ValueError):
    """The bytes are not a frame. The text says what is wrong with them."""


class Radiotap(NamedTuple):
    length: int
    has_fcs: bool
    """The frame ends in its four-byte checksum."""
    padded: bool
    """The frame's body starts at a multiple of four bytes."""
    damaged: bool
    signal: int | None
    """In dBm."""
    acknowledged: bool | None
    """The TX status. None unless this radio sent the frame, and asked for an acknowledgement."""
    retries: int | None = None
    """How often this radio sent the frame again."""


def parse_radiotap(data: bytes) -> Radiotap:
    """Raises `UnreadableError`."""
    if len(data) < _START.size:
        raise UnreadableError("cut short in the radiotap header")
    version, length, present = _START.unpack_from(data)
    if version != 0:
        raise UnreadableError(f"radiotap version {version} is not known")
    if length > len(data):
        raise UnreadableError("cut short in the radiotap header")
    start = _START.size
    while start <= length and data[start - 1] & _MORE_BITMAPS:
        start += 4
    offsets, end = _lay_out(present & (1 << len(_FIELDS)) - 1, start)
    if end > length:
        raise UnreadableError("a radiotap header too short for its fields")
    flags = data[offsets[_FLAGS]] if _FLAGS in offsets else 0
    signal = acknowledged = None
    if _SIGNAL in offsets:
        signal = int.from_bytes(data[offsets[_SIGNAL] : offsets[_SIGNAL] + 1], signed=True)
    if TX_FLAGS in offsets and not data[offsets[TX_FLAGS]] & _TX_NO_ACK:
        acknowledged = not data[offsets[TX_FLAGS]] & _TX_FAILED
    has_fcs, padded, damaged = (bool(flags & bit) for bit in (_HAS_FCS, _PADDED, _BAD_FCS))
    retries = data[offsets[_RETRIES]] if _RETRIES in offsets else None
    return Radiotap(length, has_fcs, padded, damaged, signal, acknowledged, retries)


@lru_cache(maxsize=32)  # A radio uses a handful of layouts.
def _lay_out(present: int, offset: int) -> tuple[dict[int, int], int]:
    """Where each field is, and where the last one ends."""
    offsets = {}
    for bit, (alignment, size) in enumerate(_FIELDS):
        if present >> bit & 1:
            offsets[bit] = offset + -offset % alignment
            offset = offsets[bit] + size
    return offsets, offset
