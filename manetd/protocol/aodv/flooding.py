"""Broadcasting RREQs, and leaving out a rebroadcast that could reach nobody new.

Hellos say whom each neighbour hears well. While a node waits out its jitter, every copy of the
RREQ that it hears crosses that sender's neighbours off its own list; with none left, it keeps
quiet (self-pruning). A neighbour that is cheaper to reach through this node stays on the list.
Lists can be stale, so the second RREQ of a route discovery is never pruned.
"""

import math
from dataclasses import dataclass, replace

from manetd.protocol.aodv.flood_pace import FloodPace
from manetd.protocol.base.context import Context
from manetd.protocol.base.limits import Recent
from manetd.protocol.base.log_events import Drop
from manetd.protocol.tables.neighbor_table import Neighbor, NeighborTable
from manetd.protocol.tables.route_table import RouteTable
from manetd.wire.address import BROADCAST, Address
from manetd.wire.messages import Reply, Request

MAX_REMEMBERED = 8192
"""RREQs, in each table that remembers them."""
SHED_AFTER = 2.0
"""Seconds. An RREQ that has waited at one node for longer is dropped, since its originator has most
likely asked again. To drop it sooner would waste what its flood has cost so far."""
_LONGEST_WAIT, _OLDEST = 0.25, 20.0
"""Seconds for which an RREQ may wait here and go on without an age, and the greatest age."""
_REPEAT_AFTER = (0.008, 0.024)
"""Seconds after which an RREQ that ends a turn is sent once more. It crosses the very flow that it
is to move, and each copy lost to a collision would hide a relay for a whole turn."""
_BACKLOG_TIME = 0.15
"""Seconds after a stall for which RREQs may still be ones that arrived during it."""


@dataclass(eq=False)
class Flooding:
    _ctx: Context
    _neighbors: NeighborTable
    _routes: RouteTable

    def __post_init__(self) -> None:
        ctx = self._ctx
        self.pace = FloodPace(ctx)
        self._unreached: dict[tuple[Address, int], set[Address]] = {}
        memory = ctx.settings.path_discovery_time
        self._demanded: Recent[tuple[Address, Address], bool] = Recent(memory, MAX_REMEMBERED)

    def originate(self, request: Request, ttl: int) -> None:
        if ttl == self._ctx.settings.net_diameter and not request.via:
            self.pace.note_sent()
        self.broadcast(request, ttl)

    def broadcast(self, request: Request, ttl: int) -> None:
        """Send an RREQ now: to all, unless it follows a path.

        A node that has just started lets only the destination answer it.
        """
        ctx = self._ctx
        if self._routes.needs_fresh(request.destination):
            self._demanded.put((request.originator, request.destination), True, ctx.now)
            if not request.destination_only:
                request = replace(request, destination_only=True)
        ctx.send(request.via[0] if request.via else BROADCAST, request, ttl)
        if request.outlast is not None:
            pause = ctx.rng.uniform(*_REPEAT_AFTER)
            again = replace(request, age=(request.age or 0) + math.ceil(1000 * pause))
            ctx.after(pause, lambda: self._repeat(again, ttl))

    def _repeat(self, request: Request, ttl: int) -> None:
        if self._ctx.now > self._ctx.woke + _BACKLOG_TIME:  # After a stall, its age is wrong.
            self._ctx.send(BROADCAST, request, ttl)

    def demanded_fresh(self, reply: Reply) -> bool:
        """Whether this answers an RREQ that left here for the destination alone to answer."""
        return bool(self._demanded.get((reply.originator, reply.destination), self._ctx.now))

    def rebroadcast(
        self, request: Request, ttl: int, sender: Neighbor, delay: float, born: float
    ) -> None:
        """Pass on an RREQ that came from `sender`, after `delay` and some jitter, unless pruned.

        `born` is when it reached this node, less its age then.
        """
        ctx = self._ctx
        if request.via:
            self._relay(request, ttl, ctx.now, born)
            return
        # A node that is behind is out of step with the others as it is.
        jitter = ctx.rng.uniform(0, ctx.settings.jitter) * (ctx.lag < ctx.settings.jitter)
        key, heard = (request.originator, request.id), ctx.now
        if not (ctx.settings.pruning and request.prunable) or key in self._unreached:
            ctx.after(delay + jitter, lambda: self._relay(request, ttl, heard, born))
            return
        unreached = self._unreached[key] = {neighbor.address for neighbor in self._neighbors}
        self.on_copy(key, sender)

        def send_if_needed() -> None:
            del self._unreached[key]
            if unreached or self._neighbors.get(request.destination):
                self._relay(request, ttl, heard, born)
            else:
                ctx.counters["requests_pruned"] += 1

        # Those with the most to add go first; in a crowd, the rest wait longer to hear them.
        reached = len(self._neighbors) - len(unreached)
        patience = ctx.settings.jitter * (reached - 1) / (1 + len(unreached))
        ctx.after(delay + jitter + patience, send_if_needed)

    def on_copy(self, key: tuple[Address, int], sender: Neighbor) -> None:
        if unreached := self._unreached.get(key):
            unreached -= sender.hears - self._better_through_here(sender)
            unreached.discard(sender.address)

    def _relay(self, request: Request, ttl: int, heard: float, born: float) -> None:
        """An RREQ that waited out a stall could reach a node that passed it on and has restarted
        since. That node would take it for new, and route back along it in a loop.

        An overloaded node stalls all the time, so it sends such an RREQ with its age, if every
        neighbour will heed that.
        """
        ctx, age = self._ctx, self._ctx.now - born
        queued = ctx.settings.shares_discovery and heard - born > _LONGEST_WAIT
        gives_age = ctx.settings.keeps_routes or request.outlast is not None
        if request.age is None and not (queued or heard < ctx.woke + _BACKLOG_TIME):
            self.broadcast(request, ttl)
        elif gives_age and age < _OLDEST and all(map(_heeds_age, self._neighbors)):
            self.broadcast(replace(request, age=math.ceil(1000 * age)), ttl)
        else:
            ctx.drop(Drop.STALE)

    def _better_through_here(self, sender: Neighbor) -> set[Address]:
        neighbors, here = self._neighbors, sender.link.cost.value
        least = here + neighbors.clean_hop
        return {
            address
            for address, rating in sender.ratings.items()
            if rating.cost > least and rating.cost > here + neighbors.cost(address)
        }


def _heeds_age(neighbor: Neighbor) -> bool:
    presence = neighbor.presence
    return presence is not None and (presence.keeps_routes or presence.takes_turns)
