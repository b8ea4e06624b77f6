"""What Linux does for the daemon: forward data by a table, count flows and sample what it hears.

As on a real node, the core sees a data packet only when there is no route for it. A kernel lasts
for one run of its host; a restart gets a new one.
"""

from typing import TYPE_CHECKING

from manetd.lab.record import INITIAL_TTL, Arrival
from manetd.lab.sim.sim_frames import DataPacket
from manetd.protocol.base.events import (
    TRAFFIC_INTERVAL,
    FlowCount,
    Overheard,
    Packet,
    Traffic,
    Unrouted,
)
from manetd.wire.address import Address

if TYPE_CHECKING:
    from manetd.lab.sim.sim_host import Host

SAMPLE_INTERVAL = 0.05
"""Least seconds between `Overheard` reports of one flow and transmitter."""


def held(packet: DataPacket) -> Packet:
    """The packet as the core holds it."""
    return Packet(packet.source, packet.destination, packet.size, packet)


class Kernel:
    def __init__(self, host: "Host") -> None:
        self.routes: dict[Address, Address] = {}
        self.neighbors: set[Address] = set()
        self.ends = {host.address}
        """The destinations of the packets that go no further: its own, and a gateway's."""
        self._host = host
        self._clock = host.simulation.clock
        self._born = self._clock.now
        self._counts: dict[tuple[Address, Address, Address | None], int] = {}
        self._next_sample: dict[tuple[Address, Address, Address], float] = {}

    def originate(self, packet: DataPacket) -> None:
        self._count(packet, None)
        self._route(packet)

    def receive(self, packet: DataPacket, sender: Address) -> None:
        self._count(packet, sender if sender in self.neighbors else None)
        source, destination, size, ttl, number, arrivals = packet
        if destination in self.ends:
            arrivals.append(Arrival(number, self._clock.now, INITIAL_TTL - ttl + 1))
        elif ttl <= 1:
            self._host.simulation.drops["ttl"] += 1
        else:
            self._route(DataPacket(source, destination, size, ttl - 1, number, arrivals))

    def overhear(self, packet: DataPacket, transmitter: Address, receiver: Address) -> None:
        source, destination, _, ttl, _, _ = packet
        key, now = (source, destination, transmitter), self._clock.now
        if transmitter in self.neighbors and now >= self._next_sample.get(key, 0.0):
            self._next_sample[key] = now + SAMPLE_INTERVAL
            known = (
                receiver if receiver in self.neighbors or receiver == self._host.address else None
            )
            self._host.tell(Overheard(source, destination, transmitter, known, ttl))

    def _route(self, packet: DataPacket) -> None:
        next_hop = self.routes.get(packet.destination)
        if next_hop is None:
            self._host.tell(Unrouted(held(packet)))
        else:
            self._host.forward(packet, next_hop)

    def _count(self, packet: DataPacket, previous_hop: Address | None) -> None:
        if not self._counts:
            # The daemon polls on a steady beat; an idle host's polls need not be played.
            beats = (self._clock.now - self._born + 1e-9) // TRAFFIC_INTERVAL + 1
            self._clock.at(self._born + beats * TRAFFIC_INTERVAL, self._report)
        key = (packet.source, packet.destination, previous_hop)
        self._counts[key] = self._counts.get(key, 0) + 1

    def _report(self) -> None:
        counts, self._counts = self._counts, {}
        if self._host.kernel is self:
            self._host.tell(Traffic([FlowCount(*key, count) for key, count in counts.items()]))
