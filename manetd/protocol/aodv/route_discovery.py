"""Searches that this node originates (RFC 3561 6.3, 6.4).

A search is a plan: a list of attempts, each a TTL and the time to wait for an answer.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain, repeat
from typing import TYPE_CHECKING, NamedTuple

from manetd.protocol.base.limits import Recent, TokenBucket
from manetd.protocol.base.log_events import Drop
from manetd.protocol.base.settings import Settings
from manetd.protocol.base.timers import Timer
from manetd.protocol.tables.route_table import Route, State
from manetd.wire.address import Address
from manetd.wire.label import advance, is_newer
from manetd.wire.messages import Request

if TYPE_CHECKING:
    from manetd.protocol.node.node import Node

TTL_START, TTL_INCREMENT, TTL_THRESHOLD, TIMEOUT_BUFFER = 1, 2, 7, 2  # RFC 3561 section 10

_BRISK_WAITS = (0.1, 0.2, 0.4)
"""Shares of NET_TRAVERSAL_TIME. A lost request must not cost seconds."""
_STEADY_WAIT = 0.8
"""And from then on. A relay that comes back is found within three seconds."""
_RESCUE_DELAY, _RESCUE_TTL = 0.2, 2
"""The source searches first, and its answer leaves routes near us."""
_RESCUE_WAITS = (2.5, 7.0, 7.0, 1.0)
"""After the nearby try, and after each wide one. A flood is a high price for a few packets."""
_REMIND_GAP = 0.25


class Attempt(NamedTuple):
    ttl: int
    wait: float
    prunable: bool = False
    destination_only: bool = False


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
    """Only the destination answers: one reply over a path that works now, not many from tables."""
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
    on_failure: Callable[[], object]
    purpose: str
    """`route` for our own packets, `rescue` for others', or `avoid` to get around a low relay."""
    rediscovery: bool
    requests: int = 0
    timer: Timer = field(default_factory=Timer)


