"""What the kernel's packet counters say of flows, routes and neighbours.

Data keeps its routes alive (RFC 3561 6.2), shows that the previous hop is still there, and marks
the link to the next hop as one that is worth watching and measuring.
"""

from dataclasses import dataclass

from manetd.protocol.base.context import Context, Notice
from manetd.protocol.base.events import FlowCount, Traffic
from manetd.protocol.sensing.link_meter import LinkMeter
from manetd.protocol.sensing.liveness import Liveness
from manetd.protocol.tables.flow_table import STEADY, FlowTable
from manetd.protocol.tables.neighbor_table import NeighborTable
from manetd.protocol.tables.network_table import Networks
from manetd.protocol.tables.route_table import Route, RouteTable, State
from manetd.wire.address import Address


@dataclass(slots=True)
class SentIntoBreak(Notice):
    """Packets of ours took this route after a pause, and it broke before they were reported."""

    route: Route


@dataclass(eq=False)
class TrafficAccounting:
    _ctx: Context
    _networks: Networks
    _neighbors: NeighborTable
    _routes: RouteTable
    _flows: FlowTable
    _liveness: Liveness
    _meter: LinkMeter

    def on_traffic(self, traffic: Traffic) -> None:
        ctx, networks, routes = self._ctx, self._networks, self._routes
        lifetime = ctx.settings.active_route_timeout
        carried: dict[Address, int] = {}
        received: dict[Address, int] = {}
        steady: set[Address] = set()
        for count in traffic.flows:
            known = networks.is_routable(count.destination) or count.destination in networks.own
            if count.packets <= 0 or not known:
                continue
            if entry := routes.get(count.destination):
                self._note_use(entry, count)
            if flow := self._flows.note(count.source, count.destination):
                flow.packets += count.packets
                flow.previous_hop = count.previous_hop or flow.previous_hop
            route = routes.valid(count.destination)
            if route:
                routes.keep_alive(route, lifetime)
                carried[route.next_hop] = carried.get(route.next_hop, 0) + count.packets
                if flow is None or flow.packets >= STEADY:
                    steady.add(route.next_hop)
            # Data that comes from a neighbour vouches for the way back through that one alone.
            back = routes.valid(count.source)
            if back and count.previous_hop in (back.next_hop, None):
                routes.keep_alive(back, lifetime)
            neighbor = self._neighbors.get(count.previous_hop or 0)
            if neighbor and neighbor.interface == count.interface:
                neighbor.heard = max(neighbor.heard, ctx.now - count.age)
                received[neighbor.address] = received.get(neighbor.address, 0) + count.packets
                self._liveness.on_received(neighbor.address, ctx.now - count.age)
        for next_hop, packets in carried.items():
            self._liveness.on_carried(next_hop, packets, steady=next_hop in steady)
            self._meter.on_carried(next_hop, packets, received.get(next_hop, 0))

    def _note_use(self, route: Route, count: FlowCount) -> None:
        """A route can outlive the flows that name its previous hops, so it lists them itself."""
        ctx = self._ctx
        route.carried = ctx.now
        if not ctx.settings.keeps_routes:
            return
        if route.valid and count.previous_hop:
            route.precursors.add(count.previous_hop)
        unseen = not self._flows.get(count.source, count.destination)
        if route.state is State.BROKEN and unseen and self._networks.is_local(count.source):
            ctx.notify(SentIntoBreak(route))
