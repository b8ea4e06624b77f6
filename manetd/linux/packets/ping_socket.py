"""ICMP echo requests over one uplink, whatever the routes say, and whether any was answered."""

import os
import socket
from collections import deque
from collections.abc import Iterable
from contextlib import ExitStack, suppress

from manetd.linux.packets.socket_buffers import read_batch
from manetd.wire.address import Address, format_address
from manetd.wire.internet_checksum import checksum

_REQUEST, _REPLY = b"\x08\0", b"\0\0"
_SOL_RAW, _ICMP_FILTER = 255, 1
_ONLY_REPLIES = ~1
_NONCE_BYTES, _AWAITED, _BATCH = 12, 64, 256


class PingSocket:
    """Raises `OSError` if the interface has gone."""

    def __init__(self, interface: str) -> None:
        self.index = socket.if_nametoindex(interface)
        with ExitStack() as opened:
            kind = (socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_ICMP)
            self._socket = sock = opened.enter_context(socket.socket(*kind))
            sock.setblocking(False)
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, interface.encode())
            sock.setsockopt(_SOL_RAW, _ICMP_FILTER, _ONLY_REPLIES)
            opened.pop_all()
        self._awaited: deque[bytes] = deque(maxlen=_AWAITED)
        """Each is an address, and the random identifier, number and data that it was sent."""
        self._identifier = os.urandom(2)  # The same throughout, so that a NAT keeps one entry.

    def close(self) -> None:
        self._socket.close()

    def send(self, addresses: Iterable[Address]) -> None:
        for address in addresses:
            body = self._identifier + os.urandom(_NONCE_BYTES - 2)
            self._awaited.append(address.to_bytes(4) + body)
            request = _REQUEST + checksum(_REQUEST + body).to_bytes(2) + body
            with suppress(OSError):  # It counts as lost.
                self._socket.sendto(request, (format_address(address), 0))

    def was_answered(self) -> bool:
        """Since the last call."""
        answered = False
        for packet in read_batch(lambda: self._socket.recv(256), _BATCH):
            icmp = packet[4 * (packet[0] & 0x0F) :]
            if icmp[:2] == _REPLY and (key := packet[12:16] + icmp[4:]) in self._awaited:
                self._awaited.remove(key)
                answered = True
        return answered