class Discoveries:
    def __init__(self, node: Node) -> None:
        self._node = node
        self._searches: dict[Address, Search] = {}
        self._id = node.rng.getrandbits(32)
        self._rate = TokenBucket(node.settings.request_rate, node.settings.request_rate)
        self._reminded: Recent[Address, bool] = Recent(_REMIND_GAP, 1024)

    @property
    def searching(self) -> bool:
        return bool(self._searches)

    def find(self, destination: Address) -> None:
        """Search for a route that this node's own packets wait for."""
        node, settings = self._node, self._node.settings
        search = self._searches.get(destination)
        if search and search.purpose == "route":
            return
        route = node.routes.get(destination)
        plan: Iterable[Attempt] = (
            self._while_packets_wait(destination)
            if settings.brisk_search
            else ring_plan(settings, route.hops if route else None)
        )
        self._begin(destination, plan, "route", lambda: node.forwarding.give_up(destination))

    def rescue(self, destination: Address) -> None:
        """Search for a route for packets that were stranded here: nearby, then seldom."""
        node, settings = self._node, self._node.settings
        if destination in self._searches:
            return
        first, *later = _RESCUE_WAITS
        plan = [Attempt(_RESCUE_TTL, first, prunable=True)]
        plan += [wide_attempt(settings, wait) for wait in later]
        self._begin(
            destination,
            plan,
            "rescue",
            lambda: node.forwarding.give_up(destination),
            delay=_RESCUE_DELAY,
        )

    def avoid_low(self, destination: Address, on_failure: Callable[[], object]) -> bool:
        """Search for a route without low relays, while the present one stays in use."""
        if destination in self._searches:
            return False
        self._begin(destination, brisk_plan(self._node.settings), "avoid", on_failure)
        return True

    def remind(self, route: Route, ttl: int) -> None:
        """Ask a node that has lost its sequence number for one above the last that we knew."""
        node = self._node
        if node.ready and not self._reminded.get(route.destination, node.now):
            self._reminded.put(route.destination, True, node.now)
            self.request(route.destination, ttl, destination_only=True)

    def request(
        self,
        destination: Address,
        ttl: int,
        *,
        destination_only: bool = False,
        avoid_low: bool = False,
        prunable: bool = False,
    ) -> bool:
        """Send one request for a newer number than ours, if RREQ_RATELIMIT allows."""
        node = self._node
        if not self._rate.take(node.now):
            return False
        route = node.routes.get(destination)
        self._id = advance(self._id)
        request = Request(
            id=self._id,
            hops=0,
            destination=destination,
            destination_sequence=advance(route.label.sequence) if route else None,
            originator=node.address,
            originator_sequence=node.number.increment(),
            gratuitous=True,
            destination_only=destination_only or node.settings.base == "abr",
            avoid_low=avoid_low and node.settings.extensions,
            prunable=prunable and node.settings.pruning,
        )
        node.requests.broadcast(request, ttl)
        return True

    def on_route(self, route: Route) -> None:
        search = self._searches.get(route.destination)
        if search and search.purpose != "avoid":
            self._finish(search, "found")

    def on_reply(self, route: Route, old_sequence: int) -> None:
        """A reply to one of our requests has been admitted."""
        search = self._searches.get(route.destination)
        if search and is_newer(route.label.sequence, old_sequence):
            self._finish(search, "found")

    def _while_packets_wait(self, destination: Address) -> Iterator[Attempt]:
        """Search on for as long as there is a packet that has not waited out its time."""
        node, settings = self._node, self._node.settings
        steady = wide_attempt(settings, settings.net_traversal_time * _STEADY_WAIT)
        for attempt in chain(brisk_plan(settings), repeat(steady)):
            node.forwarding.give_up(destination, held_since=node.now - settings.hold_time)
            if not node.forwarding.queue.count(destination):
                return
            yield attempt

    def _begin(
        self,
        destination: Address,
        plan: Iterable[Attempt],
        purpose: str,
        on_failure: Callable[[], object],
        delay: float = 0.0,
    ) -> None:
        node = self._node
        if replaced := self._searches.pop(destination, None):
            replaced.timer.cancel()
        if len(self._searches) >= node.settings.max_discoveries:
            node.drop(Drop.TABLE_FULL)
            on_failure()
            return
        route = node.routes.get(destination)
        again = route is not None and route.state is State.BROKEN
        search = Search(destination, iter(plan), node.now, on_failure, purpose, again)
        self._searches[destination] = search
        delay = max(delay, node.ready_at - node.now)
        if delay > 0:
            search.timer = node.after(delay, lambda: self._next(search))
        else:
            self._next(search)

    def _next(self, search: Search) -> None:
        if attempt := next(search.attempts, None):
            self._try(search, attempt)
        else:
            self._finish(search, "failed")
            search.on_failure()

    def _try(self, search: Search, attempt: Attempt) -> None:
        node, avoid = self._node, search.purpose == "avoid"
        if self.request(
            search.destination,
            attempt.ttl,
            destination_only=attempt.destination_only,
            avoid_low=avoid,
            prunable=attempt.prunable and not avoid,
        ):
            search.requests += 1
            # Two hidden nodes whose requests collided must not try again in step.
            spread = node.rng.uniform(0, node.settings.jitter) if node.settings.brisk_search else 0
            search.timer = node.after(attempt.wait + spread, lambda: self._next(search))
        else:
            # The more searches wait, the less often each asks for its turn.
            pause = len(self._searches) / node.settings.request_rate * node.rng.uniform(0.1, 1)
            search.timer = node.after(pause, lambda: self._try(search, attempt))

    def _finish(self, search: Search, outcome: str) -> None:
        node = self._node
        search.timer.cancel()
        del self._searches[search.destination]
        node.report(
            "discovery",
            destination=node.networks.describe(search.destination),
            purpose=search.purpose,
            outcome=outcome,
            duration=round(node.now - search.started, 6),
            requests=search.requests,
            rediscovery=search.rediscovery,
        )
