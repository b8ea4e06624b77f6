"""The route table, and the one rule by which a route gets into it.

Each entry has a label (`wire.label`): the destination's sequence number, and a rank that stands
for the distance. Two facts keep the mesh free of loops at every instant:

1. A node's label for a destination never gets worse, and it advertises none better than its own.
2. It takes a next hop only if that neighbour advertised a label which beats its own.

So labels strictly improve along every chain of next hops, and no chain can close. An entry keeps
its label when it breaks or expires. That does the job of RFC 3561's "increment the sequence number
on a break" without inventing one: an RREQ asks for the next number, while a helper with the same
number and a better rank still fits.

The rule says which next hops are safe. Costs only choose among those, so no cost, however wrong or
stale, can make a loop.

A node that restarts has lost its labels, while others may still route through it. For
DELETE_PERIOD it therefore takes a route of several hops only with a sequence number that the
destination made after the restart. `needs_fresh` tells the callers of `admit` to ask for one.

A *latent* route is valid, but stays out of the kernel and the log until something needs it. A flood
leaves one at every node that it only passes through. A route that has carried data is *kept* for
`idle_route_timeout`, so its next hop must remember its own label for longer than that can be.

The table is passive. It posts a notice when a route becomes valid or ceases to be, and the layers
above see to the kernel, the log, and whatever was waiting for the route.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import StrEnum

from manetd.protocol.base.context import Context, Notice
from manetd.protocol.base.events import TRAFFIC_INTERVAL
from manetd.protocol.base.limits import Recent
from manetd.protocol.base.log_events import Drop
from manetd.protocol.base.settings import LONGEST_IDLE_ROUTE
from manetd.protocol.tables.neighbor_table import NeighborTable
from manetd.protocol.tables.network_table import Networks
from manetd.wire.address import Address
from manetd.wire.cost import WORST_HOP
from manetd.wire.label import HOP, Label, is_newer, newest
from manetd.wire.messages import MAX_PATH, Path

MAX_HOPS = 254
DETOUR = 2
"""In clean hops."""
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
    """The destination made this sequence number after this node started."""
    cost: int | None = None
    latent: bool = False
    """Nothing here needs this route yet."""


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
    """When the label's sequence number last rose."""
    advertised: Label
    """The next hop's label, on the strength of which it was admitted."""
    state: State = State.BROKEN
    installed: Address | None = None
    """The next hop in the kernel. A valid route has none while its backlog is let out."""
    fresh: bool = False
    precursors: set[Address] = field(default_factory=set)
    under_repair: bool = False
    """A repair is open, so packets wait for it and the route is not offered to others."""
    onward_cost: int = 0
    """The cost of the next hop's route, as it last said."""
    announced_cost: int | None = None
    """What the previous hops were last told of this route's cost, in a path update."""
    paused: bool = False
    """It is kept out of the kernel, and its packets wait, while lost ones are sent ahead."""
    latent: bool = False
    around: Path = ()
    """Some of the destination's neighbours, by its own word."""
    carried: float = -math.inf
    """When data for the destination last came, whether or not the route was valid."""
    last_request: int | None = None
    """The identifier of the destination's latest RREQ that this node has taken."""

    @property
    def valid(self) -> bool:
        return self.state is _VALID


@dataclass(slots=True)
class RouteInstalled(Notice):
    """`admit` has made a route valid, given it a new next hop, or confirmed the one it had."""

    route: Route
    old_next_hop: Address | None
    """None if the route was not valid before, or only latent."""
    old_path: Path = ()
    latent: bool = False
    """As it was admitted. `activate` posts a notice of its own."""


@dataclass(slots=True)
class RouteWithdrawn(Notice):
    """A route that was valid is no longer."""

    route: Route
    reason: str


def is_feasible(advert: Advert, route: Route) -> bool:
    """The loop-freedom condition. No loop can pass through the destination itself."""
    return advert.neighbor == advert.destination or advert.label.beats(route.label)


