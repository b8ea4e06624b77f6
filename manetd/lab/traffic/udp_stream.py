"""A stream of numbered datagrams from one station to another, and the damage that it suffers."""

import math
import socket
import time
from itertools import pairwise
from typing import NamedTuple, Self

from manetd.lab.mesh.station import Station
from manetd.lab.record import Arrival
from manetd.lab.traffic.udp_ends import UdpReceiver, UdpSender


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
        self._receiver = UdpReceiver(
            destination.namespace.socket(socket.AF_INET, socket.SOCK_DGRAM)
        )
        self._target = (destination.address, self._receiver.port)
        self._interval = 1 / rate
        self._sender = UdpSender(
            source.namespace.socket(socket.AF_INET, socket.SOCK_DGRAM),
            self._target,
            rate=rate,
            size=size,
            count=count,
            start=time.monotonic() if start is None else start,
            dscp=dscp,
        )
        self.sent = self._sender.sent
        """When each packet left, on the monotonic clock."""
        self.arrivals = self._receiver.arrivals

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.stop()
        self._receiver.close()

    def stop(self) -> None:
        self._sender.close()

    def missed(self) -> int:
        """Packets that crossed the mesh, but found the receiving socket full."""
        return self._receiver.missed()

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
        self._sender.wait()
        self.arrivals.wait(lambda arrival: arrival.number == len(self.sent) - 1, timeout)
