"""Control messages: UDP port 654 on the mesh interface.

Datagrams go through an ordinary UDP socket, so that checksums, fragments and the operator's
firewall are the kernel's business. That socket does not tell a sender's link address, so a
packet socket beside it sees the headers of the same frames. That one is not scapy's: loading scapy
would cost 4 MB on nodes that do not overhear, and put 0.1 s of CPU before the first hello.
"""

import errno
import math
import socket
import struct
import sys
import time
from collections import Counter
from contextlib import ExitStack
from typing import Any, NamedTuple

from manetd.linux import SetupError
from manetd.linux.interface import Interface
from manetd.linux.packets import bpf
from manetd.linux.packets.bpf import Op
from manetd.linux.packets.sender_addresses import MAX_SENDERS, SNAP, SenderAddresses
from manetd.linux.packets.socket_buffers import (
    ETH_P_ALL,
    PRIORITY_CONTROL,
    TIMESPEC,
    ignore_outgoing,
    read_batch,
    set_buffer,
)
from manetd.protocol.base.events import Datagram
from manetd.wire.address import Address, format_address
from manetd.wire.captured_frames import LinkAddress
from manetd.wire.echo_packet import CS6
from manetd.wire.manetd_codec import LAYOUTS
from manetd.wire.messages import PORT
from manetd.wire.rfc3561_codec import Type
from manetd.wire.service_messages import Multicast

BATCH = 256

_IP_PKTINFO, _IP_RECVTTL, _IP_RECVTOS = 8, 12, 13
_SO_TIMESTAMPNS = 35
_PKTINFO = struct.Struct("=i4s4s")
FLOODS = (bytes([Type.REQUEST]), bytes([LAYOUTS[Multicast][0]]))
"""The first bytes of the messages that come in bulk."""
_DONTROUTE = int(socket.MSG_DONTROUTE)

_CONTROL_HEADERS: bpf.Program = [
    Op(bpf.LOAD_BYTE, bpf.IP_PROTOCOL),  # first, since it rules out most data
    Op(bpf.IF_EQUAL, socket.IPPROTO_UDP, otherwise="drop"),
    Op(bpf.LOAD_WORD, bpf.PACKET_TYPE),
    Op(bpf.IF_EQUAL, socket.PACKET_OUTGOING, then="drop"),
    Op(bpf.IF_EQUAL, socket.PACKET_OTHERHOST, then="drop"),
    *bpf.branch_on_port(PORT, then="keep", otherwise="drop", not_ipv4="drop"),
    "keep",
    Op(bpf.RETURN, SNAP),
    "drop",
    Op(bpf.RETURN, 0),
]
_NOT_OUR_OWN: bpf.Program = [
    Op(bpf.LOAD_WORD, bpf.PACKET_TYPE),
    Op(bpf.IF_EQUAL, socket.PACKET_LOOPBACK, then="drop"),
    Op(bpf.RETURN, 0xFFFFFFFF),
    "drop",
    *bpf.NOTHING,
]
"""The kernel hands us our own broadcasts, and each would wake the daemon for nothing. Those of
another node with our address must pass."""


class Received(NamedTuple):
    datagram: Datagram
    link_address: LinkAddress | None
    arrived: float = math.inf
    """When the kernel got it, on the monotonic clock."""


