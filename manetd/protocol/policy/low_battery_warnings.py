"""The warning that a low relay sends up a flow when no helper can take it.

The source searches for a way around while it goes on using the old route. The relay repeats the
warning for as long as the flow comes, which is what keeps the source looking.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from manetd.protocol.base.limits import Recent
from manetd.protocol.base.log_events import Drop
from manetd.protocol.tables.flow_table import Flow
from manetd.protocol.tables.neighbor_table import Neighbor
from manetd.protocol.tables.route_table import MAX_HOPS
from manetd.wire.address import Address, format_address
from manetd.wire.messages import LowWarning

if TYPE_CHECKING:
    from manetd.protocol.node.node import Node

SEARCH_GAP = 3.5
"""Seconds from one search around a low relay to the next."""


class Warnings:
    def __init__(self, node: Node) -> None:
        self._node = node
        self._heeded: Recent[tuple[Address, Address], bool] = Recent(SEARCH_GAP, 1024)

    def send(self, flow: Flow) -> None:
        node = self._node
        if self._pass_up(LowWarning(flow.source, flow.destination, node.address, 0)):
            node.report(
                "warning_sent",
                source=node.networks.describe(flow.source),
                destination=node.networks.describe(flow.destination),
            )
        elif not node.settings.last_resort and (route := node.routes.valid(flow.destination)):
            # A plain AODV node understands only an error. Its next search will pass us by.
            node.repairs.routes_failed([route], "low_battery", repairable=False)

    def on_warning(self, warning: LowWarning, _: Neighbor) -> None:
        node, destination = self._node, warning.destination
        if warning.hops >= MAX_HOPS:
            node.drop(Drop.TOO_FAR)
            return
        # If it can go no further, this node is the nearest to the source that can act.
        if warning.source != node.address and self._pass_up(
            replace(warning, hops=warning.hops + 1)
        ):
            return
        key = (destination, warning.relay)
        if not node.routes.valid(destination) or self._heeded.get(key, node.now):
            return
        if node.discoveries.avoid_low(destination, lambda: self._no_way_around(warning)):
            self._heeded.put(key, True, node.now)
            self._report("warning_received", warning)

    def _pass_up(self, warning: LowWarning) -> bool:
        node = self._node
        flow, back = node.flows.get(warning.source, warning.destination), None
        if not (flow and flow.previous_hop):
            back = node.routes.valid(warning.source)
        upstream = back.next_hop if back else flow and flow.previous_hop
        if not upstream or not node.neighbors.speaks(upstream):
            return False
        node.send(upstream, warning)
        return True

    def _no_way_around(self, warning: LowWarning) -> None:
        node = self._node
        route = node.routes.valid(warning.destination)
        if route is None:
            node.forwarding.route_broke(warning.destination)
        elif node.settings.last_resort or not node.settings.handover:
            self._report("last_resort", warning)
        else:
            node.repairs.routes_failed([route], "low_battery", repairable=False)

    def _report(self, event: str, warning: LowWarning) -> None:
        self._node.report(
            event,
            destination=self._node.networks.describe(warning.destination),
            relay=format_address(warning.relay),
        )
