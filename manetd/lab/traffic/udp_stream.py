"""A stream of numbered datagrams from one station to another.

Packet N is due at `start + N / rate`, so a late one never delays the rest. Arrivals carry the
kernel's time stamp. To the daemons this is any program's traffic, from an ordinary socket.
"""

import contextlib
import math
import socket
import threading
import time
from itertools import pairwise
from typing import NamedTuple, Self

from manetd.lab.mesh import kernel_timestamps
from manetd.lab.mesh.child_processes import readable
from manetd.lab.mesh.station import Station
from manetd.lab.mesh.waitable_list import Journal
from manetd.lab.record import INITIAL_TTL, Arrival

_NUMBER_BYTES = 4
_IP_RECVTTL = 12


class Damage(NamedTuple):
    lost: int
    duplicates: int
    outage: float


class UdpStream:
    """Sends from `start` until `count` packets are out or it is stopped; receives until closed."""

    def __init__(
        self,
        source: Station,
        destination: Station,
        *,
        rate: float,
        size: int = 64,
        count: float = math.inf,
        start: float | None = None,
        dscp: int = 0,
    ) -> None:
        self.sent: list[float] = []
        """When each packet left, on the monotonic clock."""
        self.arrivals: Journal[Arrival] = Journal()
        self._receiver = destination.namespace.socket(socket.AF_INET, socket.SOCK_DGRAM)
        kernel_timestamps.prepare(self._receiver)
        self._receiver.setsockopt(socket.IPPROTO_IP, _IP_RECVTTL, 1)
        self._receiver.bind(("", 0))
        self._target = (destination.address, self._receiver.getsockname()[1])
        self._sender = source.namespace.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._sender.setblocking(False)
        self._sender.setsockopt(socket.IPPROTO_IP, socket.IP_TTL, INITIAL_TTL)
        self._sender.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, dscp << 2)
        self._interval = 1 / rate
        self._missed: int | None = None
        self._stopped, self._closed = threading.Event(), threading.Event()
        pace = (time.monotonic() if start is None else start, rate, size, count)
        self._sending = threading.Thread(target=self._send, args=pace, daemon=True)
        self._receiving = threading.Thread(target=self._receive, daemon=True)
        self._receiving.start()
        self._sending.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.stop()
        self._closed.set()
        self._receiving.join()
        self._missed = self.missed()
        self._sender.close()
        self._receiver.close()

    def stop(self) -> None:
        self._stopped.set()
        self._sending.join()

    def missed(self) -> int:
        """Packets that crossed the mesh, but found the receiving socket full."""
        return kernel_timestamps.dropped(self._receiver) if self._missed is None else self._missed

    def wait_for_delivery(self, timeout: float, *, packets: int = 1) -> Arrival | None:
        """Wait for a packet that is at least `packets` on from the last one sent so far."""
        first = len(self.sent) + packets - 1
        return self.arrivals.wait(lambda arrival: arrival.number >= first, timeout)

    def damage(self, first: int, last: int) -> Damage:
        """To the packets with these numbers, and those between."""
        arrivals = [each for each in self.arrivals if first <= each.number <= last]
        distinct = len({each.number for each in arrivals})
        gap = max((b.time - a.time for a, b in pairwise(arrivals)), default=math.inf)
        return Damage(last + 1 - first - distinct, len(arrivals) - distinct, gap - self._interval)

    def finish(self, timeout: float = 2.0) -> None:
        """Wait until all `count` packets are out and the last is in, if it comes in time."""
        self._sending.join()
        self.arrivals.wait(lambda arrival: arrival.number == len(self.sent) - 1, timeout)

    def _send(self, start: float, rate: float, size: int, count: float) -> None:
        while (number := len(self.sent)) < count:
            if self._stopped.wait(start + number / rate - time.monotonic()):
                return
            self.sent.append(time.monotonic())
            # A packet that the kernel refuses is lost like any other.
            with contextlib.suppress(OSError):
                self._sender.sendto(number.to_bytes(_NUMBER_BYTES).ljust(size, b"\0"), self._target)

    def _receive(self) -> None:
        while True:
            last_round = self._closed.is_set()
            readable(self._receiver, 0 if last_round else 0.05)
            while received := kernel_timestamps.receive(self._receiver, _NUMBER_BYTES):
                hops = INITIAL_TTL - received.ttl + 1 if received.ttl else None
                self.arrivals.append(Arrival(int.from_bytes(received.data), received.time, hops))
            if last_round:
                return
