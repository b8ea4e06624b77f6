"""The neighbour table: who is in range, and whether the link may carry a route.

Any valid message makes a neighbour, and silence unmakes it. Being heard is not enough for a
route: the neighbour must hear us too, and unicasts to it must not have been failing. Of the
links that may carry one, routes take the cheapest (`link_cost`).

What a `Neighbor` says of a link is of the one in use. See `spare_links` for the others.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import TypeVar

from manetd.protocol.base.actions import AddNeighbor, RemoveNeighbor, UseInterface
from manetd.protocol.base.context import Context, Notice
from manetd.protocol.base.limits import TokenBucket
from manetd.protocol.base.log_events import Drop
from manetd.protocol.tables import relay_tolls
from manetd.protocol.tables.link_cost import airtime_at
from manetd.protocol.tables.link_quality import Link
from manetd.protocol.tables.spare_links import LinkSwitched, SpareLink, best_spare
from manetd.wire.address import Address, format_address
from manetd.wire.captured_frames import LinkAddress
from manetd.wire.cost import CABLE_HOP, CLEAN_HOP, WORST_HOP, Rating
from manetd.wire.messages import Condition, Presence, Reply, Request
from manetd.wire.service_messages import Relaying

MESSAGE_RATE, MESSAGE_BURST = 500, 3000
"""Messages taken from one neighbour, a second and at once. Hellos and probes count apart."""
KEEPALIVE_RATE, KEEPALIVE_BURST = 200, 200
REQUEST_RATE, REQUEST_BURST = 100, 500
"""Of those messages, RREQs not heard before. Each costs every node a route and a broadcast,
and at this rate one neighbour cannot fill a route table of the default size."""
UNFIT = 16
"""In clean hops. A poor link that costs more is no use for a detour."""
_SLOW_ABOVE, _BRISK_BELOW = 3.0, 2.0
"""In clean hops."""
_POOR_REASONS = ("loss", "slow", "large_frames")
_HANDICAP_PER_HOP = 0.008
"""Seconds: about what one more hop adds to the journey of a flooded message."""

_Routed = TypeVar("_Routed", Request, Reply)


@lru_cache(maxsize=8)
def _clean_hop(radio_rate: float, configured_megabits: float) -> int:
    airtime = airtime_at(min(radio_rate, 1e6 * configured_megabits))
    return min(max(int(airtime) // 50 * 50, CLEAN_HOP), WORST_HOP)


@dataclass(slots=True)
class Neighbor:
    address: Address
    since: float
    heard: float
    timeout: float
    presence: Presence | None = None
    """From its last hello. A plain AODV node has none, and is sent RFC messages only."""
    condition: Condition | None = None
    beacons: int = 0
    marks: bool = True
    """Its last message was `Datagram.marked`."""
    two_way: bool | None = None
    """Whether it hears us too. None while that is not known."""
    hears: frozenset[Address] = frozenset()
    """The nodes that it says it hears well."""
    ratings: Mapping[Address, Rating] = field(default_factory=dict)
    """What it says its own links cost."""
    shares: Mapping[Address, int] = field(default_factory=dict)
    """The share of each node's hellos that it says it hears, out of 255."""
    apart: float = 0.0
    """How unlike our own that list is (`link_estimate`). 0 where that tells nothing."""
    hello_due: float = math.inf
    """When its next hello counts as lost."""
    newcomer: bool = False
    """It was first heard when both nodes had long been running."""
    forwards: bool = True
    """False if its daemon answers probes while its kernel returns no echo."""
    calls_us_dead_end: bool = False
    """It says the same of this node, and so takes no route through it."""
    reason: str | None = None
    """What `shunned` was when the link was last reported."""
    suspect: bool = False
    """It has missed more probes than the link's loss explains."""
    barred_until: float = float("-inf")
    """The end of its time on the blacklist."""
    link_address: LinkAddress | None = None
    link: Link = field(default_factory=Link)
    interface: int = 0
    spares: dict[int, SpareLink] = field(default_factory=dict)
    """By interface."""
    owner: LinkAddress | None = None
    era: int | None = None
    relaying: Relaying | None = None
    """These three are as its last hello gave them."""
    messages: TokenBucket = field(default_factory=lambda: TokenBucket(MESSAGE_RATE, MESSAGE_BURST))
    requests: TokenBucket = field(default_factory=lambda: TokenBucket(REQUEST_RATE, REQUEST_BURST))
    keepalives: TokenBucket = field(
        default_factory=lambda: TokenBucket(KEEPALIVE_RATE, KEEPALIVE_BURST)
    )

    @property
    def goes_by(self) -> LinkAddress | None:
        """The link address that stands for the node, whichever of its interfaces is heard."""
        return self.owner or self.link_address

    @property
    def plain(self) -> bool:
        """It is known to use none of our extensions, and so may run another implementation.

        Its hellos show that only to a node that reads them, and only once one has come.
        """
        return self.presence is None and (self.beacons > 0 or not self.marks)

    def vouched_for(self, message: _Routed) -> _Routed:
        """AODV-UU passes extensions on unchanged, so those that count hops would leave its out."""
        return replace(message, path=(), vitals=(), cost=None) if self.plain else message

    @property
    def withdrawing(self) -> bool:
        """It is low, leaving or unable to relay, and is to get no new traffic of others."""
        presence = self.presence
        return presence is not None and (presence.low or presence.leaving or not self.relays)

    @property
    def relays(self) -> bool:
        """Packets for other nodes may be sent to it. Its own may in any case."""
        return self.forwards and not (self.presence is not None and self.presence.blocked)

    @property
    def time_to_empty(self) -> float | None:
        return self.presence.time_to_empty if self.presence else None

    def state(self, now: float) -> str:
        if now < self.barred_until:
            return "barred"
        if self.two_way is False:
            return "one-way"
        if self.suspect:
            return "suspect"
        if self.link.fading:
            return "fading"
        return "poor" if self.link.poor or self.reason in _POOR_REASONS else "good"


