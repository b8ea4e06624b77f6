"""What our sockets share: deep buffers, and reading a bounded batch without waiting."""

import socket
import struct
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

ETH_P_ALL = 3
"""A packet socket that is bound to this sees a frame before the interface's ingress filters do.
One that is bound to a single protocol sees only what they let in, and nothing that is sent."""
PRIORITY_CONTROL = 7
PRIORITY_VIDEO = 256 + 4
"""Wi-Fi drivers take a priority from 256 on as the 802.11 user priority, whatever the DSCP.
Video is 4 or 5, but `pfifo_fast` goes by the low four bits, and would put 5 in its last band."""
LAST_TOS_BELOW_VIDEO = 0x7F
TIMESPEC = struct.Struct("@LL")
"""A timestamp is two longs, whatever the size of time_t. Unsigned, 32 bits last beyond 2038."""
_SOL_PACKET, _PACKET_STATISTICS, _PACKET_IGNORE_OUTGOING = 263, 6, 23
_FORCED = {socket.SO_SNDBUF: 32, socket.SO_RCVBUF: 33}

T = TypeVar("T")


def set_buffer(sock: socket.socket, option: int, size: int) -> None:
    """Ask past the system's limit, which only root outside a user namespace may do."""
    try:
        sock.setsockopt(socket.SOL_SOCKET, _FORCED[option], size)
    except PermissionError:
        sock.setsockopt(socket.SOL_SOCKET, option, size)


def ignore_outgoing(sock: socket.socket) -> None:
    """Spare the kernel a clone of every frame that we send. Before Linux 4.20, a filter must do."""
    with suppress(OSError):
        sock.setsockopt(_SOL_PACKET, _PACKET_IGNORE_OUTGOING, 1)


def missed_frames(sock: socket.socket) -> int:
    """How many overflowed a packet socket's buffer since the last call."""
    return memoryview(sock.getsockopt(_SOL_PACKET, _PACKET_STATISTICS, 8)).cast("I")[1]


def read_batch(read: Callable[[], T], limit: int) -> list[T]:
    """Read until nothing is left, or `limit` times, so that no source starves the others."""
    batch: list[T] = []
    try:
        while len(batch) < limit:
            batch.append(read())
    except OSError:
        pass  # empty; or the interface went down, which is reported once here and by netlink
    return batch
