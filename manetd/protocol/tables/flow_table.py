"""The flows that this node sends, relays or receives, as the kernel counts them.

They keep routes alive (RFC 3561 6.2), tell which routes are worth repairing, and name the
previous hop, which a precursor list can only guess.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from manetd.protocol.base.context import Context
from manetd.protocol.base.log_events import Drop
from manetd.protocol.tables.network_table import Networks
from manetd.wire.address import Address

STEADY = 4
"""Packets. A flow with fewer, such as a ping or a name lookup, is over before it could gain by a
better path."""


@dataclass(slots=True)
class Flow:
    source: Address
    destination: Address
    started: float
    seen: float
    previous_hop: Address | None = None
    packets: int = 0


@dataclass(eq=False)
class FlowTable:
    _ctx: Context
    _networks: Networks

    def __post_init__(self) -> None:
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

    def is_steady(self, destination: Address) -> bool:
        flows = self._by_destination.get(destination)
        return flows is not None and any(flow.packets >= STEADY for flow in flows.values())

    def upstream(self, destination: Address) -> list[Address]:
        """The neighbours that send us packets for this destination."""
        return sorted({f.previous_hop for f in self.toward(destination) if f.previous_hop})

    def is_relayed(self, flow: Flow) -> bool:
        networks = self._networks
        return not networks.number_for(flow.destination) and not networks.is_local(flow.source)

    def note(self, source: Address, destination: Address) -> Flow | None:
        ctx = self._ctx
        flow = self.get(source, destination)
        if flow is None:
            if self._count >= ctx.settings.max_flows:
                ctx.drop(Drop.TABLE_FULL)
                return None
            flow = Flow(source, destination, ctx.now, ctx.now)
            self._by_destination.setdefault(destination, {})[source] = flow
            self._count += 1
        flow.seen = ctx.now
        return flow

    def excuse(self, seconds: float) -> None:
        """This node was not counting packets for so long."""
        for flow in self:
            flow.seen = min(flow.seen + seconds, self._ctx.now)

    def sweep(self) -> None:
        horizon = self._ctx.now - self._ctx.settings.active_route_timeout
        for flow in [flow for flow in self if flow.seen < horizon]:
            flows = self._by_destination[flow.destination]
            del flows[flow.source]
            self._count -= 1
            if not flows:
                del self._by_destination[flow.destination]
