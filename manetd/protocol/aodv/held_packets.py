"""Holding data packets while there is no route for them, and giving up on them.

A packet is held only while something is under way that will end by releasing or refusing it: a
route discovery, a repair, or a round of probes. `kernel_sync` releases it.
"""

import math
from dataclasses import dataclass

from manetd.protocol.base.actions import Reject
from manetd.protocol.base.context import Context, Notice
from manetd.protocol.base.events import Packet
from manetd.protocol.base.log_events import Drop
from manetd.protocol.tables.network_table import Networks
from manetd.protocol.tables.packet_queue import PacketQueue
from manetd.wire.address import Address


@dataclass(slots=True)
class PacketWaited(Notice):
    """A packet had to wait for a route. It was held, unless the queue was full."""

    destination: Address
    held: bool


@dataclass(eq=False)
class HeldPackets:
    _ctx: Context
    _networks: Networks
    queue: PacketQueue

    def hold(self, packet: Packet) -> bool:
        held = self.queue.add(packet, self._ctx.now)
        if not held:
            self._ctx.drop(Drop.QUEUE_FULL)
        self._ctx.notify(PacketWaited(packet.destination, held))
        return held

    def drop_relayed(self, destination: Address) -> int:
        """Drop what other nodes sent, and keep this node's own. Returns how many were dropped."""
        others = {s for s in self.queue.sources(destination) if not self._networks.is_local(s)}
        dropped = len(self.queue.take(destination, sources=others))
        self._ctx.drop(Drop.NO_ROUTE, dropped)
        return dropped

    def give_up(self, destination: Address, held_since: float = math.inf) -> None:
        """No route was found. Only our own applications are told: other sources still search."""
        for packet in self.queue.take(destination, held_since=held_since):
            self._ctx.drop(Drop.NO_ROUTE)
            if self._networks.is_local(packet.source):
                self._ctx.act(Reject(packet))
