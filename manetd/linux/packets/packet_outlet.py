"""The ways out for a packet that was trapped: on to a neighbour, or back as an ICMP error.

A held packet has been through routing and the firewall once already, so it goes straight to the
link layer. Its TTL is not lowered again, and it needs no route.
"""

import socket
from contextlib import ExitStack, suppress

from manetd.linux.packets.icmp import host_unreachable
from manetd.linux.packets.socket_buffers import LAST_TOS_BELOW_VIDEO, PRIORITY_VIDEO, set_buffer
from manetd.wire.address import Address
from manetd.wire.captured_frames import ETHERTYPE_IPV4, LinkAddress

AGAIN_MARK = 0x6D6E7402
"""On a packet that has left this node before. It is not kept in the ring a second time."""
INWARD, INWARD_MARK = bytes.fromhex("026d6e740002"), 0x6D6E7403
"""The link address and the mark of a packet that is to arrive on our own interface."""


class Outlet:
    """Its methods raise `OSError` when the kernel will not take the packet."""

    def __init__(self, interface: str, address: Address) -> None:
        self._interface = interface
        self._address = address
        self.turns_inward = False
        """Whether the filter for `INWARD` is in place: see `routing.bound_sockets`."""
        with ExitStack() as opened:
            self._link = opened.enter_context(socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM))
            self._again = opened.enter_context(socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM))
            self._again.setsockopt(socket.SOL_SOCKET, socket.SO_MARK, AGAIN_MARK)
            self._inward = opened.enter_context(socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM))
            self._inward.setsockopt(socket.SOL_SOCKET, socket.SO_MARK, INWARD_MARK)
            self._ip = opened.enter_context(
                socket.socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_RAW)
            )
            for sock in (self._link, self._again, self._inward, self._ip):
                sock.setblocking(False)
                set_buffer(sock, socket.SO_SNDBUF, 4 << 20)  # a whole queue is released at once
            self._opened = opened.pop_all()

    def close(self) -> None:
        self._opened.close()

    def forward(
        self,
        packet: bytes,
        neighbor: LinkAddress,
        *,
        again: bool = False,
        expedited: bool = False,
        by: str = "",
    ) -> None:
        """It leaves by the first interface, unless `by` names another."""
        sock = self._again if again else self._link
        priority = PRIORITY_VIDEO if expedited and packet[1] <= LAST_TOS_BELOW_VIDEO else 0
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_PRIORITY, priority)
        sock.sendto(packet, (by or self._interface, ETHERTYPE_IPV4, 0, 0, neighbor))

    def turn_inward(self, packet: bytes) -> None:
        """Make it arrive on the first interface."""
        self._inward.sendto(packet, (self._interface, ETHERTYPE_IPV4, 0, 0, INWARD))

    def reject(self, packet: bytes, *, local: bool) -> None:
        """A `local` packet is from one of the interface's own addresses."""
        answer = host_unreachable(packet, self._address)
        if not answer:
            return
        if self.turns_inward and local:
            with suppress(OSError):  # The interface has no carrier, or has just gone down.
                self.turn_inward(answer)
                return
        self._ip.sendto(answer, (socket.inet_ntoa(packet[12:16]), 0))
