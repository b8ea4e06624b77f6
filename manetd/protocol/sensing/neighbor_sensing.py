"""Neighbour sensing: what hellos, and their absence, say of a link (RFC 3561 6.9).

A neighbour is lost when it has been silent for as long as its last hello allowed. A hello from a
manetd node says more. Its counter shows how many were lost on the way, its boot identifier shows
a restart, and its list of neighbours shows whether it hears this node.

A neighbour at the edge of range would come and go with every few lost hellos. With `link_quality`
it is allowed a longer silence, during which its link only grows dearer.
"""

from dataclasses import dataclass

from manetd.protocol.base.context import BEAT, Context
from manetd.protocol.base.limits import Recent
from manetd.protocol.base.log_events import Drop
from manetd.protocol.base.timers import Timer
from manetd.protocol.sensing.link_rating import LinkRating
from manetd.protocol.sensing.link_verdicts import LinkDoubted, LinkFailed, RelayFailed
from manetd.protocol.sensing.liveness import Liveness
from manetd.protocol.tables.neighbor_table import Neighbor, NeighborTable
from manetd.protocol.tables.spare_links import SpareLink
from manetd.wire.address import Address
from manetd.wire.captured_frames import LinkAddress
from manetd.wire.cost import WORST_HOP
from manetd.wire.messages import MAX_LINKS, Hello, Links

_TIMEOUT_RANGE = (0.05, 600.0)
"""Seconds. A hello's lifetime is believed only within these bounds."""
_WEAKEST, _STRONGEST = -128, 30
"""In dBm. A reading outside this range is a driver's way to say that it has none."""
MARGINAL_PATIENCE = 4
"""How many of its hello's lifetimes a marginal neighbour may be silent for."""
_MARGINAL_BELOW = 0.85
"""The share of its hellos that are heard."""
_RETURN_TIME = 60.0
_SETTLED_HELLOS = 8
_UNLISTED = 0.3
"""The share of our hellos that a neighbour is taken to hear, if its list leaves us out."""
_WORTH_PROVING = 4
"""In clean hops. A dearer link is tested only when a route wants it: each lost probe costs the
radio's whole series of retries."""


