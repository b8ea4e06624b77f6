"""Numbered datagrams to a multicast group, with the usual TTL of 1, and what each member gets."""

import selectors
import socket
import time
from collections import Counter
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from typing import Self

from manetd.lab.mesh.station import Station

GROUP, PORT = "239.255.7.1", 7654
_NUMBER_BYTES = 4


class GroupStream:
    """No socket names an interface, so the nodes' routes must lead to the mesh."""

    def __init__(self, source: Station, members: Iterable[Station], group: str = GROUP) -> None:
        self.sent = 0
        self.received: dict[str, Counter[int]] = {}
        """For each member, how often each number has come."""
        self._target = (group, PORT)
        with ExitStack() as stack:
            self._selector = stack.enter_context(selectors.DefaultSelector())
            kind = (socket.AF_INET, socket.SOCK_DGRAM)
            self._sender = stack.enter_context(source.namespace.socket(*kind))
            for member in members:
                sock = stack.enter_context(member.namespace.socket(*kind))
                sock.setblocking(False)
                sock.bind(("0.0.0.0", PORT))
                membership = socket.inet_aton(group) + bytes(4)
                sock.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, membership)
                self.received[member.name] = Counter()
                self._selector.register(sock, selectors.EVENT_READ, self.received[member.name])
            self._opened = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._opened.close()

    def send(self, count: int, rate: float, size: int = 100) -> None:
        """`size` is of the UDP payload. It returns when the last has gone."""
        began = time.monotonic()
        for number in range(count):
            self.listen(began + number / rate - time.monotonic())
            payload = self.sent.to_bytes(_NUMBER_BYTES).ljust(size, b"\0")
            self._sender.sendto(payload, self._target)
            self.sent += 1

    def listen(self, seconds: float) -> None:
        until = time.monotonic() + seconds
        while ready := self._selector.select(max(until - time.monotonic(), 0)):
            for key, _ in ready:
                assert isinstance(key.fileobj, socket.socket)
                with suppress(BlockingIOError):
                    key.data[int.from_bytes(key.fileobj.recv(_NUMBER_BYTES))] += 1

    @property
    def complete(self) -> float:
        """The share of the packets that have reached every member."""
        counts = self.received.values()
        return sum(all(n in each for each in counts) for n in range(self.sent)) / self.sent

    @property
    def delivered(self) -> float:
        """The share of the packets that the average member has."""
        return sum(map(len, self.received.values())) / len(self.received) / self.sent

    @property
    def duplicates(self) -> int:
        return sum(each.total() - len(each) for each in self.received.values())
