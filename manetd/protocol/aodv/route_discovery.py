"""The route discoveries that this node originates (RFC 3561 6.3, 6.4).

A discovery, or *search*, sends RREQs until it has a route, or until nothing waits for one.

    discovery_plans    the RREQs that each kind of search sends, and how long it waits
    discovery_turns    which search goes next when there are many, and whether along a known path
    flood_pace         how often the mesh as a whole may be flooded
    own_requests       the making of an RREQ
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import count

from manetd.protocol.aodv.discovery_plans import (
    RESCUE_DELAY,
    STEADY_WAIT,
    Attempt,
    Search,
    brisk_attempt,
    brisk_plan,
    path_attempt,
    rescue_plan,
    ring_plan,
    turn_attempt,
)
from manetd.protocol.aodv.discovery_turns import Turns
from manetd.protocol.aodv.flooding import Flooding
from manetd.protocol.aodv.held_packets import HeldPackets
from manetd.protocol.aodv.own_requests import OwnRequests
from manetd.protocol.base.context import Context, Notice
from manetd.protocol.base.lag import ROUND_TRIP
from manetd.protocol.base.log_events import Drop
from manetd.protocol.base.timers import Timer
from manetd.protocol.tables.flow_table import FlowTable
from manetd.protocol.tables.known_paths import KnownPaths
from manetd.protocol.tables.network_table import Networks
from manetd.protocol.tables.route_table import Route, RouteInstalled, RouteTable, State
from manetd.protocol.tables.sequence_numbers import OwnNumber
from manetd.wire.address import Address
from manetd.wire.label import is_newer
from manetd.wire.messages import Path

_BY_CHOICE = ("avoid", "improve")
"""Purposes for which the route that there is does not end the search."""
_MOST_PATHS = 2
"""Known paths that one search tries."""
_URGENT_FLOODS = 2
"""So many floods go out of turn, for a steady flow that has lost its route."""
_TURN_SPREAD = 0.1
_EXPIRY_STEP = 0.05
"""Seconds. Held packets that are due to be refused within this time are refused together."""


@dataclass(slots=True)
class NoWayAround(Notice):
    """A route discovery found no path without low relays."""

    destination: Address
    relay: Address


@dataclass(slots=True)
class TurnContested(Notice):
    """An RREQ is choosing a flow's relays by their batteries, and may move either direction."""

    source: Address
    destination: Address
    outlast: float
    routes: list[tuple[Route, Path]]
    """This node's routes in use toward either end, each with its path until now."""