@dataclass(eq=False)
class NeighborSensing:
    _ctx: Context
    _neighbors: NeighborTable
    _rating: LinkRating
    _liveness: Liveness

    def __post_init__(self) -> None:
        self._timer = Timer()
        self._next_check = 0.0
        self._fell_silent: Recent[Address, bool] = Recent(
            _RETURN_TIME, self._ctx.settings.max_neighbors
        )

    def meet(
        self, address: Address, link_address: LinkAddress | None = None, interface: int = 0
    ) -> Neighbor | None:
        """Make a neighbour of a node that is heard for the first time, if there is room."""
        neighbor = self._neighbors.add(address, link_address, interface)
        if neighbor:
            self._check_by(neighbor.heard + neighbor.timeout)
        return neighbor

    def on_signal(self, neighbor: Neighbor | SpareLink, dbm: float) -> None:
        if _WEAKEST <= dbm <= _STRONGEST:
            neighbor.link.note_signal(dbm, self._ctx.settings.signal_floor, self._ctx.now)

    def on_hello(self, hello: Hello, neighbor: Neighbor) -> bool:
        """Returns whether the hello may go on to make a route. A goodbye may not."""
        ctx = self._ctx
        if hello.address != neighbor.address:
            ctx.drop(Drop.INCONSISTENT)
            return False
        if hello.lifetime == 0:
            self._neighbors.remove(neighbor, "left")
            return False
        if hello.lifetime != neighbor.timeout:
            low, high = _TIMEOUT_RANGE
            neighbor.timeout = min(max(hello.lifetime, low), high)
            self._check_by(neighbor.heard + neighbor.timeout)
        if ctx.settings.extensions:
            self._note_presence(hello, neighbor)
        return True

    def _note_presence(self, hello: Hello, neighbor: Neighbor) -> None:
        ctx, before, presence = self._ctx, neighbor.presence, hello.presence
        neighbor.presence, neighbor.condition = presence, hello.condition
        neighbor.owner, neighbor.era, neighbor.relaying = hello.owner, hello.era, hello.relaying
        neighbor.beacons += 1
        interval = neighbor.timeout / ctx.settings.allowed_hello_loss
        neighbor.hello_due = ctx.now + 1.25 * interval + 4 * ctx.lag
        if before and (presence is None or presence.boot != before.boot):
            self._neighbors.start_over(neighbor)
            self._liveness.forget(neighbor.address)
            ctx.notify(LinkFailed(neighbor.address, "restart"))
        if presence is None:  # Its link cannot be measured, whatever its RREQs led us to expect.
            neighbor.link.cost.value = self._neighbors.least_cost(neighbor.link)
            return
        if before is None:
            running = ctx.now - ctx.started > _SETTLED_HELLOS * ctx.settings.hello_interval
            neighbor.newcomer = running and presence.count >= _SETTLED_HELLOS
        if hello.links:
            self._note_links(hello.links, neighbor)
        was_poor = neighbor.link.poor
        neighbor.link.note_hello(presence.count, ctx.now, retried=ctx.radio.feedback)
        if neighbor.link.poor != was_poor:
            self._neighbors.report_link(neighbor)
        self._rating.rate(neighbor)
        if hello.links and ctx.address in hello.links.shares and self._must_prove_unicast(neighbor):
            self._prove_unicast(neighbor)
        if presence.blocked and not (before and before.blocked):
            ctx.notify(RelayFailed(neighbor.address))
        if not neighbor.relays:
            self._liveness.check_relay(neighbor)
        if presence.leaving:
            ctx.notify(LinkDoubted(neighbor.address, "leaving"))

    def _must_prove_unicast(self, neighbor: Neighbor) -> bool:
        """Hellos are broadcasts. If no TX status will tell of lost unicasts, try one first.

        Most links are never used. So where probes are dear, a known signal is proof enough.
        """
        settings = self._ctx.settings
        if neighbor.link.signal and self._liveness.probes_are_dear(neighbor):
            return False
        return settings.link_quality and settings.fast_detection and not self._ctx.radio.feedback

    def _prove_unicast(self, neighbor: Neighbor) -> None:
        if not neighbor.two_way and self._ctx.now >= neighbor.barred_until:
            neighbor.two_way = None
            if neighbor.link.cost.value < _WORTH_PROVING * self._neighbors.clean_hop:
                self._liveness.check(neighbor)

    def _note_links(self, links: Links, neighbor: Neighbor) -> None:
        ctx = self._ctx
        neighbor.hears = links.heard_well
        if ctx.settings.link_quality:
            neighbor.shares, neighbor.ratings = links.shares, links.ratings
            neighbor.calls_us_dead_end = ctx.address in links.dead_ends
            if links.dearest > 1.05 * WORST_HOP:  # The scale's steps round that up.
                ctx.counters["costs_bounded"] += 1
        share = links.shares.get(ctx.address)
        if share is not None:
            neighbor.link.outbound = share / 255
            if not self._must_prove_unicast(neighbor):
                neighbor.two_way = True
            return
        if ctx.settings.link_quality and neighbor.newcomer and len(links.shares) < MAX_LINKS:
            neighbor.link.outbound = _UNLISTED
        # A new neighbour gets the time to hear one of our hellos, and a full list proves nothing.
        telling = (
            ctx.now > neighbor.since + self._allowed_silence(neighbor)
            and len(links.shares) < MAX_LINKS
        )
        if telling and neighbor.two_way is not False:
            neighbor.two_way = False
            self._neighbors.report_link(neighbor)
            ctx.notify(LinkFailed(neighbor.address, "one_way"))

    def _check_by(self, when: float) -> None:
        if not self._timer.pending or when < self._next_check:
            self._timer.cancel()
            self._timer, self._next_check = self._ctx.timers.at(when, self._check), when

    def _check(self) -> None:
        now, neighbors = self._ctx.now, self._neighbors
        for neighbor in [n for n in neighbors if n.heard + n.timeout <= now]:
            if neighbors.fail_over(neighbor, "silence"):
                continue
            overdue = neighbor.heard + self._allowed_silence(neighbor) <= now
            if not self._liveness.ask_after(neighbor) and overdue:
                self._fell_silent.put(neighbor.address, True, now)
                neighbors.remove(neighbor, "silence")
        if len(neighbors):
            timeouts = (n.heard + n.timeout for n in neighbors)
            self._check_by(min(when if when > now else now + BEAT for when in timeouts))

    def _allowed_silence(self, neighbor: Neighbor) -> float:
        ctx = self._ctx
        marginal = (
            (neighbor.newcomer and neighbor.beacons < _SETTLED_HELLOS)
            or neighbor.link.inbound.value < _MARGINAL_BELOW
            or self._fell_silent.get(neighbor.address, ctx.now)
        )
        patient = ctx.settings.link_quality and ctx.settings.fast_detection and neighbor.presence
        return neighbor.timeout * (MARGINAL_PATIENCE if marginal and patient else 1)
