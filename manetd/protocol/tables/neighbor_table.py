"""The neighbour table: who is in range, and whether the link may carry a route.

Any valid message makes a neighbour, and silence unmakes it. Being heard is not enough for a
route: the neighbour must hear us too, and unicasts to it must not have been failing.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

from manetd.protocol.base.actions import AddNeighbor, RemoveNeighbor
from manetd.protocol.base.context import Context, Notice
from manetd.protocol.base.limits import TokenBucket
from manetd.protocol.base.log_events import Drop
from manetd.protocol.tables.link_quality import Link
from manetd.wire.address import Address, format_address
from manetd.wire.messages import Condition, Presence

MESSAGE_RATE, MESSAGE_BURST = 500, 3000
"""Messages taken from one neighbour, a second and at once. Hellos and probes count apart."""
KEEPALIVE_RATE, KEEPALIVE_BURST = 200, 200
REQUEST_RATE, REQUEST_BURST = 100, 500
"""Of those messages, RREQs not heard before. Each costs every node a route and a broadcast,
and at this rate one neighbour cannot fill a route table of the default size."""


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
    two_way: bool | None = None
    """Whether it hears us too. None while that is not known."""
    hears: frozenset[Address] = frozenset()
    """The nodes that it says it hears well."""
    suspect: bool = False
    """It has missed more probes than the link's loss explains."""
    barred_until: float = float("-inf")
    """The end of its time on the blacklist."""
    link: Link = field(default_factory=Link)
    messages: TokenBucket = field(default_factory=lambda: TokenBucket(MESSAGE_RATE, MESSAGE_BURST))
    requests: TokenBucket = field(default_factory=lambda: TokenBucket(REQUEST_RATE, REQUEST_BURST))
    keepalives: TokenBucket = field(
        default_factory=lambda: TokenBucket(KEEPALIVE_RATE, KEEPALIVE_BURST)
    )

    @property
    def withdrawing(self) -> bool:
        """It is low or leaving, and wants no new traffic."""
        return self.presence is not None and (self.presence.low or self.presence.leaving)

    def state(self, now: float) -> str:
        if now < self.barred_until:
            return "barred"
        if self.two_way is False:
            return "one-way"
        if self.suspect:
            return "suspect"
        if self.link.fading:
            return "fading"
        return "poor" if self.link.poor else "good"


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

    def add(self, address: Address) -> Neighbor | None:
        ctx, settings = self._ctx, self._ctx.settings
        if len(self._entries) >= settings.max_neighbors:
            ctx.drop(Drop.TABLE_FULL)
            return None
        timeout = settings.allowed_hello_loss * settings.hello_interval
        neighbor = self._entries[address] = Neighbor(address, ctx.now, ctx.now, timeout)
        ctx.act(AddNeighbor(address))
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
        neighbor.since, neighbor.link, neighbor.hears = ctx.now, Link(), frozenset()
        neighbor.two_way, neighbor.suspect, neighbor.barred_until = None, False, float("-inf")
        ctx.act(AddNeighbor(neighbor.address))
        ctx.report("neighbor_down", neighbor=address, reason="restart")
        ctx.report("neighbor_up", neighbor=address)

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
        self._ctx.report(
            "link_changed",
            neighbor=format_address(neighbor.address),
            state=neighbor.state(self._ctx.now),
            loss=round(neighbor.link.loss, 2),
        )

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
        failing = neighbor.link.poor or neighbor.link.fading
        return not (neighbor.suspect or (failing and self._ctx.settings.link_quality))