@dataclass(eq=False)
class Discoveries:
    _ctx: Context
    _number: OwnNumber
    _networks: Networks
    _routes: RouteTable
    _flows: FlowTable
    _paths: KnownPaths
    _held: HeldPackets
    _flooding: Flooding

    def __post_init__(self) -> None:
        ctx = self._ctx
        self._searches: dict[Address, Search] = {}
        own = OwnRequests(ctx, self._number, self._routes, self._flooding)
        self.request, self.remind = own.request, own.remind
        self._pace = self._flooding.pace
        self._turns = Turns(ctx, self._pace)
        self._next_turn = Timer()

    @property
    def searching(self) -> bool:
        return bool(self._searches)

    def seeks(self, destination: Address) -> bool:
        return destination in self._searches

    def follows_path(self, destination: Address) -> bool:
        """Whether a known path to it is being tried, so that there may be a route in a moment."""
        search = self._searches.get(destination)
        return search is not None and (bool(search.path) or destination in self._turns.following)

    @property
    def announced(self) -> bool:
        """Whether the other nodes can be expected to know a way to this one."""
        return self._pace.announced

    def find(self, destination: Address) -> None:
        """Search for a route that this node's own packets wait for, or their copies."""
        settings = self._ctx.settings
        search = self._searches.get(destination)
        if search and search.purpose == "route":
            return
        route = self._routes.get(destination)
        plan: Iterable[Attempt] = (
            self._while_packets_wait(destination)
            if settings.brisk_search
            else ring_plan(settings, route.hops if route else None)
        )
        self._begin(destination, plan, "route")

    def rescue(self, destination: Address) -> None:
        """Search for a route for packets that were stranded here: nearby, then seldom."""
        search = self._searches.get(destination)
        if search is None or search.purpose == "improve":
            self._begin(destination, rescue_plan(self._ctx.settings), "rescue", delay=RESCUE_DELAY)

    def avoid_low(self, destination: Address, relay: Address) -> bool:
        """Search for a route without low relays, while the present one stays in use."""
        if destination in self._searches:
            return False
        self._begin(destination, brisk_plan(self._ctx.settings), "avoid", low_relay=relay)
        return True

    def improve(self, destination: Address, ceiling: int) -> None:
        """Search once for a route of at most this cost, while the present one stays in use."""
        if destination not in self._searches and not self._is_overloaded():
            unpruned = brisk_plan(self._ctx.settings)[1]
            self._begin(destination, [unpruned._replace(ceiling=ceiling)], "improve")

    def next_turn(self, route: Route, outlast: float, *, avoid_low: bool) -> None:
        """Search once for relays with more seconds to empty, while the present ones stay in use."""
        ctx, search = self._ctx, self._searches.get(route.destination)
        if (search is None or search.purpose == "avoid") and not self._is_overloaded():
            self.note_contest(ctx.address, route.destination, outlast)
            ceiling = self._routes.detour_ceiling(route)
            attempt = turn_attempt(ctx.settings, ceiling, outlast, avoid_low=avoid_low)
            # Periodic timers can keep in step with a periodic flow, and collide with it each time.
            delay = ctx.rng.uniform(0, _TURN_SPREAD)
            self._begin(route.destination, [attempt], "improve", delay=delay)

    def note_contest(self, source: Address, destination: Address, outlast: float) -> None:
        in_use = map(self._routes.valid, filter(self._flows.in_use, (source, destination)))
        routes = [(route, route.path) for route in in_use if route]
        self._ctx.notify(TurnContested(source, destination, outlast, routes))

    def on_installed(self, installed: RouteInstalled) -> None:
        if not self._searches:
            return
        route = installed.route
        search = self._searches.get(route.destination)
        if search and search.purpose not in _BY_CHOICE:
            self._finish(search, "found")
            if search.floods and self._pace.note_answered():
                self._next_turn.cancel()
        for search in filter(None, map(self._searches.get, route.path + route.around)):
            if self._may_follow(search) and not search.path:
                search.path = self._paths.along(route, search.destination)
        self._serve_turns()

    def on_reply(self, route: Route, old_sequence: int) -> None:
        """An RREP to one of our RREQs has been admitted."""
        search = self._searches.get(route.destination)
        if search and is_newer(route.label.sequence, old_sequence):
            self._finish(search, "found")

    def _while_packets_wait(self, destination: Address) -> Iterator[Attempt]:
        """Search on for as long as there is a packet that has not waited out its time."""
        ctx, held = self._ctx, self._held
        # With no packet to begin with, the search is for copies that are to be sent again.
        until = ctx.now + (0.0 if held.awaits(destination) else ctx.settings.copy_age / 2)
        attempt: Attempt | None = None
        for tries in count():
            held.give_up(destination, held_since=ctx.now - ctx.settings.hold_time)
            if not held.awaits(destination) and ctx.now >= until:
                return
            backs_off_from = attempt if self._is_overloaded() else None
            yield (attempt := brisk_attempt(ctx.settings, tries, backs_off_from))

    def _is_overloaded(self) -> bool:
        return self._ctx.settings.shares_discovery and self._pace.crowded

    def _may_follow(self, search: Search) -> bool:
        wanted = self._ctx.settings.shares_discovery and search.purpose not in _BY_CHOICE
        return wanted and search.requests - search.floods < _MOST_PATHS

    def _begin(
        self,
        destination: Address,
        plan: Iterable[Attempt],
        purpose: str,
        *,
        delay: float = 0.0,
        low_relay: Address | None = None,
    ) -> None:
        ctx = self._ctx
        if replaced := self._searches.get(destination):
            self._close(replaced)
        if len(self._searches) >= ctx.settings.max_discoveries:
            ctx.drop(Drop.TABLE_FULL)
            self._fail(destination, purpose, low_relay)
            return
        route = self._routes.get(destination)
        again = route is not None and route.state is State.BROKEN
        search = Search(destination, iter(plan), ctx.now, purpose, again, low_relay)
        self._searches[destination] = search
        if self._may_follow(search) and not again:  # After a break, other paths may be as stale.
            search.path = self._paths.toward(destination)
        self._expire(search)
        delay = max(0.0 if search.path else delay, ctx.ready_at - ctx.now)
        if delay > 0:
            search.timer = ctx.after(delay, lambda: self._next(search))
        else:
            self._next(search)

    def _next(self, search: Search) -> None:
        if attempt := next(search.attempts, None):
            search.attempt = attempt
            self._try(search)
        else:
            self._end_in_failure(search)

    def _try(self, search: Search) -> None:
        """Only a search for a new route waits its turn, so that those in use are mended first."""
        steady = search.rediscovery and self._flows.is_steady(search.destination)
        nearby = search.attempt.ttl < self._ctx.settings.net_diameter
        urgent = search.purpose in _BY_CHOICE or (steady and search.floods < _URGENT_FLOODS)
        if self._ctx.settings.shares_discovery and (search.path or not (urgent or nearby)):
            self._turns.enter(search)
            self._serve_turns()
        else:
            self._turns.leave(search.destination)
            self._flood(search)

    def _serve_turns(self) -> None:
        for search in self._turns.take_followers():
            self._follow(search)
        while not self._next_turn.pending and (turn := self._turns.take_flooder()):
            if isinstance(turn, Search):
                self._flood(turn)
            else:
                self._next_turn = self._ctx.after(turn, self._serve_turns)

    def _follow(self, search: Search) -> None:
        ctx, path = self._ctx, search.path
        attempt = path_attempt(ctx.settings, path)
        if self._send(search, attempt, path):
            search.path, wait = (), attempt.wait + 2 * ctx.lag * (len(path) + 1)
            search.timer = ctx.after(wait + self._pace.delay, lambda: self._try(search))

    def _flood(self, search: Search) -> None:
        ctx, attempt = self._ctx, search.attempt
        if not self._send(search, attempt, ()):
            return
        # Two hidden nodes whose RREQs collided must not try again in step.
        spread = ctx.rng.uniform(0, ctx.settings.jitter) if ctx.settings.brisk_search else 0
        wait = attempt.wait + spread + ctx.lag * min(2 * attempt.ttl, ROUND_TRIP)
        wait += self._pace.delay * ctx.settings.shares_discovery
        search.timer = ctx.after(wait, lambda: self._next(search))
        search.floods += 1
        if search.floods == 1:
            search.first_flood = ctx.now
            self._expire(search)
        if self._pace.announced:  # These waited only for the way back to be known.
            for route in filter(None, map(self._routes.valid, self._turns.waiting)):
                self._routes.activate(route)

    def _send(self, search: Search, attempt: Attempt, via: Path) -> bool:
        ctx, avoid = self._ctx, search.purpose == "avoid"
        introduces = ctx.settings.shares_discovery and not (via or self._pace.announced)
        sent = self.request(
            search.destination,
            attempt.ttl,
            destination_only=attempt.destination_only,
            avoid_low=avoid or attempt.avoid_low,
            prunable=attempt.prunable and not avoid,
            ceiling=attempt.ceiling,
            outlast=attempt.outlast,
            via=via,
            around=self._paths.around_here() if introduces else (),
        )
        search.requests += sent
        if not sent:  # The more searches wait, the less often each asks again.
            pause = len(self._searches) / ctx.settings.request_rate * ctx.rng.uniform(0.1, 1)
            search.timer = ctx.after(pause, lambda: self._try(search))
        return sent

    def _expire(self, search: Search) -> None:
        """Refuse each packet that has had its time. This ends a search that never gets a turn."""
        ctx, destination = self._ctx, search.destination
        search.expiry.cancel()
        if search.purpose != "route" or not ctx.settings.brisk_search:
            return
        limit = self._hold_limit(search)
        self._held.give_up(destination, held_since=ctx.now - limit)
        if (oldest := self._held.oldest(destination)) is not None:
            wait = max(oldest + limit - ctx.now, _EXPIRY_STEP)
            search.expiry = ctx.after(wait, lambda: self._expire(search))
        elif ctx.now > search.started + limit - _EXPIRY_STEP:
            self._end_in_failure(search)

    def _hold_limit(self, search: Search) -> float:
        """An address counts as unused only once it has been sought for the whole of that time."""
        ctx, settings = self._ctx, self._ctx.settings
        longest = settings.hold_time + settings.net_traversal_time * STEADY_WAIT + settings.jitter
        if not settings.unknown_hold_time or self._paths.has_heard_of(search.destination):
            return longest
        unsought = search.first_flood - (self._held.oldest(search.destination) or ctx.now)
        patience = settings.unknown_hold_time + ROUND_TRIP * ctx.lag
        return min(patience + max(unsought, 0.0), longest)

    def _end_in_failure(self, search: Search) -> None:
        self._finish(search, "failed")
        self._fail(search.destination, search.purpose, search.low_relay)
        self._serve_turns()

    def _fail(self, destination: Address, purpose: str, low_relay: Address | None) -> None:
        if low_relay is not None:
            self._ctx.notify(NoWayAround(destination, low_relay))
        elif purpose != "improve":
            self._held.give_up(destination)

    def _close(self, search: Search) -> None:
        search.timer.cancel()
        search.expiry.cancel()
        self._turns.leave(search.destination)
        del self._searches[search.destination]

    def _finish(self, search: Search, outcome: str) -> None:
        ctx = self._ctx
        self._close(search)
        ctx.report(
            "discovery",
            destination=self._networks.describe(search.destination),
            purpose=search.purpose,
            outcome=outcome,
            duration=round(ctx.now - search.started, 6),
            requests=search.requests,
            floods=search.floods,
            rediscovery=search.rediscovery,
        )
