"""Sending hellos (RFC 3561 6.9), and the routes that the neighbours' hellos make.

With extensions, a hello also says who its sender hears, and at what cost. That proves a link good
both ways without a message more, and shows each node the mesh two hops out. The list is the costly
part, so it goes only when it has changed, and in every few hellos in case one was lost.

What a received hello says of its link is judged first, in `sensing.neighbor_sensing`.
"""

from dataclasses import dataclass

from manetd.protocol.aodv.route_discovery import Discoveries
from manetd.protocol.base.context import Context
from manetd.protocol.base.timers import Timer
from manetd.protocol.sensing.link_rating import LinkRating
from manetd.protocol.sensing.liveness import Liveness
from manetd.protocol.sensing.probes import ENERGY_SHARE
from manetd.protocol.tables.address_owners import AddressOwners
from manetd.protocol.tables.battery_state import Energy
from manetd.protocol.tables.flow_table import FlowTable
from manetd.protocol.tables.neighbor_table import Neighbor, NeighborTable
from manetd.protocol.tables.network_table import Networks
from manetd.protocol.tables.relay_set import RelaySet
from manetd.protocol.tables.route_table import Advert, RouteTable
from manetd.protocol.tables.sequence_numbers import OwnNumber
from manetd.protocol.tables.vitals_table import VitalsTable
from manetd.wire.address import BROADCAST, Address
from manetd.wire.cost import WORST_HOP, Rating
from manetd.wire.label import Label, is_newer
from manetd.wire.messages import HEARD_WELL, MAX_LINKS, Hello, Links, Presence

GREETINGS = 3
GREETING_GAP = 0.08
"""A starting node sends its first hellos in quick succession, and its neighbours answer."""
LIST_EVERY = 5
IDLE_STRETCH = 3
"""The most hello intervals between the hellos of a node that saves energy on them."""
_FAILING = Rating(WORST_HOP, measured=False)
"""A link about to be lost must not be counted on by those who plan two hops ahead."""


