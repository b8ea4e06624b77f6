"""The packet socket by which our echoes leave and return, with the kernel's time for both.

It bypasses routing and this host's own firewall, so an echo tests the link and the neighbour only.
"""

import socket
import time
from contextlib import ExitStack, suppress
from typing import NamedTuple

from manetd.linux.interface import Interface
from manetd.linux.packets import bpf
from manetd.linux.packets.bpf import Op
from manetd.linux.packets.socket_buffers import (
    ETH_P_ALL,
    PRIORITY_CONTROL,
    TIMESPEC,
    ignore_outgoing,
    read_batch,
)
from manetd.wire.address import Address
from manetd.wire.captured_frames import ETHERTYPE_IPV4, LinkAddress
from manetd.wire.echo_packet import ECHO_PORT, ECHO_SNAP, SOURCE_PORT

BATCH = 256

_SO_TIMESTAMPING = 37
_RX_SOFTWARE, _SOFTWARE, _TX_SCHED, _OPT_TSONLY = 1 << 3, 1 << 4, 1 << 8, 1 << 11
_ANCILLARY_BYTES = 256
_ERROR_QUEUE = int(socket.MSG_ERRQUEUE)


class Arrival(NamedTuple):
    transmitter: LinkAddress
    packet: bytes
    """Without its padding."""
    at: int
    """Nanoseconds, by the wall clock: the kernel stamps packets with no other."""


class EchoSocket:
    def __init__(self, interface: Interface, *, behind_filters: bool = False) -> None:
        self._interface = interface
        with ExitStack() as opened:
            sock = opened.enter_context(socket.socket(socket.AF_PACKET, socket.SOCK_RAW))
            sock.setblocking(False)
            bpf.attach(sock, _returning_to(interface.address))
            ignore_outgoing(sock)
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_PRIORITY, PRIORITY_CONTROL)
            stamps = _RX_SOFTWARE | _SOFTWARE | _TX_SCHED | _OPT_TSONLY
            sock.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPING, stamps)
            # Bound to IPv4 alone, it is served after IP, which must then copy each packet.
            sock.bind((interface.name, ETHERTYPE_IPV4 if behind_filters else ETH_P_ALL))
            opened.pop_all()
        self._socket = sock
        self._from_us = interface.link_address + ETHERTYPE_IPV4.to_bytes(2)

    def close(self) -> None:
        self._socket.close()

    def fileno(self) -> int:
        return self._socket.fileno()

    def send(self, packet: bytes, neighbor: LinkAddress) -> int:
        """Returns when it entered the interface's queue, as `Arrival.at` does. Raises `OSError`."""
        before = time.time_ns()
        self._socket.sendto(
            neighbor + self._from_us + packet, (self._interface.name, ETHERTYPE_IPV4)
        )
        with suppress(BlockingIOError):
            while (sent := self._next_departure()) < before:
                pass  # left by a send that failed, or by a second device under the interface
            return sent
        return before

    def receive(self) -> list[Arrival]:
        batch = read_batch(
            lambda: self._socket.recvmsg(bpf.IP_HEADER + ECHO_SNAP, _ANCILLARY_BYTES), BATCH
        )
        if not batch:  # a timestamp that is left over keeps the socket readable
            read_batch(self._next_departure, BATCH)
        return [
            Arrival(frame[6:12], frame[bpf.IP_HEADER :], _timestamp(ancillary))
            for frame, ancillary, _, _ in batch
        ]

    def _next_departure(self) -> int:
        return _timestamp(self._socket.recvmsg(0, _ANCILLARY_BYTES, _ERROR_QUEUE)[1])


def _timestamp(ancillary: list[tuple[int, int, bytes]]) -> int:
    for level, kind, value in ancillary:
        if (level, kind) == (socket.SOL_SOCKET, _SO_TIMESTAMPING):
            seconds, nanoseconds = TIMESPEC.unpack_from(value)
            return int(seconds * 10**9 + nanoseconds)
    return time.time_ns()  # the kernel begins to stamp a moment after it is asked to


def _returning_to(address: Address) -> bpf.Program:
    return [
        Op(bpf.LOAD_WORD, bpf.IP_DESTINATION),  # first, since it rules out all relayed traffic
        Op(bpf.IF_EQUAL, address, otherwise="drop"),
        Op(bpf.LOAD_WORD, bpf.PACKET_TYPE),
        Op(bpf.IF_EQUAL, socket.PACKET_HOST, otherwise="drop"),
        *bpf.branch_on_port(ECHO_PORT, then="to the port", otherwise="drop", not_ipv4="drop"),
        "to the port",
        Op(bpf.LOAD_HALF_AFTER_X, bpf.IP_HEADER),
        Op(bpf.IF_EQUAL, SOURCE_PORT, otherwise="drop"),
        Op(bpf.RETURN, bpf.IP_HEADER + ECHO_SNAP),
        "drop",
        Op(bpf.RETURN, 0),
    ]
