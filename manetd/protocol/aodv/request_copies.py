"""The copies of an RREQ that wait for a cheaper one to overtake them.

A node passes an RREQ on once, so it must choose among the copies without knowing how many will
come. Each waits in proportion to what its last link costs above a clean hop. Those waits add up
along a path, so the copies reach a node roughly in order of cost, as in Dijkstra's algorithm. When
the first wait ends, the cheapest copy so far is taken. Over clean links nothing waits.

The batteries of the relays add a toll to a copy's cost, and each relay holds the RREQ back for its
part of that. An RREQ that ends a relay's turn is in no hurry, so all its waits are much longer.
"""

import math
from dataclasses import dataclass, replace

from manetd.protocol.base.context import Context
from manetd.protocol.tables.flow_table import FlowTable
from manetd.protocol.tables.neighbor_table import Neighbor, NeighborTable
from manetd.protocol.tables.relay_tolls import toll
from manetd.protocol.tables.route_table import Route, RouteTable
from manetd.wire.address import Address
from manetd.wire.cost import WORST_HOP
from manetd.wire.messages import Request

MAX_DEFERRED = 256
POOR_LINK_DELAY = 0.05
"""The longest wait, and the least for a link that is failing or not known to work both ways."""
_UNHEARD = 64
"""Clean hops that a link counts for, if it has brought an RREQ and never a hello. Such a neighbour
is most likely far out of range, and was heard by a freak of fading."""
TURN_WAIT, _LONGEST_TURN_WAIT = 0.04, 0.3
"""Seconds for which a copy of an RREQ that ends a turn waits: over a clean link, and at most."""
_TURN_WEIGHT = 2
"""Such an RREQ counts its toll so many times."""
_LOYALTY = 0.8
"""A copy from the present next hop of a route in use counts at this share of its cost."""
_LOYAL_WAIT = 0.02
"""Seconds for which such a copy is awaited."""


@dataclass(slots=True, eq=False)
class Copy:
    request: Request
    neighbor: Neighbor
    ttl: int
    cost: float
    born: float


@dataclass(eq=False)
class WaitingCopies:
    _ctx: Context
    _neighbors: NeighborTable
    _routes: RouteTable
    _flows: FlowTable

    def __post_init__(self) -> None:
        self._copies: dict[tuple[Address, int], list[Copy]] = {}
        self._count = 0

    def price(self, request: Request, neighbor: Neighbor, ttl: int, born: float) -> Copy:
        if request.cost is not None:
            bounded = self._neighbors.path_cost(request.cost, request.hops)
            if bounded != request.cost:
                request = replace(request, cost=bounded)
        if _is_unheard(request, neighbor):  # Its first hello will put that right.
            neighbor.link.cost.value = min(_UNHEARD * self._neighbors.clean_hop, WORST_HOP)
        route = self._route_in_use(request)
        loyal = route and route.next_hop == neighbor.address and request.outlast is None
        cost = self.cost_here(request, neighbor) * (_LOYALTY if loyal else 1.0)
        if self._ctx.settings.take_turns:
            weight = 1 if request.outlast is None else _TURN_WEIGHT
            cost += weight * toll(request.lifetime) * self._neighbors.clean_hop
        return Copy(request, neighbor, ttl, cost, born)

    def cost_here(self, request: Request, neighbor: Neighbor) -> int:
        """The cost of the way back to the originator, if this copy is taken."""
        before = self._neighbors.path_cost(request.cost, request.hops)
        return before + self._link_cost(request, neighbor)

    def improves(self, copy: Copy) -> bool:
        """An RREQ that seeks a cheaper route must stay under its ceiling, cross only links that are
        known to work, and spoil no route in use."""
        request = copy.request
        if request.ceiling is None:
            return True
        if not self._is_trusted(copy):
            return False
        cost, route = self.cost_here(request, copy.neighbor), self._route_in_use(request)
        if route and route.next_hop != copy.neighbor.address:
            limit = self._routes.cost if request.outlast is None else self._routes.detour_ceiling
            if cost >= limit(route):
                return False
        return cost <= request.ceiling

    def handicap(self, copy: Copy) -> float:
        """Seconds for which the copy waits."""
        neighbor = copy.neighbor
        if not self._is_trusted(copy):
            return POOR_LINK_DELAY
        if copy.request.outlast is not None:
            extra = self._link_cost(copy.request, neighbor) / self._neighbors.clean_hop - 1
            return min(TURN_WAIT * (1 + extra / _TURN_WEIGHT), _LONGEST_TURN_WAIT)
        wait = self._neighbors.handicap(neighbor.address, at_most=POOR_LINK_DELAY)
        route = self._route_in_use(copy.request)
        return max(wait, _LOYAL_WAIT) if route and route.next_hop != neighbor.address else wait

    def is_sound(self, neighbor: Neighbor) -> bool:
        """A plain AODV node cannot be probed, and so has the benefit of the doubt."""
        if neighbor.presence is None:
            return self._neighbors.usable(neighbor.address)
        return bool(neighbor.two_way) and self._neighbors.fit_for_detour(neighbor.address)

    def is_alone(self, copy: Copy) -> bool:
        """No other copy of its RREQ waits, and its link may carry a route."""
        return _key(copy.request) not in self._copies and self._works(copy.neighbor)

    def add(self, copy: Copy) -> bool:
        """False if there is no room."""
        if self._count >= MAX_DEFERRED:
            return False
        self._count += 1
        self._copies.setdefault(_key(copy.request), []).append(copy)
        return True

    def remove(self, copy: Copy) -> None:
        key = _key(copy.request)
        self._count -= 1
        self._copies[key].remove(copy)
        if not self._copies[key]:
            del self._copies[key]

    def of(self, request: Request) -> list[Copy]:
        return self._copies[_key(request)]

    def cheapest(self, request: Request) -> Copy | None:
        """Of those whose link may carry a route. A failing link comes after every other."""
        able = [copy for copy in self.of(request) if self._works(copy.neighbor)]
        return min(able, key=lambda copy: (not self._is_trusted(copy), copy.cost), default=None)

    def _link_cost(self, request: Request, neighbor: Neighbor) -> int:
        """The flow that a turn is to move collides with the hellos of the idle links beside it. So
        for that RREQ an estimate counts only halfway, on a logarithmic scale."""
        cost = neighbor.link.cost
        if request.outlast is None or cost.measured:
            return cost.value
        return math.isqrt(cost.value * self._neighbors.clean_hop)

    def _is_trusted(self, copy: Copy) -> bool:
        return self.is_sound(copy.neighbor) and not _is_unheard(copy.request, copy.neighbor)

    def _works(self, neighbor: Neighbor) -> bool:
        present = self._neighbors.get(neighbor.address) is neighbor
        proven = bool(neighbor.two_way) or neighbor.presence is None
        return present and proven and self._neighbors.usable(neighbor.address)

    def _route_in_use(self, request: Request) -> Route | None:
        """An RREQ moves every route to its originator, even one that carries traffic."""
        route = self._routes.valid(request.originator)
        in_use = route and (self._flows.in_use(route.destination) or self._routes.is_kept(route))
        return route if in_use else None


def _key(request: Request) -> tuple[Address, int]:
    return request.originator, request.id


def _is_unheard(request: Request, neighbor: Neighbor) -> bool:
    """The sender knows costs, so it sends hellos, and yet none of them has arrived."""
    return neighbor.presence is None and request.cost is not None
