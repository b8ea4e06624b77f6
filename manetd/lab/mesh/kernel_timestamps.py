"""Receiving with the kernel's time of arrival, so that a busy lab does not distort its figures."""

import socket
import struct
import sys
import time
from typing import NamedTuple

from manetd.linux.packets.socket_buffers import TIMESPEC

_SO_TIMESTAMPNS = 35
_SO_RCVBUFFORCE = 33
_SO_MEMINFO = 55
_DROPS = struct.Struct("@32xI")  # SK_MEMINFO_DROPS
_BUFFER_BYTES = 16 << 20


def prepare(receiver: socket.socket) -> None:
    receiver.setblocking(False)
    receiver.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
    try:
        receiver.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, _BUFFER_BYTES)
    except PermissionError:
        receiver.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER_BYTES)


def dropped(receiver: socket.socket) -> int:
    """How many packets have found its buffer full."""
    return int(_DROPS.unpack(receiver.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, _DROPS.size))[0])


class Received(NamedTuple):
    time: float
    """On the monotonic clock."""
    data: bytes
    ttl: int | None
    """For a socket with IP_RECVTTL."""


def receive(receiver: socket.socket, size: int) -> Received | None:
    """The next packet, cut to `size` bytes, if one is waiting."""
    try:
        data, ancillary, _, _ = receiver.recvmsg(size, 256)
    except BlockingIOError:
        return None
    notes = {(level, kind): note for level, kind, note in ancillary}
    seconds, nanoseconds = TIMESPEC.unpack(notes[socket.SOL_SOCKET, _SO_TIMESTAMPNS])
    ttl = notes.get((socket.IPPROTO_IP, socket.IP_TTL))
    arrival = seconds + nanoseconds / 1e9 - wall_clock_offset()
    return Received(arrival, data, int.from_bytes(ttl, sys.byteorder) if ttl else None)


def wall_clock_offset() -> float:
    """Wall clock less monotonic clock. The kernel and the daemons stamp by the former."""
    while True:
        before, wall, after = time.monotonic(), time.time(), time.monotonic()
        if after - before < 1e-4:  # or else this thread was interrupted between the readings
            return wall - before