@dataclass(eq=False)
class RouteTable:
    _ctx: Context
    _networks: Networks
    _neighbors: NeighborTable

    def __post_init__(self) -> None:
        self._entries: dict[Address, Route] = {}
        self.get = self._entries.get
        self._forgotten: Recent[Address, bool] = Recent(math.inf, self._ctx.settings.max_routes)

    def __iter__(self) -> Iterator[Route]:
        return iter(self._entries.values())

    def valid(self, destination: Address) -> Route | None:
        route = self._entries.get(destination)
        return route if route and route.state is _VALID else None

    def has_known(self, destination: Address) -> bool:
        """Whether there is an entry for it, or has been."""
        return destination in self._entries or bool(self._forgotten.get(destination, self._ctx.now))

    def is_kept(self, route: Route) -> bool:
        """Whether a valid route outlives a pause in its traffic.

        It may break unnoticed meanwhile. So this node must have a copy of the packet that finds
        that out, and the next hop must be quick to mend a route that it has not kept itself.
        """
        ctx = self._ctx
        if ctx.now >= route.carried + ctx.settings.idle_route_timeout:
            return False
        if not (ctx.settings.keeps_routes and ctx.radio.copies):
            return False
        neighbor = self._neighbors.get(route.next_hop)
        willing = neighbor and neighbor.presence and neighbor.presence.keeps_routes
        return bool(willing) and self._neighbors.usable(route.next_hop)

    def valid_until(self, route: Route) -> float:
        kept = route.carried + self._ctx.settings.idle_route_timeout
        return max(route.expires, kept) if self.is_kept(route) else route.expires

    def through(self, neighbor: Address) -> list[Route]:
        """The routes that use this neighbour, or could be resumed through it."""
        return [r for r in self if r.next_hop == neighbor and r.state is not State.BROKEN]

    def cost(self, route: Route) -> int:
        return self._neighbors.cost(route.next_hop) + route.onward_cost

    def detour_ceiling(self, route: Route) -> int:
        """The most that a path may cost in its place, for the sake of its relays' batteries."""
        return self.cost(route) + DETOUR * self._neighbors.clean_hop

    def advertised_cost(self, route: Route) -> int | None:
        """For messages."""
        if not self._ctx.settings.link_quality:
            return None
        return min(self.cost(route), route.hops * WORST_HOP)

    def is_cheaper(self, advert: Advert, route: Route) -> bool:
        if not self._ctx.settings.link_quality:
            return advert.hops + 1 < route.hops
        onward = self._neighbors.path_cost(advert.cost, advert.hops)
        return self._neighbors.cost(advert.neighbor) + onward < self.cost(route)

    @property
    def just_started(self) -> bool:
        ctx = self._ctx
        return ctx.now < ctx.started + ctx.settings.delete_period

    def needs_fresh(self, destination: Address) -> bool:
        route = self._entries.get(destination)
        return not (route and route.fresh) and self.just_started

    def is_plausible(self, destination: Address, neighbor: Address, hops: int) -> bool:
        """A node is no hops from itself, and from no other. Any may be a network's gateway."""
        return (hops == 0) == (destination == neighbor) or destination in self._networks

    def admit(self, advert: Advert, *, wanted: bool = False, step: int = HOP) -> Route | None:
        """Take the advertised route if it is safe and better. Returns it, if it was taken.

        Nothing else makes an entry, changes a label or a next hop, or makes a route valid.

        `wanted` says that this node asked for it, so it need not be cheaper. `step` is how far
        above the neighbour's rank this node puts its own. An advert from this node itself is one
        that it made as a gateway: its label is kept, as if a route with it had broken.
        """
        ctx, destination, neighbor = self._ctx, advert.destination, advert.neighbor
        route, own = self._entries.get(destination), neighbor == ctx.address
        if not (own or self._is_trustworthy(advert)):
            return None
        if route and not (is_feasible(advert, route) and (wanted or self._improves(advert, route))):
            return None
        label = Label(advert.label.sequence, advert.label.rank + step)
        if route is None or own:
            # Loop freedom rests on a label that was given out, so it goes even into a full table.
            if not (own or self._make_room()):
                return None
            route = Route(destination, neighbor, label, 0, (), ctx.now, ctx.now, advert.label)
            self._entries[destination] = route
            if own:
                return route
        if neighbor == destination:  # Its number may be behind ours, but one hop is one hop.
            label = Label(newest(route.label.sequence, label.sequence), min(label.rank, HOP))
        if is_newer(label.sequence, route.label.sequence):
            route.renumbered = ctx.now
        old_next_hop = route.next_hop if route.state is _VALID and not route.latent else None
        route.latent = advert.latent and old_next_hop is None
        route.label, route.advertised = route.label.best(label), advert.label
        route.state, route.next_hop = _VALID, neighbor
        route.fresh |= advert.fresh
        old_path = route.path
        self.set_path(route, neighbor, advert.hops, advert.path, advert.cost)
        self.keep_alive(route, advert.lifetime)
        ctx.notify(RouteInstalled(route, old_next_hop, old_path, route.latent))
        return route

    def activate(self, route: Route) -> None:
        """Data is about to take this valid route, so it may not stay latent."""
        if route.latent:
            route.latent = False
            self.keep_alive(route, self._ctx.settings.active_route_timeout)
            self._ctx.notify(RouteInstalled(route, None, route.path))

    def resume(self, route: Route) -> bool:
        """Admit the next hop's last advert again, for a route that was only just withdrawn.

        The next hop still stands behind that advert, unless it has sent an RERR or restarted, and
        either of those leaves the route `BROKEN`.
        """
        lifetime = self._ctx.settings.active_route_timeout
        if route.state is State.BROKEN or self._ctx.now > route.expires + lifetime:
            return False
        if not self._neighbors.usable(route.next_hop):
            return False
        hops, onward = route.hops - 1, route.path[1:]
        advert = Advert(route.destination, route.next_hop, route.advertised, hops, onward, lifetime)
        advert.cost = route.onward_cost
        return self.admit(advert, wanted=True) is not None

    def remember(self, destination: Address, label: Label) -> None:
        """Keep a label that this node gave out for a network or an alias, and has no more."""
        self.admit(Advert(destination, self._ctx.address, label, 0, (), 0.0), wanted=True, step=0)

    def set_path(
        self, route: Route, neighbor: Address, hops: int, onward: Path, cost: int | None = None
    ) -> None:
        """Note what lies beyond the next hop. This changes no label, and so needs no check."""
        if self._ctx.address in onward or neighbor in onward:
            onward = ()
        route.path = (neighbor, *onward)[:MAX_PATH]
        route.hops = max(min(hops + 1, MAX_HOPS), -(-route.label.rank // HOP))
        route.onward_cost = self._neighbors.path_cost(cost, hops)

    def keep_alive(self, route: Route, lifetime: float) -> None:
        until = self._ctx.now + lifetime
        if until > route.expires:
            route.expires = until

    def excuse(self, seconds: float) -> None:
        """This node was not counting packets for so long."""
        for route in self:
            if route.valid:
                route.expires += seconds

    def withdraw(self, route: Route, state: State, reason: str) -> None:
        """Put a route out of use. Its label stays."""
        if route.valid:
            route.expires = self._ctx.now
            self._ctx.notify(RouteWithdrawn(route, reason))
        route.state = state

    def sweep(self) -> None:
        now = self._ctx.now
        horizon = now - 2 * TRAFFIC_INTERVAL  # The report of the last packet may be on its way.
        forgotten = now - LABEL_MEMORY
        for route in [r for r in self if r.expires < (horizon if r.state is _VALID else forgotten)]:
            if route.valid and not self.is_kept(route):
                self.withdraw(route, State.EXPIRED, "idle")
                route.precursors.clear()
            elif not route.valid and route.carried < forgotten:
                self._forget(route)

    def _forget(self, route: Route) -> None:
        del self._entries[route.destination]
        self._forgotten.put(route.destination, True, self._ctx.now)

    def _improves(self, advert: Advert, route: Route) -> bool:
        """RFC 3561 6.2, for an advert that is known to be feasible."""
        return (
            not route.valid
            or advert.neighbor == route.next_hop
            or is_newer(advert.label.sequence, route.label.sequence)
            or self.is_cheaper(advert, route)
        )

    def _is_trustworthy(self, advert: Advert) -> bool:
        """The checks that need no entry to compare with."""
        destination = advert.destination
        if self._networks.is_own(destination) or advert.hops >= MAX_HOPS:
            return False
        if advert.neighbor == destination:
            return True
        sender = self._neighbors.get(advert.neighbor)
        is_its_alias = advert.hops == 1 and not advert.path
        if advert.hops and sender and not (sender.relays or is_its_alias):
            return False
        routable = self._networks.is_routable(destination)
        return routable and (advert.fresh or not self.needs_fresh(destination))

    def _make_room(self) -> bool:
        ctx = self._ctx
        if len(self._entries) >= ctx.settings.max_routes:
            # A label may go only when nobody can still be routing through us on its strength.
            horizon = ctx.now - ctx.settings.delete_period
            kept_since = horizon - LONGEST_IDLE_ROUTE * ctx.settings.keeps_routes
            for route in [r for r in self if not r.valid and r.expires < horizon]:
                if route.carried < kept_since:
                    self._forget(route)
        if len(self._entries) >= ctx.settings.max_routes:
            ctx.drop(Drop.TABLE_FULL)
            return False
        return True
