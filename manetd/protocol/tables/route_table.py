"""The route table, and the one rule by which a route gets into it.

Each entry has a label (`wire.label`). Two facts keep the mesh free of loops at every instant:

1. A node's label for a destination never gets worse, and it advertises none better than its own.
2. It takes a next hop only if that neighbour advertised a label which beats its own.

So labels strictly improve along every chain of next hops, and no chain can close. An entry keeps
its label when it breaks or expires. That is RFC 3561's "increment the number on a break" without
inventing a number: a search asks for the next one, while a helper with a better rank still fits.

A node that restarts has lost its labels, while others may still route through it. For
DELETE_PERIOD it therefore takes a route of several hops only with a number that the destination
made after the restart. `needs_fresh` tells the callers of `admit` to ask for one.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import StrEnum
from typing import TYPE_CHECKING

from manetd.protocol.base.actions import RemoveRoute
from manetd.protocol.base.events import TRAFFIC_INTERVAL
from manetd.protocol.base.log_events import Drop
from manetd.wire.address import Address, format_address
from manetd.wire.label import HOP, Label, is_newer, newest
from manetd.wire.messages import MAX_PATH, Path

if TYPE_CHECKING:
    from manetd.protocol.node.node import Node

MAX_HOPS = 254
LABEL_MEMORY = 300.0
"""Seconds for which the label of a dead route is kept, when the table has room."""


class State(StrEnum):
    VALID = "valid"
    REPAIRING = "repairing"
    EXPIRED = "expired"
    BROKEN = "broken"


_VALID = State.VALID  # Python 3.11 is slow to look a member up, and this one is asked for most.


@dataclass(slots=True)
class Advert:
    """A neighbour's word that it reaches a destination. All figures are the neighbour's."""

    destination: Address
    neighbor: Address
    label: Label
    hops: int
    path: Path
    lifetime: float
    fresh: bool = False
    """The destination made this number after this node started."""


@dataclass(slots=True)
class Route:
    destination: Address
    next_hop: Address
    label: Label
    hops: int
    """Never below the rank, so that it is safe to advertise in RFC messages."""
    path: Path
    """The next hop and the nodes after it, as far as they are known."""
    expires: float
    """For a route that is not valid, when it ceased to be."""
    renumbered: float
    state: State = State.BROKEN
    installed: Address | None = None
    """The next hop in the kernel. A valid route has none while its backlog is let out."""
    fresh: bool = False
    precursors: set[Address] = field(default_factory=set)

    @property
    def valid(self) -> bool:
        return self.state is _VALID


def is_feasible(advert: Advert, route: Route) -> bool:
    """The loop-freedom condition. No loop can pass through the destination itself."""
    return advert.neighbor == advert.destination or advert.label.beats(route.label)


class RouteTable:
    def __init__(self, node: Node) -> None:
        self._node = node
        self._routes: dict[Address, Route] = {}
        self.get = self._routes.get

    def __iter__(self) -> Iterator[Route]:
        return iter(self._routes.values())

    def valid(self, destination: Address) -> Route | None:
        route = self._routes.get(destination)
        return route if route and route.state is _VALID else None

    def through(self, neighbor: Address) -> list[Route]:
        """The routes that use this neighbour, or could be resumed through it."""
        return [r for r in self if r.next_hop == neighbor and r.state is not State.BROKEN]

    @property
    def just_started(self) -> bool:
        node = self._node
        return node.now < node.started + node.settings.delete_period

    def needs_fresh(self, destination: Address) -> bool:
        route = self._routes.get(destination)
        return not (route and route.fresh) and self.just_started

    def is_plausible(self, destination: Address, neighbor: Address, hops: int) -> bool:
        """A node is no hops from itself, and from no other. Any may be a network's gateway."""
        return (hops == 0) == (destination == neighbor) or destination in self._node.networks

    def admit(self, advert: Advert, *, wanted: bool = False, step: int = HOP) -> Route | None:
        """Take the advertised route if it is safe and better. Every route comes through here.

        `wanted` says that this node asked for it, so it need not be shorter. `step` is how far
        above the neighbour's rank this node puts its own.
        """
        node, destination = self._node, advert.destination
        route = self._routes.get(destination)
        direct = advert.neighbor == destination
        if destination == node.address or advert.hops >= MAX_HOPS:
            return None
        if not (direct or node.is_routable(destination)):
            return None
        if not (direct or advert.fresh) and self.needs_fresh(destination):
            return None
        label = Label(advert.label.sequence, advert.label.rank + step)
        if route is None:
            if not self._make_room():
                return None
            route = Route(destination, advert.neighbor, label, 0, (), node.now, node.now)
            self._routes[destination] = route
        elif not is_feasible(advert, route) or not (wanted or _improves(advert, route)):
            return None
        if direct:  # Its number may be behind ours, but one hop is one hop.
            label = Label(newest(route.label.sequence, label.sequence), min(label.rank, HOP))
        if is_newer(label.sequence, route.label.sequence):
            route.renumbered = node.now
        route.label = route.label.best(label)
        route.fresh |= advert.fresh
        self.set_path(route, advert.neighbor, advert.hops, advert.path)
        self._install(route, advert.neighbor, advert.lifetime)
        return route

    def remember(self, destination: Address, label: Label) -> None:
        """Keep a label that this node gave out as a gateway, as if a route with it had broken."""
        node = self._node
        self._routes[destination] = Route(
            destination, node.address, label, 0, (), node.now, node.now
        )

    def set_path(self, route: Route, neighbor: Address, hops: int, onward: Path) -> None:
        """Note what lies beyond the next hop. This changes no label, and so needs no check."""
        if self._node.address in onward or neighbor in onward:
            onward = ()
        route.path = (neighbor, *onward)[:MAX_PATH]
        route.hops = max(min(hops + 1, MAX_HOPS), -(-route.label.rank // HOP))

    def keep_alive(self, route: Route, lifetime: float) -> None:
        until = self._node.now + lifetime
        if until > route.expires:
            route.expires = until

    def resume(self, route: Route) -> bool:
        """Put back a route that was only just withdrawn, and not because it broke.

        Its next hop still has a better label, unless it restarted, and that breaks the route.
        """
        node = self._node
        lifetime = node.settings.active_route_timeout
        if route.state is State.BROKEN or node.now > route.expires + lifetime:
            return False
        if not node.neighbors.usable(route.next_hop):
            return False
        self._install(route, route.next_hop, lifetime)
        return True

    def withdraw(self, route: Route, state: State, reason: str) -> None:
        """Take a route out of the kernel. Its label stays."""
        node = self._node
        if route.installed:
            route.installed = None
            node.act(RemoveRoute(route.destination))
        if route.valid:
            route.expires = node.now
            self._report("route_lost", route, reason=reason)
        route.state = state

    def sweep(self) -> None:
        now = self._node.now
        horizon = now - 2 * TRAFFIC_INTERVAL  # The report of the last packet may be on its way.
        forgotten = now - LABEL_MEMORY
        for route in [r for r in self if r.expires < (horizon if r.state is _VALID else forgotten)]:
            if route.valid:
                self.withdraw(route, State.EXPIRED, "idle")
                route.precursors.clear()
            else:
                del self._routes[route.destination]

    def _install(self, route: Route, next_hop: Address, lifetime: float) -> None:
        node = self._node
        was_valid, old_next_hop = route.valid, route.next_hop
        route.state, route.next_hop = State.VALID, next_hop
        self.keep_alive(route, lifetime)
        node.forwarding.release(route)
        if not was_valid:
            self._report("route_added", route)
        elif next_hop != old_next_hop:
            self._report("route_changed", route, old_next_hop=format_address(old_next_hop))
        node.on_route(route)

    def _make_room(self) -> bool:
        node = self._node
        if len(self._routes) >= node.settings.max_routes:
            # A label may go only when nobody can still be routing through us on its strength.
            horizon = node.now - node.settings.delete_period
            for route in [r for r in self if not r.valid and r.expires < horizon]:
                del self._routes[route.destination]
        if len(self._routes) >= node.settings.max_routes:
            node.drop(Drop.TABLE_FULL)
            return False
        return True

    def _report(self, event: str, route: Route, **fields: object) -> None:
        self._node.report(
            event,
            destination=self._node.networks.describe(route.destination),
            next_hop=format_address(route.next_hop),
            hops=route.hops,
            **fields,
        )


def _improves(advert: Advert, route: Route) -> bool:
    """RFC 3561 6.2, for an advert that is known to be feasible."""
    return (
        not route.valid
        or advert.neighbor == route.next_hop
        or is_newer(advert.label.sequence, route.label.sequence)
        or advert.hops + 1 < route.hops
    )
