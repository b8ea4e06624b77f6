"""What the paths of a node's routes tell of other nodes: that they exist, and a way to them.

Every RREQ and RREP lists the nodes that it has crossed, and the start of a path to one node is a
path to each node on it. A flood also names the neighbours of its originator, one hop further.
Such a path is only a hint. An RREQ is sent along it in place of a flood, and the route comes of
that RREQ's answer.
"""

from dataclasses import dataclass

from manetd.protocol.base.context import Context
from manetd.protocol.tables.neighbor_table import NeighborTable
from manetd.protocol.tables.route_table import Route, RouteTable, State
from manetd.wire.address import Address
from manetd.wire.messages import MAX_PATH, Path

PATH_MEMORY = 60.0
"""Seconds for which the path of an expired route is still worth a try."""
MAX_AROUND = 8
_DEAR = 4
"""In clean hops."""


@dataclass(eq=False)
class KnownPaths:
    _ctx: Context
    _neighbors: NeighborTable
    _routes: RouteTable

    def toward(self, destination: Address) -> Path:
        """The shortest that is known, and of those the newest. Empty if there is none."""
        entry = self._routes.get(destination)
        found = [
            (len(path), -route.renumbered, path)
            for route in self._routes
            if destination in route.path or destination in route.around or route is entry
            if (path := self.along(route, destination))
        ]
        return min(found)[2] if found else ()

    def along(self, route: Route, destination: Address) -> Path:
        """The part of one route's path that leads to the destination, if it can be trusted."""
        recent = route.state is State.EXPIRED and self._ctx.now < route.expires + PATH_MEMORY
        if not ((route.valid or recent) and self.may_cross(route.next_hop)):
            return ()
        neighbor = self._neighbors.get(route.next_hop)
        if neighbor and neighbor.withdrawing and destination != neighbor.address:
            return ()
        if destination in route.path:
            return route.path[: route.path.index(destination) + 1]
        if len(route.path) != route.hops:  # Part of it is unknown.
            return ()
        if destination in route.around and route.hops < MAX_PATH:
            return (*route.path, destination)
        return route.path if destination == route.destination else ()  # It ends at a gateway.

    def around_here(self) -> Path:
        """The neighbours for this node's flood to name: those with the cheapest links."""
        near = [
            neighbor.address for neighbor in self._neighbors if self.may_cross(neighbor.address)
        ]
        return tuple(sorted(near, key=self._neighbors.cost)[:MAX_AROUND])

    def may_cross(self, address: Address) -> bool:
        """A link that is in doubt is left to a flood, which weighs it against all others.

        In a burst, hellos collide with floods, and sound links look poor for a while.
        """
        neighbor = self._neighbors.get(address)
        if not (neighbor and neighbor.two_way and self._neighbors.fit_for_detour(address)):
            return False
        cheap = neighbor.link.cost.value < _DEAR * self._neighbors.clean_hop
        return cheap or neighbor.state(self._ctx.now) == "good"

    def has_heard_of(self, destination: Address) -> bool:
        """Whether any message has shown that a node has this address, or a gateway this network."""
        return (
            destination not in self._ctx.prefix
            or self._routes.has_known(destination)
            or any(destination == n.address or destination in n.hears for n in self._neighbors)
            or any(
                destination in route.path or destination in route.around for route in self._routes
            )
        )
