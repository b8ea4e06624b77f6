"""The frames of a pcap or pcapng file, one at a time.

A length that cannot be right is a `FileError`, because nothing after it can be found. A file that
just stops is not: that is what a capture looks like while it is written, or once its writer is
killed.
"""

from collections.abc import Iterator
from struct import error as struct_error
from struct import unpack_from
from typing import BinaryIO, NamedTuple

from manetd.files import FileError
from manetd.monitoring.pcap.capture_stream import CaptureStream
from manetd.monitoring.pcap.omissions import Omission, Omissions

MAX_FRAME = 256 << 10
"""As in libpcap and Wireshark."""
MAX_BLOCK = 16 << 20
MAX_INTERFACES = 4096
"""In one section of a pcapng file."""

_PCAP_KINDS = {0xA1B2C3D4: (10**6, 16), 0xA1B23C4D: (10**9, 16), 0xA1B2CD34: (10**6, 24)}
"""By magic number: the clock's ticks in a second, and the size of each frame's header."""
_SECTION = b"\n\r\r\n"
_BYTE_ORDERS = {b"\x1a\x2b\x3c\x4d": ">", b"\x4d\x3c\x2b\x1a": "<"}
_INTERFACE, _OLD_PACKET, _SIMPLE_PACKET, _ENHANCED_PACKET = 1, 2, 3, 6
_PACKET_HEADERS = {_OLD_PACKET: "H2xIIII", _ENHANCED_PACKET: "IIIII"}
_ALSO_NUMBERED = (9, 0xBAD, 0x40000BAD)
"""Journal entries and custom blocks, which Wireshark counts as frames."""
_BLOCK_FRAMING = 12
_RESOLUTION, _OFFSET = 9, 14


class Frame(NamedTuple):
    time: float
    link_type: int
    data: bytes
    cut: bool
    """The snap length has taken off its end."""


class _Interface(NamedTuple):
    link_type: int
    snap_length: int
    ticks: int
    """In a second."""
    offset: int
    """Seconds to add to each time."""


def read_frames(file: BinaryIO, omissions: Omissions) -> Iterator[Frame]:
    """Keeps `omissions.frame` at the number of the frame last given. Raises `FileError`."""
    stream = CaptureStream(file)
    try:
        frames = _open(stream, omissions)
    except EOFError:
        raise FileError("is not a pcap or pcapng file") from None
    try:
        yield from frames
    except EOFError:
        omissions.early_end = f"The file is cut short at frame {omissions.frame + 1}."
    except FileError as error:
        raise FileError(error.problem, f"frame {omissions.frame + 1}") from None


def _open(stream: CaptureStream, omissions: Omissions) -> Iterator[Frame]:
    magic = stream.take(4)
    if magic == _SECTION:
        return _pcapng_frames(stream, _read_section(stream, stream.take(4)), omissions)
    for order in "<>":
        if kind := _PCAP_KINDS.get(unpack_from(order + "I", magic)[0]):
            ticks, size = kind
            # The upper half of the link type's field is about checksums.
            link_type = unpack_from(order + "16xI", stream.take(20))[0] & 0xFFFF
            return _pcap_frames(stream, order, link_type, ticks, size, omissions)
    raise FileError("is not a pcap or pcapng file")


def _pcap_frames(
    stream: CaptureStream, order: str, link_type: int, ticks: int, size: int, omissions: Omissions
) -> Iterator[Frame]:
    while header := stream.take(size, or_end=True):
        seconds, fraction, length, original = unpack_from(order + "IIII", header)
        if length > MAX_FRAME:
            raise FileError(f"a frame of {length} bytes is over the limit of {MAX_FRAME}")
        data = stream.take(length)
        omissions.frame += 1
        yield Frame((seconds * ticks + fraction) / ticks, link_type, data, length < original)


def _pcapng_frames(stream: CaptureStream, order: str, omissions: Omissions) -> Iterator[Frame]:
    interfaces: list[_Interface] = []
    while header := stream.take(8, or_end=True):
        if header.startswith(_SECTION):
            order, interfaces = _read_section(stream, header[4:]), []
            continue
        (kind,) = unpack_from(order + "I", header)
        body = _read_body(stream, order, header[4:])
        if kind == _INTERFACE:
            if len(interfaces) == MAX_INTERFACES:
                raise FileError(f"a section has over {MAX_INTERFACES} interfaces")
            interfaces.append(_interface(order, body))
        elif kind in _ALSO_NUMBERED:
            omissions.frame += 1
        elif kind == _SIMPLE_PACKET or kind in _PACKET_HEADERS:
            omissions.frame += 1
            if frame := _packet(order, kind, body, interfaces):
                yield frame
            else:
                omissions.add(Omission.DAMAGED, "its block has a wrong length or interface")


def _read_section(stream: CaptureStream, length_field: bytes) -> str:
    """Gives its byte order, without which even its length cannot be read."""
    magic = stream.take(4)
    if magic not in _BYTE_ORDERS:
        raise FileError("a pcapng section has no byte-order mark")
    _read_body(stream, _BYTE_ORDERS[magic], length_field, len(magic))
    return _BYTE_ORDERS[magic]


def _read_body(stream: CaptureStream, order: str, length_field: bytes, taken: int = 0) -> bytes:
    (length,) = unpack_from(order + "I", length_field)
    if length > MAX_BLOCK:
        raise FileError(f"a block of {length} bytes is over the limit of {MAX_BLOCK}")
    if length < _BLOCK_FRAMING + taken:
        raise FileError(f"a block of {length} bytes is too short to be one")
    # Some writers leave the padding out of the length.
    rest = stream.take(length + -length % 4 - 8 - taken)
    if not rest.endswith(length_field):
        raise FileError("the lengths at the two ends of a block differ")
    return rest[:-4]


def _interface(order: str, body: bytes) -> _Interface:
    try:
        link_type, snap_length = unpack_from(order + "H2xI", body)
        options = dict(_options(order, body[8:MAX_FRAME]))
        (power,) = unpack_from("B", options.get(_RESOLUTION, b"\6"))
        (offset,) = unpack_from(order + "q", options.get(_OFFSET, bytes(8)))
    except struct_error:
        raise FileError("the description of an interface is cut short") from None
    ticks = (2 if power & 0x80 else 10) ** (power & 0x7F)
    return _Interface(link_type, snap_length or MAX_FRAME, ticks, offset)


def _options(order: str, data: bytes) -> Iterator[tuple[int, bytes]]:
    at = 0
    while at < len(data):
        code, size = unpack_from(order + "HH", data, at)
        if not code:
            return
        yield code, data[at + 4 : at + 4 + size]
        at += 4 + size + -size % 4


def _packet(order: str, kind: int, body: bytes, interfaces: list[_Interface]) -> Frame | None:
    try:
        if kind == _SIMPLE_PACKET:  # It has no time, and is from the first interface.
            (original,), interface = unpack_from(order + "I", body), interfaces[0]
            time, start, length = 0.0, 4, min(original, interface.snap_length)
        else:
            index, high, low, length, original = unpack_from(order + _PACKET_HEADERS[kind], body)
            interface, start = interfaces[index], 20
            time = (high << 32 | low) / interface.ticks + interface.offset
    except (struct_error, IndexError):
        return None
    if length > min(len(body) - start, MAX_FRAME):
        return None
    return Frame(time, interface.link_type, body[start : start + length], length < original)
