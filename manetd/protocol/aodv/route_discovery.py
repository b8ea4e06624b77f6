"""The route discoveries that this node originates (RFC 3561 6.3, 6.4).

Each follows a plan: a list of attempts, each the TTL of an RREQ and the time to wait for an RREP.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain, repeat
from typing import NamedTuple

from manetd.protocol.aodv.flooding import Flooding
from manetd.protocol.aodv.held_packets import HeldPackets
from manetd.protocol.base.context import Context, Notice
from manetd.protocol.base.limits import Recent, TokenBucket
from manetd.protocol.base.log_events import Drop
from manetd.protocol.base.settings import Settings
from manetd.protocol.base.timers import Timer
from manetd.protocol.tables.network_table import Networks
from manetd.protocol.tables.route_table import Route, RouteInstalled, RouteTable, State
from manetd.protocol.tables.sequence_numbers import OwnNumber
from manetd.wire.address import Address
from manetd.wire.label import advance, is_newer
from manetd.wire.messages import Request

TTL_START, TTL_INCREMENT, TTL_THRESHOLD, TIMEOUT_BUFFER = 1, 2, 7, 2  # RFC 3561 section 10

_BRISK_WAITS = (0.1, 0.2, 0.4)
"""The first waits under `brisk_search`, as shares of NET_TRAVERSAL_TIME.
A lost RREQ must not cost seconds."""
_STEADY_WAIT = 0.8
"""The wait from then on. A relay that comes back is found within three seconds."""
_RESCUE_DELAY, _RESCUE_TTL = 0.2, 2
"""The source searches first, and its answer leaves routes near us."""
_RESCUE_WAITS = (2.5, 7.0, 7.0, 1.0)
"""Seconds after the nearby RREQ, and after each flood, which is a high price for a few packets."""
_REMIND_GAP = 0.25
_BY_CHOICE = ("avoid", "improve")
"""Purposes for which the route that there is does not end the search."""


class Attempt(NamedTuple):
    ttl: int
    wait: float
    prunable: bool = False
    destination_only: bool = False
    ceiling: int | None = None


def ring_attempt(settings: Settings, ttl: int) -> Attempt:
    ttl = min(ttl, settings.net_diameter)
    return Attempt(ttl, 2 * settings.node_traversal_time * (ttl + TIMEOUT_BUFFER))


def ring_plan(settings: Settings, last_hops: int | None) -> list[Attempt]:
    first = TTL_START if last_hops is None else last_hops + TTL_INCREMENT
    ttls = list(range(first, TTL_THRESHOLD + 1, TTL_INCREMENT)) or [first]
    rings = [ring_attempt(settings, ttl) for ttl in ttls if ttl < settings.net_diameter]
    return rings * settings.expanding_ring + [
        Attempt(settings.net_diameter, settings.net_traversal_time * 2**retry)
        for retry in range(settings.request_retries + 1)
    ]


def wide_attempt(settings: Settings, wait: float, *, prunable: bool = True) -> Attempt:
    """Only the destination answers: one RREP over a path that works now, not many from tables."""
    return Attempt(settings.net_diameter, wait, prunable, destination_only=True)


def brisk_plan(settings: Settings) -> list[Attempt]:
    return [
        wide_attempt(settings, settings.net_traversal_time * share, prunable=retry != 1)
        for retry, share in enumerate(_BRISK_WAITS)
    ]


@dataclass(slots=True)
class Search:
    destination: Address
    attempts: Iterator[Attempt]
    started: float
    purpose: str
    """`route` for our own packets, `rescue` for others', `avoid` to get around a low relay, or
    `improve` to replace a dear route."""
    rediscovery: bool
    low_relay: Address | None
    requests: int = 0
    timer: Timer = field(default_factory=Timer)


@dataclass(slots=True)
class NoWayAround(Notice):
    """A route discovery found no path without low relays."""

    destination: Address
    relay: Address


@dataclass(eq=False)
class Discoveries:
    _ctx: Context
    _number: OwnNumber
    _networks: Networks
    _routes: RouteTable
    _held: HeldPackets
    _flooding: Flooding

    def __post_init__(self) -> None:
        ctx = self._ctx
        self._searches: dict[Address, Search] = {}
        self._id = ctx.rng.getrandbits(32)
        self._rate = TokenBucket(ctx.settings.request_rate, ctx.settings.request_rate)
        self._reminded: Recent[Address, bool] = Recent(_REMIND_GAP, 1024)

    @property
    def searching(self) -> bool:
        return bool(self._searches)

    def find(self, destination: Address) -> None:
        """Search for a route that this node's own packets wait for."""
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
        settings = self._ctx.settings
        search = self._searches.get(destination)
        if search and search.purpose != "improve":
            return
        first, *later = _RESCUE_WAITS
        plan = [Attempt(_RESCUE_TTL, first, prunable=True)]
        plan += [wide_attempt(settings, wait) for wait in later]
        self._begin(destination, plan, "rescue", delay=_RESCUE_DELAY)

    def avoid_low(self, destination: Address, relay: Address) -> bool:
        """Search for a route without low relays, while the present one stays in use."""
        if destination in self._searches:
            return False
        self._begin(destination, brisk_plan(self._ctx.settings), "avoid", low_relay=relay)
        return True

    def improve(self, destination: Address, ceiling: int) -> None:
        """Search once for a route of at most this cost, while the present one stays in use."""
        if destination not in self._searches:
            unpruned = brisk_plan(self._ctx.settings)[1]
            self._begin(destination, [unpruned._replace(ceiling=ceiling)], "improve")

    def remind(self, route: Route, ttl: int) -> None:
        """Ask a node that has lost its sequence number for one above the last that we knew."""
        ctx = self._ctx
        if ctx.ready and not self._reminded.get(route.destination, ctx.now):
            self._reminded.put(route.destination, True, ctx.now)
            self.request(route.destination, ttl, destination_only=True)

    def request(
        self,
        destination: Address,
        ttl: int,
        *,
        destination_only: bool = False,
        avoid_low: bool = False,
        prunable: bool = False,
        ceiling: int | None = None,
    ) -> bool:
        """Send one RREQ for a newer sequence number than ours, if RREQ_RATELIMIT allows."""
        ctx = self._ctx
        if not self._rate.take(ctx.now):
            return False
        route = self._routes.get(destination)
        self._id = advance(self._id)
        request = Request(
            id=self._id,
            hops=0,
            destination=destination,
            destination_sequence=advance(route.label.sequence) if route else None,
            originator=ctx.address,
            originator_sequence=self._number.increment(),
            gratuitous=True,
            destination_only=destination_only or ctx.settings.base == "abr",
            avoid_low=avoid_low and ctx.settings.extensions,
            prunable=prunable and ctx.settings.pruning,
            cost=0 if ctx.settings.link_quality else None,
            ceiling=ceiling,
        )
        self._flooding.broadcast(request, ttl)
        return True

    def on_installed(self, installed: RouteInstalled) -> None:
        search = self._searches.get(installed.route.destination)
        if search and search.purpose not in _BY_CHOICE:
            self._finish(search, "found")

    def on_reply(self, route: Route, old_sequence: int) -> None:
        """An RREP to one of our RREQs has been admitted."""
        search = self._searches.get(route.destination)
        if search and is_newer(route.label.sequence, old_sequence):
            self._finish(search, "found")

    def _while_packets_wait(self, destination: Address) -> Iterator[Attempt]:
        """Search on for as long as there is a packet that has not waited out its time."""
        ctx, settings = self._ctx, self._ctx.settings
        steady = wide_attempt(settings, settings.net_traversal_time * _STEADY_WAIT)
        for attempt in chain(brisk_plan(settings), repeat(steady)):
            self._held.give_up(destination, held_since=ctx.now - settings.hold_time)
            if not self._held.queue.count(destination):
                return
            yield attempt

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
        if replaced := self._searches.pop(destination, None):
            replaced.timer.cancel()
        if len(self._searches) >= ctx.settings.max_discoveries:
            ctx.drop(Drop.TABLE_FULL)
            self._fail(destination, purpose, low_relay)
            return
        route = self._routes.get(destination)
        again = route is not None and route.state is State.BROKEN
        search = Search(destination, iter(plan), ctx.now, purpose, again, low_relay)
        self._searches[destination] = search
        delay = max(delay, ctx.ready_at - ctx.now)
        if delay > 0:
            search.timer = ctx.after(delay, lambda: self._next(search))
        else:
            self._next(search)

    def _next(self, search: Search) -> None:
        if attempt := next(search.attempts, None):
            self._try(search, attempt)
        else:
            self._finish(search, "failed")
            self._fail(search.destination, search.purpose, search.low_relay)

    def _try(self, search: Search, attempt: Attempt) -> None:
        ctx, avoid = self._ctx, search.purpose == "avoid"
        if self.request(
            search.destination,
            attempt.ttl,
            destination_only=attempt.destination_only,
            avoid_low=avoid,
            prunable=attempt.prunable and not avoid,
            ceiling=attempt.ceiling,
        ):
            search.requests += 1
            # Two hidden nodes whose RREQs collided must not try again in step.
            spread = ctx.rng.uniform(0, ctx.settings.jitter) if ctx.settings.brisk_search else 0
            search.timer = ctx.after(attempt.wait + spread, lambda: self._next(search))
        else:
            # The more searches wait, the less often each asks for its turn.
            pause = len(self._searches) / ctx.settings.request_rate * ctx.rng.uniform(0.1, 1)
            search.timer = ctx.after(pause, lambda: self._try(search, attempt))

    def _fail(self, destination: Address, purpose: str, low_relay: Address | None) -> None:
        if low_relay is not None:
            self._ctx.notify(NoWayAround(destination, low_relay))
        elif purpose != "improve":
            self._held.give_up(destination)

    def _finish(self, search: Search, outcome: str) -> None:
        ctx = self._ctx
        search.timer.cancel()
        del self._searches[search.destination]
        ctx.report(
            "discovery",
            destination=self._networks.describe(search.destination),
            purpose=search.purpose,
            outcome=outcome,
            duration=round(ctx.now - search.started, 6),
            requests=search.requests,
            rediscovery=search.rediscovery,
        )