class Transport:
    def __init__(self, interface: Interface, counters: Counter[str], port: int = 0) -> None:
        self._interface = interface
        self._port = port
        self._counters = counters
        self._senders = SenderAddresses()
        self._unread = 0
        source = _PKTINFO.pack(interface.index, interface.address.to_bytes(4), bytes(4))
        self._from_our_address = (socket.IPPROTO_IP, _IP_PKTINFO, source)
        with ExitStack() as opened:
            self._headers = opened.enter_context(socket.socket(socket.AF_PACKET, socket.SOCK_RAW))
            self._udp = opened.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
            self._bind_headers()
            self._bind_udp()
            self._opened = opened.pop_all()

    def close(self) -> None:
        self._opened.close()

    def fileno(self) -> int:
        return self._udp.fileno()

    def send(self, to: Address, payload: bytes, ttl: int, *, as_data: bool = False) -> None:
        """Raises `OSError`. MSG_DONTROUTE ignores any route to `to` through another neighbour."""
        options = [
            self._from_our_address,
            (socket.IPPROTO_IP, socket.IP_TTL, struct.pack("i", ttl)),
        ]
        if as_data:  # The packet's priority then follows from this, too.
            options.append((socket.IPPROTO_IP, socket.IP_TOS, struct.pack("i", 0)))
        self._udp.sendmsg([payload], options, _DONTROUTE, (format_address(to), PORT))

    def receive(self) -> list[Received]:
        batch = read_batch(lambda: self._udp.recvmsg(65535, 128), BATCH)
        if not batch:
            return []
        # A frame reaches the packet socket before its datagram reaches the other, so read it after.
        self._unread += len(batch)
        now = time.monotonic()
        received, us, clock_offset = [], self._interface.address, now - time.time()
        if self._unread > BATCH or not all(self._is_flood_from_known(each, now) for each in batch):
            self._unread = 0
            self._senders.learn(read_batch(lambda: self._headers.recv(SNAP), MAX_SENDERS), now)
        for payload, options, _, (host, port) in batch:
            if port != PORT:  # any user of a node could have sent it
                self._counters["dropped.wrong_port"] += 1
                continue
            details = {kind: value for _, kind, value in options}
            seconds, nanoseconds = TIMESPEC.unpack(details[_SO_TIMESTAMPNS])
            ttl = int.from_bytes(details[socket.IP_TTL], sys.byteorder)
            sender = int.from_bytes(socket.inet_aton(host))
            addressee = int.from_bytes(details[_IP_PKTINFO][-4:])
            datagram = Datagram(sender, payload, ttl, addressee != us, interface=self._port)
            datagram.marked = details[socket.IP_TOS][0] == CS6
            arrived = seconds + nanoseconds / 1e9 + clock_offset
            received.append(Received(datagram, self._senders.of(sender, payload, now), arrived))
        return received

    def _is_flood_from_known(self, datagram: tuple[bytes, object, int, Any], now: float) -> bool:
        """Headers are cheaper to read in bulk, so those of floods are left for later."""
        payload, _, _, (host, _) = datagram
        sender = int.from_bytes(socket.inet_aton(host))
        return payload[:1] in FLOODS and self._senders.is_settled(sender, now)

    def _bind_headers(self) -> None:
        sock = self._headers
        sock.setblocking(False)
        bpf.attach(sock, _CONTROL_HEADERS)
        set_buffer(sock, socket.SO_RCVBUF, 1 << 20)
        ignore_outgoing(sock)
        sock.bind((self._interface.name, ETH_P_ALL))

    def _bind_udp(self) -> None:
        sock, name = self._udp, self._interface.name
        sock.setblocking(False)
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, name.encode())
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        sock.setsockopt(socket.IPPROTO_IP, _IP_PKTINFO, 1)
        sock.setsockopt(socket.IPPROTO_IP, _IP_RECVTTL, 1)
        sock.setsockopt(socket.IPPROTO_IP, _IP_RECVTOS, 1)
        sock.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, CS6)
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_PRIORITY, PRIORITY_CONTROL)
        sock.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
        bpf.attach(sock, _NOT_OUR_OWN)
        set_buffer(sock, socket.SO_RCVBUF, 1 << 19)
        try:
            sock.bind(("0.0.0.0", PORT))
        except OSError as error:
            if error.errno != errno.EADDRINUSE:
                raise
            raise SetupError(
                f"UDP port {PORT} is in use on {name}: is another AODV daemon running?"
            ) from None
