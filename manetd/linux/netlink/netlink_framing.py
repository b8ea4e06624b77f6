"""Netlink framing by hand, for the jobs that pyroute2 does too slowly.

CPU time on x86-64 with pyroute2 0.9.8, from `python -m tests.linux.library_costs`:

                                       By hand    pyroute2    Used in
    Read 1,000 flow counters           3.5 ms     83 ms       `nftables`
    Read 100 route notifications       0.46 ms    4.4 ms      `routing.kernel_changes`
    Replace a route                    0.013 ms   0.8 ms      `route_writer`
    Decode 20 stations' statistics     1.4 ms     3.6 ms      `wifi.nl80211`

Each of those modules says why its figure matters. All other netlink goes through pyroute2.
"""

import struct
from collections.abc import Iterator

REQUEST, ACK, DUMP, CREATE, APPEND = 0x1, 0x4, 0x300, 0x400, 0x800
ERROR, DONE = 2, 3

_MESSAGE = struct.Struct("=IHHII")
_ATTRIBUTE = struct.Struct("=HH")
_NESTED = 0x8000
_TYPE_BITS = 0x3FFF


def message(kind: int, flags: int, sequence: int, body: bytes) -> bytes:
    return _MESSAGE.pack(_MESSAGE.size + len(body), kind, flags, sequence, 0) + body


def split_messages(data: bytes) -> Iterator[tuple[int, int, bytes]]:
    """The type, sequence number and body of each message in a datagram."""
    offset = 0
    while offset < len(data):
        length, kind, _, sequence, _ = _MESSAGE.unpack_from(data, offset)
        yield kind, sequence, data[offset + _MESSAGE.size : offset + length]
        offset += _aligned(length)


def attribute(kind: int, value: bytes | str | int) -> bytes:
    """Numbers are 32 bits in network order, as netfilter has them."""
    if isinstance(value, str):
        value = value.encode() + b"\0"
    elif isinstance(value, int):
        value = value.to_bytes(4)
    return _ATTRIBUTE.pack(_ATTRIBUTE.size + len(value), kind) + value + bytes(-len(value) % 4)


def nested(kind: int, *attributes: bytes) -> bytes:
    return attribute(kind | _NESTED, b"".join(attributes))


def split_attributes(data: bytes) -> Iterator[tuple[int, bytes]]:
    offset = 0
    while offset < len(data):
        length, kind = _ATTRIBUTE.unpack_from(data, offset)
        yield kind & _TYPE_BITS, data[offset + _ATTRIBUTE.size : offset + length]
        offset += _aligned(length)


def attributes(data: bytes) -> dict[int, bytes]:
    return dict(split_attributes(data))


def locate(data: bytes, *path: int) -> slice:
    """Where the value of a nested attribute lies. Empty if it is not there."""
    start, end = 0, len(data)
    for wanted in path:
        for kind, value in split_attributes(data[start:end]):
            start += _ATTRIBUTE.size
            if kind == wanted:
                end = start + len(value)
                break
            start += _aligned(len(value))
        else:
            return slice(0, 0)
    return slice(start, end)


def _aligned(length: int) -> int:
    return (length + 3) & ~3
