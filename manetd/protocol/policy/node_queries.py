"""Answering the queries by which another node lists the mesh, or traces a route through it.

A query with no destination is flooded, and one with a destination follows the routes to it. Each
node that it reaches answers for itself, back the way that the query came. So the asker learns as
much as can be reached, and nothing is sent or kept while nobody asks.
"""

from dataclasses import dataclass, replace

from manetd.protocol.base.context import Context, Notice
from manetd.protocol.base.limits import Recent, TokenBucket
from manetd.protocol.base.log_events import Drop
from manetd.protocol.tables.battery_state import Energy
from manetd.protocol.tables.neighbor_table import Neighbor, NeighborTable
from manetd.protocol.tables.network_table import Networks
from manetd.protocol.tables.route_table import RouteTable
from manetd.wire.address import BROADCAST, Address
from manetd.wire.node_names import encode_name
from manetd.wire.service_messages import MAX_REACHED, NodeInfo, NodeQuery, Reach

QUERY_RATE, QUERY_BURST = 10, 100
"""Queries that a node takes, in a second and at once."""
ANSWER_SPREAD = (0.05, 0.3)
"""Seconds within which a node answers a flood. It lets the flood pass first."""
_JITTER = 0.03
_WAY_BACK_TIME = 10.0


@dataclass(slots=True)
class NodeAnswered(Notice):
    """An answer to one of this node's own queries has come."""

    info: NodeInfo


@dataclass(eq=False)
class NodeQueries:
    _ctx: Context
    _networks: Networks
    _neighbors: NeighborTable
    _routes: RouteTable
    _energy: Energy

    def __post_init__(self) -> None:
        limit = QUERY_BURST + int(QUERY_RATE * _WAY_BACK_TIME) + 1
        self._came_from: Recent[tuple[Address, int], Address] = Recent(_WAY_BACK_TIME, limit)
        self._rate = TokenBucket(QUERY_RATE, QUERY_BURST)

    def on_query(self, query: NodeQuery, neighbor: Neighbor) -> None:
        ctx, key = self._ctx, (query.origin, query.id)
        if query.origin == ctx.address or self._came_from.get(key, ctx.now):
            return
        if not self._neighbors.usable(neighbor.address):
            ctx.drop(Drop.BAD_LINK)
            return
        if not self._rate.take(ctx.now):
            ctx.drop(Drop.FLOOD)
            return
        self._came_from.put(key, neighbor.address, ctx.now)
        delay = 0.0 if query.destination else ctx.rng.uniform(*ANSWER_SPREAD)
        if ctx.address not in query.answered:
            ctx.after(delay, lambda: ctx.send(neighbor.address, self.describe(query)))
        if query.hops + 1 >= ctx.settings.net_diameter:
            ctx.drop(Drop.TOO_FAR)
        elif query.destination:
            self.send(replace(query, hops=query.hops + 1))
        else:  # A copy over a poor link is held back, so that answers take better ones.
            delay = ctx.rng.uniform(0, _JITTER)
            delay += self._neighbors.handicap(neighbor.address, at_most=_JITTER)
            ctx.after(delay, lambda: self.send(replace(query, hops=query.hops + 1)))

    def on_info(self, info: NodeInfo, _: Neighbor) -> None:
        ctx = self._ctx
        back = self._came_from.get((info.origin, info.id), ctx.now)
        if info.origin == ctx.address:
            ctx.notify(NodeAnswered(info))
        elif back is None or not self._neighbors.usable(back):
            ctx.drop(Drop.NO_WAY_BACK)
        elif info.hops + 1 >= ctx.settings.net_diameter:
            ctx.drop(Drop.TOO_FAR)
        else:
            ctx.send(back, replace(info, hops=info.hops + 1))

    def send(self, query: NodeQuery) -> None:
        if query.destination is None:
            self._ctx.send(BROADCAST, query)
        elif (hop := self._next_hop(query.destination)) and hop.presence:
            self._ctx.send(hop.address, query)

    def describe(self, query: NodeQuery) -> NodeInfo:
        """This node's answer."""
        ctx, percent, destination = self._ctx, self._energy.percent, query.destination
        if destination is None:
            listed = [n for n in self._neighbors if self._neighbors.usable(n.address)]
        else:
            listed = [hop] if (hop := self._next_hop(destination)) else []
        return NodeInfo(
            query.id,
            query.origin,
            ctx.address,
            hops=0,
            battery=None if percent is None else round(percent),
            name=encode_name(ctx.name),
            links=tuple(map(_reach, listed[:MAX_REACHED])),
            is_destination=destination is not None and self._networks.is_own(destination),
        )

    def _next_hop(self, destination: Address) -> Neighbor | None:
        route = self._routes.valid(destination)
        return self._neighbors.get(route.next_hop) if route else None


def _reach(neighbor: Neighbor) -> Reach:
    link, presence = neighbor.link, neighbor.presence
    loss = min(link.data_loss, 1.0) if presence else None
    return Reach(neighbor.address, link.cost.value, loss, presence.battery if presence else None)