@dataclass(slots=True)
class NeighborLost(Notice):
    """A neighbour has been taken out of the table."""

    address: Address
    reason: str


@dataclass(eq=False)
class NeighborTable:
    _ctx: Context

    def __post_init__(self) -> None:
        self._entries: dict[Address, Neighbor] = {}
        self.get = self._entries.get

    def __iter__(self) -> Iterator[Neighbor]:
        return iter(self._entries.values())

    def __len__(self) -> int:
        return len(self._entries)

    def add(
        self, address: Address, link_address: LinkAddress | None = None, interface: int = 0
    ) -> Neighbor | None:
        ctx, settings = self._ctx, self._ctx.settings
        if len(self._entries) >= settings.max_neighbors:
            ctx.drop(Drop.TABLE_FULL)
            return None
        timeout = settings.allowed_hello_loss * settings.hello_interval
        neighbor = self._entries[address] = Neighbor(address, ctx.now, ctx.now, timeout)
        neighbor.link_address, neighbor.interface = link_address, interface
        neighbor.link = self.new_link(interface)
        ctx.act(AddNeighbor(address, interface))
        if interface:
            ctx.act(UseInterface(address, interface))
        ctx.report("neighbor_up", neighbor=format_address(address))
        return neighbor

    def remove(self, neighbor: Neighbor, reason: str) -> None:
        ctx = self._ctx
        del self._entries[neighbor.address]
        ctx.report("neighbor_down", neighbor=format_address(neighbor.address), reason=reason)
        ctx.notify(NeighborLost(neighbor.address, reason))
        ctx.act(RemoveNeighbor(neighbor.address))

    def start_over(self, neighbor: Neighbor) -> None:
        """The neighbour has restarted, so nothing that was measured of its link still holds."""
        ctx, address = self._ctx, format_address(neighbor.address)
        neighbor.since, neighbor.hears = ctx.now, frozenset()
        neighbor.link, neighbor.spares = self.new_link(neighbor.interface), {}
        neighbor.two_way, neighbor.suspect, neighbor.barred_until = None, False, float("-inf")
        neighbor.shares, neighbor.ratings = {}, {}
        neighbor.forwards, neighbor.calls_us_dead_end, neighbor.reason = True, False, None
        ctx.act(AddNeighbor(neighbor.address, neighbor.interface))
        ctx.report("neighbor_down", neighbor=address, reason="restart")
        ctx.report("neighbor_up", neighbor=address)

    def move(self, neighbor: Neighbor, link_address: LinkAddress) -> None:
        neighbor.link_address = link_address
        self._ctx.act(AddNeighbor(neighbor.address, neighbor.interface))

    def new_link(self, interface: int) -> Link:
        link = Link(wired=self._ctx.is_wired(interface))
        link.cost.value = self.least_cost(link)
        return link

    def switch(self, neighbor: Neighbor, interface: int, reason: str, *, failed: bool) -> None:
        """Put a spare link in use. The one that was becomes a spare."""
        ctx, address = self._ctx, neighbor.address
        old = SpareLink(neighbor.link_address, neighbor.link, neighbor.heard)
        if failed:
            old.bar(ctx.now)
        was_failing = neighbor.suspect or not self.usable(address)
        new, neighbor.spares[neighbor.interface] = neighbor.spares.pop(interface), old
        neighbor.interface, neighbor.heard = interface, max(new.heard, old.heard)
        neighbor.link_address, neighbor.link = new.link_address, new.link
        neighbor.suspect, neighbor.barred_until = False, -math.inf
        ctx.act(UseInterface(address, interface))
        name = ctx.interfaces[interface].name
        ctx.report("link_switched", neighbor=format_address(address), interface=name, reason=reason)
        ctx.notify(LinkSwitched(address, old.heard if failed else None, was_failing))

    def fail_over(self, neighbor: Neighbor, reason: str) -> bool:
        """The link in use has failed. Returns whether a spare one has taken its place."""
        interface = best_spare(self._ctx, neighbor.spares, neighbor.timeout)
        if interface is not None:
            self.switch(neighbor, interface, reason, failed=True)
        return interface is not None

    def excuse(self, seconds: float) -> None:
        """This node was not listening for so long."""
        for neighbor in self:
            neighbor.heard = min(neighbor.heard + seconds, self._ctx.now)
            neighbor.hello_due += seconds
            for spare in neighbor.spares.values():
                spare.heard = min(spare.heard + seconds, self._ctx.now)

    def bar(self, neighbor: Neighbor, seconds: float) -> None:
        """Blacklist a neighbour that is heard but does not get our unicasts (RFC 3561 6.8)."""
        neighbor.barred_until = self._ctx.now + seconds
        neighbor.two_way, neighbor.suspect = None, False
        self.report_link(neighbor)

    def confirm(self, neighbor: Neighbor) -> None:
        """It has answered a unicast."""
        before = neighbor.state(self._ctx.now)
        neighbor.two_way, neighbor.suspect, neighbor.barred_until = True, False, float("-inf")
        if neighbor.state(self._ctx.now) != before:
            self.report_link(neighbor)

    def report_link(self, neighbor: Neighbor) -> None:
        neighbor.reason = self.shunned(neighbor)
        self._ctx.report(
            "link_changed",
            neighbor=format_address(neighbor.address),
            state=neighbor.state(self._ctx.now),
            loss=round(neighbor.link.loss, 2),
            **({"reason": neighbor.reason} if neighbor.reason else {}),
        )

    def shunned(self, neighbor: Neighbor) -> str | None:
        """Why routes avoid this link, if they do."""
        cost = neighbor.link.cost
        if not neighbor.relays:
            return "not_forwarding"
        if neighbor.suspect or self._ctx.now < neighbor.barred_until:
            return "no_answer"
        if neighbor.two_way is False:
            return "one_way"
        if not self._ctx.settings.link_quality:
            return None
        if cost.drops_large:
            return "large_frames"
        if neighbor.link.fading:
            return "fading"
        if cost.lossy or neighbor.link.poor:
            return "loss"
        slow = _BRISK_BELOW if neighbor.reason == "slow" else _SLOW_ABOVE
        return "slow" if (cost.airtime or 0) > slow * self.clean_hop else None

    # Costs. In a scheme without `link_quality` every link costs the same.

    @property
    def clean_hop(self) -> int:
        """The cost of a link that loses nothing at the top rate, or of which nothing is known."""
        return _clean_hop(self._ctx.radio.top_rate, self._ctx.settings.top_rate)

    def least_cost(self, link: Link) -> int:
        return CABLE_HOP if link.cost.wired and self._ctx.settings.link_quality else self.clean_hop

    def cost(self, address: Address) -> int:
        neighbor = self._entries.get(address)
        return neighbor.link.cost.value if neighbor else self.clean_hop

    def cost_beyond(self, neighbor: Neighbor, address: Address) -> int:
        """The cost of one of the neighbour's own links, by its hellos."""
        rating = neighbor.ratings.get(address)
        return min(rating.cost, WORST_HOP) if rating else self.clean_hop

    def path_cost(self, advertised: int | None, hops: int) -> int:
        """The cost of a route that a neighbour advertises, within what so many hops can cost."""
        if advertised is None or not self._ctx.settings.link_quality:
            return hops * self.clean_hop
        cost = min(max(advertised, min(hops, 1) * CABLE_HOP), hops * WORST_HOP)
        if cost != advertised:
            self._ctx.counters["costs_bounded"] += 1
        return cost

    def toll(self, address: Address) -> int:
        """What a neighbour's battery adds to the cost of a path that it relays."""
        neighbor = self._entries.get(address)
        if not (neighbor and self._ctx.settings.takes_turns):
            return 0
        return round(relay_tolls.toll(neighbor.time_to_empty) * self.clean_hop)

    def handicap(self, *links: Address, at_most: float) -> float:
        """Seconds to hold back a message that would make a route over these links.

        Where the first message to arrive wins, that lets one over cheaper links overtake it.
        """
        extra_hops = sum(map(self.cost, links)) / self.clean_hop - len(links)
        return min(max(extra_hops * _HANDICAP_PER_HOP, 0.0), at_most)

    # What a link may be used for.

    def speaks(self, address: Address) -> bool:
        """It is a neighbour, and understands manetd's own messages."""
        neighbor = self._entries.get(address)
        return neighbor is not None and neighbor.presence is not None

    def usable(self, address: Address) -> bool:
        """Nothing known speaks against this link."""
        neighbor = self._entries.get(address)
        if neighbor is None:
            return False
        return neighbor.two_way is not False and self._ctx.now >= neighbor.barred_until

    def fit_for_detour(self, address: Address) -> bool:
        """A splice may be laid over this link."""
        if not (self.usable(address) and self.speaks(address)):
            return False
        neighbor = self._entries[address]
        link, cost = neighbor.link, neighbor.link.cost
        dear = link.poor and cost.value > UNFIT * self.clean_hop
        silent = self._ctx.now > neighbor.heard + neighbor.timeout
        failing = dear or link.fading or cost.drops_large or silent
        return not (neighbor.suspect or (failing and self._ctx.settings.link_quality))
