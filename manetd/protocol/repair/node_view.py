"""What a repair step, or the neighbour that answers it, may use of its node.

Steps are plain functions that anyone may add, so they cannot be handed their needs one by one.
They share this view instead. It holds nothing from the layers above, nor the ladder that runs them.
"""

from dataclasses import dataclass

from manetd.protocol.aodv.route_discovery import Discoveries
from manetd.protocol.base.context import Context
from manetd.protocol.base.settings import Settings
from manetd.protocol.sensing.overhearing import Overhearing
from manetd.protocol.tables.flow_table import FlowTable
from manetd.protocol.tables.neighbor_table import NeighborTable
from manetd.protocol.tables.route_table import RouteTable
from manetd.protocol.tables.vitals_table import VitalsTable
from manetd.wire.address import Address


@dataclass(eq=False)
class NodeView:
    ctx: Context
    neighbors: NeighborTable
    routes: RouteTable
    flows: FlowTable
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
