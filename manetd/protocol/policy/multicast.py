"""Carrying multicast to every node once: Simplified Multicast Forwarding, after RFC 6621.

A packet travels whole inside a `Multicast` message. Its origin's counter is what duplicates are
known by, and its own TTL plays no part. The nodes of the `RelaySet` broadcast it again.

Broadcasts are not retried, and a relay may have died since its last hello. So the other nodes
listen for their relays' copies. If some stay away, a node that would be needed without those
relays sends the packet itself. A node that hears no relay pass its broadcast on repeats it once.

Every node counts every packet against its rate, whether or not it relays. So the bound holds for
the mesh as a whole, and nobody stands in for a relay that has only refused the excess.
"""

from dataclasses import dataclass, replace

from manetd.protocol.base.actions import Deliver
from manetd.protocol.base.context import Context
from manetd.protocol.base.events import GroupPacket
from manetd.protocol.base.limits import Recent, TokenBucket
from manetd.protocol.base.log_events import Drop
from manetd.protocol.tables.neighbor_table import Neighbor
from manetd.protocol.tables.relay_set import RelaySet
from manetd.wire.address import BROADCAST, Address
from manetd.wire.group_packets import group_of
from manetd.wire.service_messages import Multicast

AIRTIME_SHARE = 0.2
"""Of the broadcast rate, unless `multicast_rate` is set. Several relays share each channel."""
ORIGIN_SHARE = 0.75
"""The most of the rate that one node's packets may take."""
FRAME_OVERHEAD = 100
"""Bytes that a packet counts for beyond its own: our headers, the link's, and the preamble."""
MEMORY, MAX_REMEMBERED = 10.0, 65_536
"""Seconds for which a packet is known again. At the highest rate allowed, that many fit."""
_BURST = 1.0
"""Seconds' worth of the rate that may come at once."""
_JITTER = 0.012
"""Seconds. Relays that are hidden from each other must not send at the same moment."""
_PATIENCE = (0.04, 0.06)
"""Seconds for which a node waits to hear its relays."""


@dataclass(eq=False)
class MulticastForwarding:
    _ctx: Context
    _relays: RelaySet

    def __post_init__(self) -> None:
        ctx = self._ctx
        self._id: int | None = None
        self._senders: Recent[tuple[Address, int], set[Address]] = Recent(MEMORY, MAX_REMEMBERED)
        """The neighbours that have been heard to send each packet."""
        self._waiting: list[Multicast] = []
        # Both count seconds' worth of the rate, which changes as interfaces come and go.
        self._all = TokenBucket(1.0, _BURST)
        self._origins: Recent[Address, TokenBucket] = Recent(2 * _BURST, ctx.settings.max_routes)

    @property
    def bytes_per_second(self) -> float:
        ctx = self._ctx
        return (1000 * ctx.settings.multicast_rate or AIRTIME_SHARE * ctx.radio.broadcast_rate) / 8

    def on_own_packet(self, packet: GroupPacket) -> None:
        ctx = self._ctx
        if not self._is_ours(packet.data):
            ctx.drop(Drop.FOREIGN_ADDRESS)
        elif not ctx.ready:
            ctx.drop(Drop.STARTING)
        elif self._affords(ctx.address, packet.data):
            self._id = ctx.rng.getrandbits(32) if self._id is None else (self._id + 1) % 2**32
            self._senders.put((ctx.address, self._id), set(), ctx.now)
            self._send(Multicast(ctx.address, self._id, 0, packet.data))

    def on_multicast(self, message: Multicast, neighbor: Neighbor) -> None:
        ctx, key = self._ctx, (message.origin, message.id)
        if (senders := self._senders.get(key, ctx.now)) is not None:
            senders.add(neighbor.address)
        elif not self._relays.groups:
            ctx.drop(Drop.NOT_SPOKEN)
        elif group_of(message.packet) is None or message.origin not in ctx.prefix:
            ctx.drop(Drop.MALFORMED)
        elif self._affords(message.origin, message.packet):
            self._senders.put(key, {neighbor.address}, ctx.now)
            if self._is_ours(message.packet):
                ctx.counters["multicast.delivered"] += 1
                ctx.act(Deliver(message.packet))
            self._pass_on(replace(message, hops=message.hops + 1))

    def _is_ours(self, packet: bytes) -> bool:
        group = group_of(packet)
        return group is not None and any(each.covers(group) for each in self._relays.groups)

    def _affords(self, origin: Address, packet: bytes) -> bool:
        ctx = self._ctx
        by_size = (len(packet) + FRAME_OVERHEAD) / self.bytes_per_second
        seconds = max(by_size, 1 / ctx.settings.multicast_packet_rate)
        # Packets bunch up on their way, so a relay allows them a longer burst than their origin.
        burst = ORIGIN_SHARE * _BURST * (1.0 if origin == ctx.address else 1.25)
        bucket = self._origins.get(origin, ctx.now) or TokenBucket(ORIGIN_SHARE, burst)
        self._origins.put(origin, bucket, ctx.now)
        allowed = bucket.take(ctx.now, seconds) and self._all.take(ctx.now, seconds)
        ctx.drop(Drop.MULTICAST_RATE, not allowed)
        return allowed

    def _pass_on(self, message: Multicast) -> None:
        ctx = self._ctx
        if message.hops >= ctx.settings.net_diameter:
            ctx.drop(Drop.TOO_FAR)
        elif self._relays.is_needed():
            if not self._waiting:  # One timer serves all that wait, so they stay in order.
                ctx.after(ctx.rng.uniform(0, _JITTER), self._send_waiting)
            self._waiting.append(message)
        elif not ctx.behind:  # Where nodes are overloaded, the copies are only late.
            ctx.after(self._patience(), lambda: self._stand_in(message))

    def _send_waiting(self) -> None:
        waiting, self._waiting = self._waiting, []
        for message in waiting:
            self._send(message)

    def _send(self, message: Multicast) -> None:
        ctx = self._ctx
        ctx.send(BROADCAST, message, as_data=True)
        if (onward := self._unheard_relays(message)) and not ctx.behind:
            ctx.after(self._patience(), lambda: self._repeat(message, onward))

    def _repeat(self, message: Multicast, onward: frozenset[Address]) -> None:
        if onward <= self._unheard_relays(message):
            self._ctx.counters["multicast.repeated"] += 1
            self._ctx.send(BROADCAST, message, as_data=True)

    def _patience(self) -> float:
        return self._ctx.rng.uniform(*_PATIENCE) + 4 * self._ctx.lag

    def _unheard_relays(self, message: Multicast) -> frozenset[Address]:
        senders = self._senders.get((message.origin, message.id), self._ctx.now) or ()
        relays = (n.address for n in self._relays.members if n.relaying and n.relaying.relays)
        return frozenset(relays).difference(senders, [message.origin])

    def _stand_in(self, message: Multicast) -> None:
        silent = self._unheard_relays(message)
        if silent and self._relays.is_needed(without=silent):
            self._ctx.counters["multicast.stood_in"] += 1
            self._ctx.send(BROADCAST, message, as_data=True)
