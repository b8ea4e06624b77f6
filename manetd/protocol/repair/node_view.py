"""What a repair step, or the neighbour that answers it, may use of its node.

Steps are plain functions that anyone may add, so they cannot be handed their needs one by one.
They share this view instead. It holds nothing from the layers above, nor the ladder that runs them.
"""

from collections import Counter
from dataclasses import dataclass
from random import Random

from manetd.protocol.aodv.route_discovery import Discoveries
from manetd.protocol.base.context import Context
from manetd.protocol.base.settings import Settings
from manetd.protocol.sensing.overhearing import Overhearing
from manetd.protocol.tables.battery_state import Energy
from manetd.protocol.tables.flow_table import FlowTable
from manetd.protocol.tables.neighbor_table import NeighborTable
from manetd.protocol.tables.route_table import RouteTable
from manetd.protocol.tables.vitals_table import VitalsTable
from manetd.wire.address import Address
from manetd.wire.messages import Message


@dataclass(eq=False)
class NodeView:
    ctx: Context
    neighbors: NeighborTable
    routes: RouteTable
    flows: FlowTable
    energy: Energy
    vitals: VitalsTable
    overhearing: Overhearing
    discoveries: Discoveries

    @property
    def address(self) -> Address:
        return self.ctx.address

    @property
    def settings(self) -> Settings:
        return self.ctx.settings

    @property
    def now(self) -> float:
        return self.ctx.now

    @property
    def started(self) -> float:
        return self.ctx.started

    @property
    def rng(self) -> Random:
        return self.ctx.rng

    @property
    def counters(self) -> Counter[str]:
        return self.ctx.counters

    def send(self, to: Address, message: Message, ttl: int = 1) -> None:
        self.ctx.send(to, message, ttl)

    def report(self, event: str, **fields: object) -> None:
        self.ctx.report(event, **fields)
