"""The neighbour table: who is in range, and whether the link may carry a route.

Any valid message makes a neighbour, and silence unmakes it. Being heard is not enough for a
route: the neighbour must hear us too, and unicasts to it must not have been failing.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from manetd.protocol.base.actions import AddNeighbor, RemoveNeighbor
from manetd.protocol.base.limits import TokenBucket
from manetd.protocol.base.log_events import Drop
from manetd.protocol.base.timers import Timer
from manetd.protocol.tables.link_quality import Link
from manetd.wire.address import Address, format_address
from manetd.wire.messages import Condition, Presence

if TYPE_CHECKING:
    from manetd.protocol.node.node import Node

MESSAGE_RATE, MESSAGE_BURST = 500, 3000
"""Messages taken from one neighbour, a second and at once. Hellos and probes count apart."""
KEEPALIVE_RATE, KEEPALIVE_BURST = 200, 200
REQUEST_RATE, REQUEST_BURST = 100, 500
"""Of those messages, requests not heard before. Each costs every node a route and a broadcast,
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
    hears: frozenset[Address] = frozenset()
    """The nodes that it says it hears well."""
    suspect: bool = False
    barred_until: float = float("-inf")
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


class NeighborTable:
    def __init__(self, node: Node) -> None:
        self._node = node
        self._neighbors: dict[Address, Neighbor] = {}
        self._timer = Timer()
        self._next_check = 0.0
        self.get = self._neighbors.get

    def __iter__(self) -> Iterator[Neighbor]:
        return iter(self._neighbors.values())

    def __len__(self) -> int:
        return len(self._neighbors)

    def add(self, address: Address) -> Neighbor | None:
        node, settings = self._node, self._node.settings
        if len(self._neighbors) >= settings.max_neighbors:
            node.drop(Drop.TABLE_FULL)
            return None
        timeout = settings.allowed_hello_loss * settings.hello_interval
        neighbor = self._neighbors[address] = Neighbor(address, node.now, node.now, timeout)
        node.act(AddNeighbor(address))
        node.report("neighbor_up", neighbor=format_address(address))
        self._check_by(node.now + timeout)
        return neighbor

    def remove(self, neighbor: Neighbor, reason: str) -> None:
        node = self._node
        del self._neighbors[neighbor.address]
        node.report("neighbor_down", neighbor=format_address(neighbor.address), reason=reason)
        node.liveness.forget(neighbor.address)
        node.repairs.link_failed(neighbor.address, reason)
        node.act(RemoveNeighbor(neighbor.address))

    def set_timeout(self, neighbor: Neighbor, timeout: float) -> None:
        neighbor.timeout = timeout
        self._check_by(neighbor.heard + timeout)

    def bar(self, neighbor: Neighbor, seconds: float) -> None:
        """Stop using a neighbour that is heard but does not get our unicasts (RFC 3561 6.8)."""
        neighbor.barred_until = self._node.now + seconds
        neighbor.two_way, neighbor.suspect = None, False
        self.report_link(neighbor)

    def confirm(self, neighbor: Neighbor) -> None:
        """It has answered a unicast."""
        before = neighbor.state(self._node.now)
        neighbor.two_way, neighbor.suspect, neighbor.barred_until = True, False, float("-inf")
        if neighbor.state(self._node.now) != before:
            self.report_link(neighbor)

    def report_link(self, neighbor: Neighbor) -> None:
        self._node.report(
            "link_changed",
            neighbor=format_address(neighbor.address),
            state=neighbor.state(self._node.now),
            loss=round(neighbor.link.loss, 2),
        )

    def speaks(self, address: Address) -> bool:
        neighbor = self._neighbors.get(address)
        return neighbor is not None and neighbor.presence is not None

    def usable(self, address: Address) -> bool:
        """Nothing known speaks against this link."""
        neighbor = self._neighbors.get(address)
        if neighbor is None:
            return False
        return neighbor.two_way is not False and self._node.now >= neighbor.barred_until

    def fit_for_detour(self, address: Address) -> bool:
        """A splice may be laid over this link."""
        if not (self.usable(address) and self.speaks(address)):
            return False
        neighbor = self._neighbors[address]
        failing = neighbor.link.poor or neighbor.link.fading
        return not (neighbor.suspect or (failing and self._node.settings.link_quality))

    def _check_by(self, when: float) -> None:
        if not self._timer.pending or when < self._next_check:
            self._timer.cancel()
            self._timer, self._next_check = self._node.timers.at(when, self._check), when

    def _check(self) -> None:
        for neighbor in [n for n in self if n.heard + n.timeout <= self._node.now]:
            self.remove(neighbor, "silence")
        if self._neighbors:
            self._check_by(min(n.heard + n.timeout for n in self))
