"""Holding data packets while there is no route for them, and giving up on them.

A packet is held only while something is under way that will end by releasing or refusing it: a
route discovery, a repair, or a round of probes. `kernel_sync` releases it.

A packet that is marked for voice or video is worthless once it is late, and is dropped at
`realtime_age`. Packets carry no time, so each node counts from when it took the packet.
"""

import math
from dataclasses import dataclass

from manetd.protocol.base.actions import Reject
from manetd.protocol.base.context import Context, Notice
from manetd.protocol.base.events import Packet
from manetd.protocol.base.limits import Recent
from manetd.protocol.base.log_events import Drop
from manetd.protocol.tables.network_table import Networks
from manetd.protocol.tables.packet_queue import PacketQueue
from manetd.wire.address import Address

REALTIME_DSCP = 32
"""From here on, Wi-Fi puts a packet into its video or voice queue."""
_EARLY = 0.1
"""The share of `realtime_age` by which a packet may be dropped early, together with an older."""
_SENDING = 0.05
"""Seconds within which the packets that are released leave the node."""


@dataclass(slots=True)
class PacketWaited(Notice):
    """A packet had to wait for a route. It was held, unless the queue was full."""

    destination: Address
    held: bool
    displaced: int = 0
    """Older packets that were dropped to make room for it."""


@dataclass(eq=False)
class HeldPackets:
    _ctx: Context
    _networks: Networks
    queue: PacketQueue

    def __post_init__(self) -> None:
        settings = self._ctx.settings
        self._ageing: set[Address] = set()
        """The destinations whose voice and video packets have a timer."""
        self._to_refuse: Recent[Address, tuple[float, Packet]] = Recent(
            settings.hold_time + settings.net_traversal_time, settings.max_discoveries
        )
        """One such packet of ours that was dropped. Its sender is told if no route is found."""
        self._released: Recent[Address, tuple[float, float]] = Recent(
            settings.copy_age, settings.max_routes
        )
        """When such packets were last let go, and since when the oldest of them had waited."""

    def hold(self, packet: Packet) -> bool:
        ctx, destination = self._ctx, packet.destination
        displaced = self.queue.make_room(packet) if ctx.settings.drop_oldest else 0
        held = self.queue.add(packet, ctx.now)
        ctx.drop(Drop.QUEUE_FULL, displaced + (not held))
        ctx.notify(PacketWaited(destination, held, displaced))
        if self._is_realtime(packet) and destination not in self._ageing:
            self._age(destination)
        return held

    def oldest(self, destination: Address) -> float | None:
        """Since when a sender has been waiting for this route."""
        dropped = self._to_refuse.get(destination, self._ctx.now)
        queued = self.queue.oldest(destination)
        return queued if dropped is None else min(dropped[0], queued or math.inf)

    def awaits(self, destination: Address) -> bool:
        return self.oldest(destination) is not None

    def on_route_found(self, destination: Address) -> None:
        if destination in self._ageing:  # The timer may be late.
            self._drop_realtime(destination, self._ctx.settings.realtime_age)
        self._to_refuse.pop(destination, self._ctx.now)

    def release(self, destination: Address, held_since: float) -> list[Packet]:
        if destination in self._ageing and (first := self._oldest_realtime(destination)):
            self._released.put(destination, (self._ctx.now, first), self._ctx.now)
        return self.queue.take(destination, held_since=held_since)

    def is_too_late(self, packet: Packet, sent: float) -> bool:
        """Whether a packet that first left this node at that time may not be sent again."""
        ctx = self._ctx
        if not self._is_realtime(packet):
            return False
        released, since = self._released.get(packet.destination, ctx.now) or (-math.inf, sent)
        taken = since if released - _SENDING <= sent <= released + _SENDING else sent
        return ctx.now >= taken + ctx.settings.realtime_age

    def drop_relayed(self, destination: Address) -> int:
        """Drop what other nodes sent, and keep this node's own. Returns how many were dropped."""
        others = {s for s in self.queue.sources(destination) if not self._networks.is_local(s)}
        dropped = len(self.queue.take(destination, sources=others))
        self._ctx.drop(Drop.NO_ROUTE, dropped)
        return dropped

    def give_up(self, destination: Address, held_since: float = math.inf) -> None:
        """No route was found. Only our own applications are told: other sources still search."""
        dropped = self._to_refuse.get(destination, self._ctx.now)
        if dropped and dropped[0] <= held_since:
            self._to_refuse.pop(destination, self._ctx.now)
            self._ctx.act(Reject(dropped[1]))
        for packet in self.queue.take(destination, held_since=held_since):
            self._ctx.drop(Drop.NO_ROUTE)
            if self._networks.is_local(packet.source):
                self._ctx.act(Reject(packet))

    def _is_realtime(self, packet: Packet) -> bool:
        return packet.dscp >= REALTIME_DSCP and self._ctx.settings.realtime_age > 0

    def _oldest_realtime(self, destination: Address) -> float | None:
        held = self.queue.held_for(destination)
        return next((since for since, packet in held if self._is_realtime(packet)), None)

    def _age(self, destination: Address) -> None:
        ctx, limit = self._ctx, self._ctx.settings.realtime_age
        self._drop_realtime(destination, (1 - _EARLY) * limit)
        if (oldest := self._oldest_realtime(destination)) is None:
            self._ageing.discard(destination)
        else:
            self._ageing.add(destination)
            ctx.timers.at(oldest + limit, lambda: self._age(destination))

    def _drop_realtime(self, destination: Address, age: float) -> None:
        ctx = self._ctx
        old = [
            packet for since, packet in self.queue.held_for(destination) if since <= ctx.now - age
        ]
        late = self.queue.discard(destination, [each for each in old if self._is_realtime(each)])
        ctx.drop(Drop.TOO_LATE, len(late))
        ours = next((each for each in late if self._networks.is_local(each[1].source)), None)
        if ours and not self._to_refuse.get(destination, ctx.now):
            self._to_refuse.put(destination, ours, ctx.now)
