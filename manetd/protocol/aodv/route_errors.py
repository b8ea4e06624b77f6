"""Route errors: RERR, sent and received (RFC 3561 6.11).

An RERR counts only from a route's next hop, and takes the route down whatever sequence number it
names. That number is not stored: the label that the route keeps already refuses anything unsafe.
"""

from dataclasses import dataclass

from manetd.protocol.base.context import Context, Notice
from manetd.protocol.base.limits import Recent, TokenBucket
from manetd.protocol.base.timers import Timer
from manetd.protocol.tables.flow_table import FlowTable
from manetd.protocol.tables.neighbor_table import Neighbor, NeighborTable
from manetd.protocol.tables.route_table import Route, RouteTable, State
from manetd.wire.address import BROADCAST, Address
from manetd.wire.label import advance
from manetd.wire.messages import MAX_UNREACHABLE, Error

_REPEAT_GAP = 0.1
"""Seconds between RERRs for packets that keep coming for one destination."""


@dataclass(slots=True)
class RoutesUnreachable(Notice):
    """The next hop of these routes has sent an RERR for them."""

    routes: list[Route]
    repairable: bool
    """A repair from this node could work, although the next hop has given up."""


@dataclass(eq=False)
class Errors:
    _ctx: Context
    _neighbors: NeighborTable
    _routes: RouteTable
    _flows: FlowTable

    def __post_init__(self) -> None:
        ctx = self._ctx
        self._rate = TokenBucket(ctx.settings.error_rate, ctx.settings.error_rate)
        self._told: Recent[Address, bool] = Recent(_REPEAT_GAP, 1024)
        self._due: dict[Address, set[Address]] = {}
        """Unreachable destinations not yet announced, and who must hear of each."""
        self._timer = Timer()

    def on_error(self, error: Error, neighbor: Neighbor) -> None:
        ctx = self._ctx
        routes = [
            route
            for destination, _ in error.unreachable
            if (route := self._routes.get(destination))
            and route.next_hop == neighbor.address
            and route.state is not State.BROKEN
        ]
        if error.no_delete:  # The route was repaired, and is longer now (6.12).
            for route in routes:
                self.note_longer(route)
        else:
            # A plain AODV node has tried no repair of ours, so one may still work from here.
            # ABR backs up hop by hop.
            repairable = neighbor.presence is None or "query" in ctx.settings.repair
            ctx.notify(RoutesUnreachable(routes, repairable))

    def invalidate(self, route: Route, reason: str) -> None:
        """Mark a route as broken, and send an RERR to the neighbours that use it."""
        users = self._users(route)
        self._routes.withdraw(route, State.BROKEN, reason)
        route.precursors.clear()
        if users:
            self._announce(route.destination, users)

    def break_all(self) -> None:
        """The node is leaving: tell everyone who routes through it, at once."""
        for route in [route for route in self._routes if route.valid]:
            if users := self._users(route):
                self._due[route.destination] = users
            self._routes.withdraw(route, State.BROKEN, "leaving")
        self.flush(limited=False)

    def no_route(self, destination: Address) -> None:
        """A packet in transit has found no route here. Its sender may be anyone."""
        if self._told.get(destination, self._ctx.now):
            return
        if len(self._due) < self._ctx.settings.max_routes:
            self._announce(destination, {BROADCAST})

    def note_longer(self, route: Route) -> None:
        """Send an RERR with the no-delete flag, for a route that a repair made longer (6.12)."""
        users = self._users(route)
        if route.valid and users and self._rate.take(self._ctx.now):
            unreachable = ((route.destination, route.label.sequence),)
            self._ctx.send(_addressee(users), Error(unreachable, no_delete=True))

    def flush(self, *, limited: bool = True) -> None:
        """Send what is due, in as few messages as it fits. What the rate limit holds, waits."""
        ctx = self._ctx
        while self._due:
            if limited and not self._rate.take(ctx.now):
                self._timer = ctx.after(1 / ctx.settings.error_rate, self.flush)
                return
            # Networks go apart from nodes: a plain AODV node refuses a message that names one.
            due = [d for d in self._due if d in ctx.prefix] or list(self._due)
            batch = {d: self._due.pop(d) for d in due[:MAX_UNREACHABLE]}
            batch = {d: users for d, users in batch.items() if not self._routes.valid(d)}
            if batch:
                unreachable = tuple((d, self._number(d)) for d in batch)
                ctx.send(_addressee(set().union(*batch.values())), Error(unreachable))

    def _announce(self, destination: Address, users: set[Address]) -> None:
        self._told.put(destination, True, self._ctx.now)
        self._due.setdefault(destination, set()).update(users)
        if not self._timer.pending:
            self._timer = self._ctx.after(0, self.flush)

    def _users(self, route: Route) -> set[Address]:
        users = route.precursors.union(self._flows.upstream(route.destination))
        return {user for user in users if self._neighbors.get(user)}

    def _number(self, destination: Address) -> int:
        route = self._routes.get(destination)
        return advance(route.label.sequence) if route else 0


def _addressee(users: set[Address]) -> Address:
    return next(iter(users)) if len(users) == 1 else BROADCAST
