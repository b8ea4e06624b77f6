"""What Linux does for the daemon: forward data by a table, count flows and sample what it hears.

As on a real node, the core sees a data packet only when there is no route for it. A kernel lasts
for one run of its host; a restart gets a new one.
"""

from abc import ABC, abstractmethod
from collections import Counter

from manetd.lab.record import INITIAL_TTL, Arrival
from manetd.lab.sim.sim_copies import Ring
from manetd.lab.sim.sim_frames import DataPacket, Echo
from manetd.lab.sim.virtual_clock import Clock
from manetd.protocol.base.events import (
    TRAFFIC_INTERVAL,
    EchoReturned,
    Event,
    FlowCount,
    Overheard,
    Packet,
    Traffic,
    Unrouted,
)
from manetd.wire.address import Address

SAMPLE_INTERVAL = 0.05
"""Least seconds between `Overheard` reports of one flow and transmitter."""


def held(packet: DataPacket) -> Packet:
    """The packet as the core holds it."""
    return Packet(packet.source, packet.destination, packet.size, packet)


class KernelOutput(ABC):
    """Where a kernel's events and packets go. mypyc calls a base class faster than a Protocol."""

    @abstractmethod
    def tell(self, event: Event) -> None:
        """Pass an event to the protocol core."""

    @abstractmethod
    def forward(self, packet: DataPacket, next_hop: Address) -> None:
        """Send a data packet to a neighbour."""

    @abstractmethod
    def send_echo(self, echo: Echo, neighbor: Address, size: int, port: int = 0) -> None:
        """Send one leg of an echo, in a frame of `size` bytes."""

    @abstractmethod
    def relays(self, *, echo: bool) -> bool:
        """Whether the host's firewall lets another node's packet through."""


class _Counter:
    def __init__(self) -> None:
        self.packets = 0
        self.last = 0.0


class Kernel:
    def __init__(
        self, address: Address, clock: Clock, drops: Counter[str], output: KernelOutput
    ) -> None:
        self.polled = True
        """Whether a daemon reads the flow counters: not while it stalls, nor after it ends."""
        self.routes: dict[Address, Address] = {}
        self.neighbors: set[Address] = set()
        self.ends = {address}
        """The destinations of the packets that go no further: its own, and a gateway's."""
        self.aliases: set[Address] = set()
        self.copies: Ring | None = None
        self._address = address
        self._clock = clock
        self._drops = drops
        self._output = output
        self._born = self._clock.now
        self._counts: dict[tuple[Address, Address, Address | None, int], _Counter] = {}
        self._poll_due = False
        self._next_sample: dict[tuple[Address, Address, Address], float] = {}

    def originate(self, packet: DataPacket) -> None:
        self._count(packet, None)
        self._route(packet)

    def send(self, packet: DataPacket, next_hop: Address, *, again: bool = False) -> None:
        if self.copies is not None and not again:
            self.copies.keep(packet, self._clock.now, False)
        self._output.forward(packet, next_hop)

    def receive(self, packet: DataPacket, sender: Address, port: int = 0) -> None:
        self._count(packet, sender if sender in self.neighbors else None, port)
        source, destination, size, ttl, number, arrivals, serial = packet
        if destination in self.ends or destination in self.aliases:
            self._deliver(packet)
        elif ttl <= 1:
            self._drops["ttl"] += 1
        elif not self._output.relays(echo=False):
            self._drops["blocked"] += 1
        else:
            self._route(DataPacket(source, destination, size, ttl - 1, number, arrivals, serial))

    def receive_echo(self, echo: Echo, sender: Address, size: int, port: int = 0) -> None:
        if echo.origin != self._address:
            if self._output.relays(echo=True):
                self._output.send_echo(echo, sender, size, port)
        elif echo.sent >= self._born:
            self._output.tell(EchoReturned(sender, echo.id, self._clock.now - echo.sent, port))

    def read_traffic(self) -> Traffic:
        """The flows that have moved since the last reading."""
        counts, self._counts, now = self._counts, {}, self._clock.now
        return Traffic(
            [
                FlowCount(source, destination, hop, count.packets, now - count.last, port)
                for (source, destination, hop, port), count in counts.items()
            ]
        )

    def overhear(self, packet: DataPacket, transmitter: Address, receiver: Address) -> None:
        source, destination, _, ttl, _, _, _ = packet
        key, now = (source, destination, transmitter), self._clock.now
        if transmitter in self.neighbors and now >= self._next_sample.get(key, 0.0):
            self._next_sample[key] = now + SAMPLE_INTERVAL
            known = receiver if receiver in self.neighbors or receiver == self._address else None
            self._output.tell(Overheard(source, destination, transmitter, known, ttl))

    def _route(self, packet: DataPacket) -> None:
        next_hop = self.routes.get(packet.destination)
        if next_hop is None:
            self._output.tell(Unrouted(held(packet)))
        else:
            self.send(packet, next_hop)

    def _deliver(self, packet: DataPacket) -> None:
        now = self._clock.now
        if self.copies is not None:
            self.copies.keep(packet, now, True)
            if not self.copies.admits(packet, now):
                self._drops["duplicate"] += 1
                return
        packet.arrivals.append(Arrival(packet.number, now, INITIAL_TTL - packet.ttl + 1))

    def _count(self, packet: DataPacket, previous_hop: Address | None, port: int = 0) -> None:
        if not self._poll_due:
            self._poll_due = True
            # The daemon polls its flow counters at fixed intervals. Empty polls are left out.
            polls = (self._clock.now - self._born + 1e-9) // TRAFFIC_INTERVAL + 1
            self._clock.at(self._born + polls * TRAFFIC_INTERVAL, self._poll)
        key = (packet.source, packet.destination, previous_hop, port)
        counter = self._counts.get(key)
        if counter is None:
            counter = self._counts[key] = _Counter()
        counter.packets += 1
        counter.last = self._clock.now

    def _poll(self) -> None:
        self._poll_due = False
        if self.polled and self._counts:
            self._output.tell(self.read_traffic())
