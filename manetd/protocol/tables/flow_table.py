"""The flows that this node sends, relays or receives, as the kernel counts them.

They keep routes alive (RFC 3561 6.2), tell which routes are worth repairing, and name the
previous hop, which a precursor list can only guess.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

from manetd.protocol.base.events import TRAFFIC_INTERVAL, Traffic
from manetd.protocol.base.log_events import Drop
from manetd.wire.address import Address

if TYPE_CHECKING:
    from manetd.protocol.node.node import Node


@dataclass(slots=True)
class Flow:
    source: Address
    destination: Address
    started: float
    seen: float
    previous_hop: Address | None = None
    packets: int = 0


class FlowTable:
    def __init__(self, node: Node) -> None:
        self._node = node
        self._by_destination: dict[Address, dict[Address, Flow]] = {}
        self._count = 0

    def __iter__(self) -> Iterator[Flow]:
        for flows in self._by_destination.values():
            yield from flows.values()

    def __len__(self) -> int:
        return self._count

    def get(self, source: Address, destination: Address) -> Flow | None:
        flows = self._by_destination.get(destination)
        return flows.get(source) if flows else None

    def toward(self, destination: Address) -> list[Flow]:
        return list(self._by_destination.get(destination, {}).values())

    def destinations(self) -> list[Address]:
        return list(self._by_destination)

    def in_use(self, destination: Address) -> bool:
        return destination in self._by_destination

    def upstream(self, destination: Address) -> list[Address]:
        """The neighbours that send us packets for this destination."""
        return sorted({f.previous_hop for f in self.toward(destination) if f.previous_hop})

    def is_relayed(self, flow: Flow) -> bool:
        node = self._node
        return not node.number_for(flow.destination) and not node.is_local(flow.source)

    def note(self, source: Address, destination: Address) -> Flow | None:
        node = self._node
        flow = self.get(source, destination)
        if flow is None:
            if self._count >= node.settings.max_flows:
                node.drop(Drop.TABLE_FULL)
                return None
            flow = Flow(source, destination, node.now, node.now)
            self._by_destination.setdefault(destination, {})[source] = flow
            self._count += 1
        flow.seen = node.now
        return flow

    def on_traffic(self, traffic: Traffic) -> None:
        node, routes = self._node, self._node.routes
        lifetime = node.settings.active_route_timeout
        carried: dict[Address, int] = {}
        for count in traffic.flows:
            if count.packets <= 0 or not (
                node.is_routable(count.destination) or count.destination in node.networks.own
            ):
                continue
            if flow := self.note(count.source, count.destination):
                flow.packets += count.packets
                flow.previous_hop = count.previous_hop or flow.previous_hop
            route = routes.valid(count.destination)
            if route:
                routes.keep_alive(route, lifetime)
                carried[route.next_hop] = carried.get(route.next_hop, 0) + count.packets
            # Data that comes from a neighbour vouches for the way back through that one alone.
            back = routes.valid(count.source)
            if back and count.previous_hop in (back.next_hop, None):
                routes.keep_alive(back, lifetime)
            if count.previous_hop and (neighbor := node.neighbors.get(count.previous_hop)):
                neighbor.heard = max(neighbor.heard, node.now - TRAFFIC_INTERVAL)
        for next_hop, packets in carried.items():
            node.liveness.on_carried(next_hop, packets)

    def sweep(self) -> None:
        horizon = self._node.now - self._node.settings.active_route_timeout
        for flow in [flow for flow in self if flow.seen < horizon]:
            flows = self._by_destination[flow.destination]
            del flows[flow.source]
            self._count -= 1
            if not flows:
                del self._by_destination[flow.destination]
