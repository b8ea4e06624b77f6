"""The few data packets that cross the node: those without a route, and those the radio lost.

Each is forwarded, held or dropped. Holding one starts a route discovery, unless a repair or a
round of probes is already under way. The `salvage` setting extends that to other nodes' packets,
which RFC 3561 would drop.
"""

from dataclasses import dataclass

from manetd.protocol.aodv.held_packets import HeldPackets
from manetd.protocol.aodv.route_discovery import Discoveries
from manetd.protocol.aodv.route_errors import Errors
from manetd.protocol.base.actions import Forward
from manetd.protocol.base.context import Context
from manetd.protocol.base.events import Packet, Unrouted
from manetd.protocol.base.limits import Recent
from manetd.protocol.base.log_events import Drop
from manetd.protocol.sensing.link_verdicts import PacketUndelivered
from manetd.protocol.tables.flow_table import FlowTable
from manetd.protocol.tables.network_table import Networks
from manetd.protocol.tables.packet_queue import PacketQueue
from manetd.protocol.tables.route_table import Route, RouteTable, State
from manetd.wire.address import Address
from manetd.wire.packet_tags import Tag

_SAME_PACKET, _MAX_FAILED = 2.0, 1024
"""Seconds for which a failed packet is remembered, and how many are."""


@dataclass(eq=False)
class Forwarding:
    _ctx: Context
    _networks: Networks
    _routes: RouteTable
    _flows: FlowTable
    _held: HeldPackets
    _discoveries: Discoveries
    _errors: Errors

    def __post_init__(self) -> None:
        self._failed: Recent[tuple[Address, Tag], bool] = Recent(_SAME_PACKET, _MAX_FAILED)

    @property
    def queue(self) -> PacketQueue:
        return self._held.queue

    def on_unrouted(self, event: Unrouted) -> None:
        ctx, packet = self._ctx, event.packet
        destination = packet.destination
        if not self._networks.is_routable(destination) or self._networks.is_own(destination):
            ctx.drop(Drop.FOREIGN_ADDRESS)
            return
        self._flows.note(packet.source, destination)
        route, local = self._routes.get(destination), self._networks.is_local(packet.source)
        # Two nodes never expire a route at the same instant: a packet can fall between them.
        lapsed = route and route.state is State.EXPIRED and not local
        if route and lapsed and self._routes.resume(route) and not self.queue.count(destination):
            ctx.act(Forward(packet, route.next_hop))
        elif route and route.installed:
            ctx.act(Forward(packet, route.installed))
        elif route and route.valid and route.latent:
            self._on_latent(packet, route, local)
        elif route and (route.valid or route.under_repair):
            self._held.hold(packet)
        elif not local:
            self._on_stranded(packet)
        elif self._held.hold(packet):
            self._discoveries.find(destination)

    def on_undelivered(self, undelivered: PacketUndelivered) -> None:
        """Salvage: give a packet that the radio could not deliver another chance."""
        ctx, packet = self._ctx, undelivered.packet
        if not ctx.settings.salvage:
            ctx.drop(Drop.TRANSMIT_FAILED)
            return
        route = self._routes.valid(packet.destination)
        same_link = route is not None and route.next_hop == undelivered.neighbor
        if same_link and self._is_worn_out(undelivered):
            ctx.drop(Drop.TRANSMIT_FAILED)
            return
        ctx.counters["salvaged"] += 1
        if same_link:
            self._flows.note(packet.source, packet.destination)
            self._held.hold(packet)  # It waits until the link answers a probe, or is replaced.
        else:
            self.on_unrouted(Unrouted(packet))

    def _is_worn_out(self, undelivered: PacketUndelivered) -> bool:
        """Hidden stations that keep sending the same frames again keep colliding. A battery whose
        costs are known pays for one more series of retries on a link, and no further."""
        ctx, key = self._ctx, (undelivered.neighbor, undelivered.packet.tag)
        if not (ctx.settings.thrift and ctx.radio.rest_frames is not None and key[1]):
            return False
        again = self._failed.get(key, ctx.now) is not None
        self._failed.put(key, True, ctx.now)
        return again

    def break_route(self, route: Route, reason: str) -> int:
        """Give a route up, with an RERR to its users. Returns how many held packets it cost."""
        self._errors.invalidate(route, reason)
        return self.reroute_held(route.destination)

    def reroute_held(self, destination: Address) -> int:
        """Find another way for what is held, or drop it. Returns how many were dropped."""
        dropped = 0 if self._ctx.settings.salvage else self._held.drop_relayed(destination)
        sources = self.queue.sources(destination)
        if any(map(self._networks.is_local, sources)):
            self._discoveries.find(destination)
        elif sources:
            self._discoveries.rescue(destination)
        return dropped

    def seek_for_copies(self, destination: Address) -> None:
        """A packet of ours may have been lost, and no later one will ask for a route soon."""
        self._discoveries.find(destination)

    def _on_latent(self, packet: Packet, route: Route, local: bool) -> None:
        """A destination that knows no way back would flood to answer. An RREQ shows it the way."""
        self._held.hold(packet)
        if local and not self._discoveries.announced:
            self._discoveries.find(route.destination)
        else:
            self._routes.activate(route)

    def _on_stranded(self, packet: Packet) -> None:
        """Another node's packet has come for a destination that this one has no route to."""
        if not self._ctx.settings.salvage:
            self._ctx.drop(Drop.NO_ROUTE)
        elif self._held.hold(packet):
            self._discoveries.rescue(packet.destination)
        if not self._discoveries.follows_path(packet.destination):
            self._errors.no_route(packet.destination)
