"""The warning that a low relay sends up a flow when no helper can take it.

The source searches for a way around while it goes on using the old route. The relay repeats the
warning for as long as the flow comes, which is what keeps the source looking.
"""

from dataclasses import dataclass, replace

from manetd.protocol.aodv.forwarding import Forwarding
from manetd.protocol.aodv.route_discovery import Discoveries, NoWayAround
from manetd.protocol.base.context import Context
from manetd.protocol.base.limits import Recent
from manetd.protocol.base.log_events import Drop
from manetd.protocol.repair.ladder import Repairs
from manetd.protocol.tables.flow_table import Flow, FlowTable
from manetd.protocol.tables.neighbor_table import Neighbor, NeighborTable
from manetd.protocol.tables.network_table import Networks
from manetd.protocol.tables.route_table import MAX_HOPS, RouteTable
from manetd.wire.address import Address, format_address
from manetd.wire.messages import LowWarning

SEARCH_GAP = 3.5
"""Seconds from one route discovery around a low relay to the next."""


@dataclass(eq=False)
class Warnings:
    _ctx: Context
    _networks: Networks
    _neighbors: NeighborTable
    _routes: RouteTable
    _flows: FlowTable
    _discoveries: Discoveries
    _forwarding: Forwarding
    _repairs: Repairs

    def __post_init__(self) -> None:
        self._heeded: Recent[tuple[Address, Address], bool] = Recent(SEARCH_GAP, 1024)

    def send(self, flow: Flow) -> None:
        ctx = self._ctx
        if self._pass_up(LowWarning(flow.source, flow.destination, ctx.address, 0)):
            ctx.report(
                "warning_sent",
                source=self._networks.describe(flow.source),
                destination=self._networks.describe(flow.destination),
            )
        elif not ctx.settings.last_resort and (route := self._routes.valid(flow.destination)):
            # A plain AODV node understands only an RERR. Its next route discovery will pass us by.
            self._repairs.routes_failed([route], "low_battery", repairable=False)

    def on_warning(self, warning: LowWarning, _: Neighbor) -> None:
        ctx, destination = self._ctx, warning.destination
        if warning.hops >= MAX_HOPS:
            ctx.drop(Drop.TOO_FAR)
            return
        # If it can go no further, this node is the nearest to the source that can act.
        ours = self._networks.is_own(warning.source)
        if not ours and self._pass_up(replace(warning, hops=warning.hops + 1)):
            return
        key = (destination, warning.relay)
        if not self._routes.valid(destination) or self._heeded.get(key, ctx.now):
            return
        if self._discoveries.avoid_low(destination, warning.relay):
            self._heeded.put(key, True, ctx.now)
            self._report("warning_received", destination, warning.relay)

    def on_no_way_around(self, failed: NoWayAround) -> None:
        settings, route = self._ctx.settings, self._routes.valid(failed.destination)
        if route is None:
            self._forwarding.reroute_held(failed.destination)
        elif settings.last_resort or not settings.handover:
            self._report("last_resort", failed.destination, failed.relay)
        else:
            self._repairs.routes_failed([route], "low_battery", repairable=False)

    def _pass_up(self, warning: LowWarning) -> bool:
        ctx = self._ctx
        flow, back = self._flows.get(warning.source, warning.destination), None
        if not (flow and flow.previous_hop):
            back = self._routes.valid(warning.source)
        upstream = back.next_hop if back else flow and flow.previous_hop
        if not upstream or not self._neighbors.speaks(upstream):
            return False
        ctx.send(upstream, warning)
        return True

    def _report(self, event: str, destination: Address, relay: Address) -> None:
        self._ctx.report(
            event, destination=self._networks.describe(destination), relay=format_address(relay)
        )
