"""Route errors (RFC 3561 6.11).

An error counts only from a route's next hop, and takes the route down whatever number it names.
That number is not stored: the label that the route keeps already refuses anything unsafe.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

from manetd.protocol.base.limits import Recent, TokenBucket
from manetd.protocol.base.timers import Timer
from manetd.protocol.tables.neighbor_table import Neighbor
from manetd.protocol.tables.route_table import Route, State
from manetd.wire.address import BROADCAST, Address
from manetd.wire.label import advance
from manetd.wire.messages import MAX_UNREACHABLE, Error

if TYPE_CHECKING:
    from manetd.protocol.node.node import Node

_REPEAT_GAP = 0.1
"""Seconds between errors for packets that keep coming for one destination."""


class Errors:
    def __init__(self, node: Node) -> None:
        self._node = node
        self._rate = TokenBucket(node.settings.error_rate, node.settings.error_rate)
        self._told: Recent[Address, bool] = Recent(_REPEAT_GAP, 1024)
        self._due: dict[Address, set[Address]] = {}
        """Unreachable destinations not yet announced, and who must hear of each."""
        self._timer = Timer()

    def on_error(self, error: Error, neighbor: Neighbor) -> None:
        node = self._node
        routes = [
            route
            for destination, _ in error.unreachable
            if (route := node.routes.get(destination))
            and route.next_hop == neighbor.address
            and route.state is not State.BROKEN
        ]
        if error.no_delete:  # The route was repaired, and is longer now (6.12).
            for route in routes:
                self.note_longer(route)
        else:
            # A plain AODV node has tried no repair of ours, so one may still work from here.
            # ABR backs up hop by hop.
            repairable = neighbor.presence is None or "query" in node.settings.repair
            node.repairs.routes_failed(routes, "error", repairable=repairable)

    def break_routes(self, routes: Iterable[Route], reason: str) -> int:
        """Give routes up and tell those who use them. Returns the held packets dropped."""
        node, dropped = self._node, 0
        for route in routes:
            users = self._users(route)
            node.routes.withdraw(route, State.BROKEN, reason)
            route.precursors.clear()
            if users:
                self._announce(route.destination, users)
            dropped += node.forwarding.route_broke(route.destination)
        return dropped

    def break_all(self) -> None:
        """The node is leaving: tell everyone who routes through it, at once."""
        node = self._node
        for route in [route for route in node.routes if route.valid]:
            if users := self._users(route):
                self._due[route.destination] = users
            node.routes.withdraw(route, State.BROKEN, "leaving")
        self.flush(limited=False)

    def no_route(self, destination: Address) -> None:
        """A packet in transit has found no route here. Its sender may be anyone."""
        if self._told.get(destination, self._node.now):
            return
        if len(self._due) < self._node.settings.max_routes:
            self._announce(destination, {BROADCAST})

    def note_longer(self, route: Route) -> None:
        users = self._users(route)
        if route.valid and users and self._rate.take(self._node.now):
            unreachable = ((route.destination, route.label.sequence),)
            self._node.send(_addressee(users), Error(unreachable, no_delete=True))

    def flush(self, *, limited: bool = True) -> None:
        """Send what is due, in as few messages as it fits. What the rate limit holds, waits."""
        node = self._node
        while self._due:
            if limited and not self._rate.take(node.now):
                self._timer = node.after(1 / node.settings.error_rate, self.flush)
                return
            # Networks go apart from nodes: a plain AODV node refuses a message that names one.
            due = [d for d in self._due if d in node.prefix] or list(self._due)
            batch = {d: self._due.pop(d) for d in due[:MAX_UNREACHABLE]}
            batch = {d: users for d, users in batch.items() if not node.routes.valid(d)}
            if batch:
                unreachable = tuple((d, self._number(d)) for d in batch)
                node.send(_addressee(set().union(*batch.values())), Error(unreachable))

    def _announce(self, destination: Address, users: set[Address]) -> None:
        self._told.put(destination, True, self._node.now)
        self._due.setdefault(destination, set()).update(users)
        if not self._timer.pending:
            self._timer = self._node.after(0, self.flush)

    def _users(self, route: Route) -> set[Address]:
        node = self._node
        users = route.precursors.union(node.flows.upstream(route.destination))
        return {user for user in users if node.neighbors.get(user)}

    def _number(self, destination: Address) -> int:
        route = self._node.routes.get(destination)
        return advance(route.label.sequence) if route else 0


def _addressee(users: set[Address]) -> Address:
    return next(iter(users)) if len(users) == 1 else BROADCAST