@dataclass(eq=False)
class Hellos:
    _ctx: Context
    _number: OwnNumber
    _networks: Networks
    _neighbors: NeighborTable
    _routes: RouteTable
    _flows: FlowTable
    _energy: Energy
    _vitals: VitalsTable
    _rating: LinkRating
    _liveness: Liveness
    _discoveries: Discoveries
    _owners: AddressOwners
    _relays: RelaySet

    def __post_init__(self) -> None:
        ctx = self._ctx
        self._boot = ctx.rng.getrandbits(32)
        self._sent = 0
        self._listed = Links({})
        self._list_due = 0
        self._timer = Timer()
        self._due = 0.0

    def send(self, lifetime: float | None = None) -> None:
        ctx, settings = self._ctx, self._ctx.settings
        interval = self._interval()
        if lifetime is None:
            lifetime = settings.allowed_hello_loss * interval
        presence, links, owner = None, None, None
        greeting = settings.extensions and self._sent < GREETINGS
        if settings.extensions:
            presence, links = self._presence(greeting), self._links()
            owner = ctx.interfaces[0].link_address if ctx.interfaces else None
        condition = self._vitals.own_condition()
        extras = (presence, links, condition, self._networks.announcements())
        services = (owner, self._owners.era, self._relays.advertise())
        ctx.send(BROADCAST, Hello(ctx.address, self._number.value, lifetime, *extras, *services))
        self._sent += 1
        # Never later than the interval, which is what the neighbours count on.
        gap = min(GREETING_GAP, interval) if greeting else interval
        self._schedule(gap * ctx.rng.uniform(0.9, 1.0))

    def hurry(self) -> None:
        """Send the next hello soon, with the list: the neighbours are waiting for the news."""
        ctx = self._ctx
        delay = GREETING_GAP * ctx.rng.uniform(0.3, 1.0)
        self._list_due = self._sent
        if ctx.settings.extensions and ctx.now + delay < self._due:
            self._schedule(delay)

    def say_leaving(self, linger: float) -> None:
        """Tell the neighbours to move their routes, and again in case that was lost."""
        self.send()
        self._schedule(linger / 3)

    def say_goodbye(self) -> None:
        """A hello that is good for no time at all takes this node out of their tables."""
        if self._ctx.settings.extensions:
            self.send(lifetime=0)

    def on_hello(self, hello: Hello, neighbor: Neighbor) -> None:
        ctx = self._ctx
        if presence := neighbor.presence:
            if hello.networks:
                self._networks.learn(hello.networks)
            if presence.greeting and not presence.leaving and ctx.address not in neighbor.hears:
                self.hurry()
            if ctx.now < neighbor.barred_until and self._discoveries.searching:
                self._liveness.check(neighbor)  # A route discovery may need this link.
        self._note_route(hello, neighbor)

    def _schedule(self, delay: float) -> None:
        self._timer.cancel()
        self._due = self._ctx.now + delay
        self._timer = self._ctx.timers.at(self._due, self.send)

    def _interval(self) -> float:
        """A node in a crowd hears many hellos for each that it sends. Each is half a frame passed
        on, so on some batteries they are most of what an idle node spends on its radio."""
        settings, frames = self._ctx.settings, self._ctx.radio.rest_frames
        if frames is None or not settings.thrift or self._routes.just_started:
            return settings.hello_interval
        if any(flow.previous_hop for flow in self._flows):  # Its hellos spare that node probes.
            return settings.hello_interval
        if any(neighbor.plain for neighbor in self._neighbors):  # It may ignore their lifetime.
            return settings.hello_interval
        affordable = (1 + len(self._neighbors)) / 2 / (ENERGY_SHARE * max(frames, 1.0))
        return min(max(affordable, settings.hello_interval), IDLE_STRETCH * settings.hello_interval)

    def _presence(self, greeting: bool) -> Presence:
        ctx, settings, energy = self._ctx, self._ctx.settings, self._energy
        return Presence(
            self._boot,
            self._sent & 0xFF,
            None if energy.percent is None else round(energy.percent),
            low=energy.low,
            greeting=greeting,
            leaving=ctx.leaving,
            echoes=ctx.radio.echoes,
            blocked=ctx.blocked,
            inquiries=True,
            keeps_routes=settings.keeps_routes,
            takes_turns=settings.takes_turns,
            time_to_empty=energy.time_to_empty if settings.takes_turns else None,
            rest_frames=ctx.radio.rest_frames if settings.thrift else None,
        )

    def _links(self) -> Links | None:
        now, last = self._ctx.now, self._listed
        heard = [n for n in self._neighbors if now >= n.barred_until][:MAX_LINKS]
        dead_ends = frozenset([n.address for n in heard if not n.forwards])
        links = Links({n.address: self._share(n) for n in heard}, self._ratings(heard), dead_ends)
        same = links.shares.keys() == last.shares.keys() and links.heard_well == last.heard_well
        same = same and links.ratings == last.ratings and dead_ends == last.dead_ends
        if same and self._sent < self._list_due:
            return None
        self._listed, self._list_due = links, self._sent + LIST_EVERY
        return links

    def _ratings(self, heard: list[Neighbor]) -> dict[Address, Rating]:
        if not self._ctx.settings.link_quality:
            return {}
        self._rating.rate_all()
        return {n.address: _FAILING if n.link.fading else n.link.cost.rating for n in heard}

    def _share(self, neighbor: Neighbor) -> int:
        share = round(255 * self._rating.share(neighbor))
        failing = neighbor.link.fading and self._ctx.settings.link_quality
        return min(share, HEARD_WELL - 1) if failing else share

    def _note_route(self, hello: Hello, neighbor: Neighbor) -> None:
        address = neighbor.address
        route = self._routes.get(address)
        if route and route.next_hop == address and route.valid and not route.latent:
            if route.label.sequence == hello.sequence:
                self._routes.keep_alive(route, neighbor.timeout)
                return
        elif not self._deserves_route(neighbor):
            return
        if route and is_newer(route.label.sequence, hello.sequence):
            self._discoveries.remind(route, ttl=1)
        self._routes.admit(
            Advert(address, address, Label(hello.sequence, 0), 0, (), neighbor.timeout)
        )

    def _deserves_route(self, neighbor: Neighbor) -> bool:
        """Whether a hello alone should make a route to its sender."""
        ctx = self._ctx
        # A route over a one-way link would swallow packets for ever, unless TX status tells.
        proven = neighbor.two_way or (neighbor.presence is None and ctx.radio.feedback)
        if not proven or not self._neighbors.usable(neighbor.address):
            return False
        if not (ctx.settings.link_quality or ctx.settings.shortening):
            return True
        if neighbor.state(ctx.now) != "good":
            return False
        # Traffic stays on a path that works. One hello does not show that this link is better.
        return not (self._routes.valid(neighbor.address) and self._flows.in_use(neighbor.address))
