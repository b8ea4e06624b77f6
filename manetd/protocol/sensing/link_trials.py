"""Proving a link good in both directions, before traffic that is doing well is moved onto it.

The longest link is often the worst, and a few lucky hellos prove little. Where the radio gives
signal strength, a margin that will last is proof. Elsewhere, a burst of probes must all be
answered. A link that fails is left alone for ever longer, so that nothing flaps.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from manetd.protocol.base.limits import Recent
from manetd.protocol.tables.link_quality import GOOD_BELOW
from manetd.protocol.tables.neighbor_table import Neighbor
from manetd.wire.address import Address
from manetd.wire.messages import Probe, ProbeAck

if TYPE_CHECKING:
    from manetd.protocol.node.node import Node

PROBES = 10
PROBE_GAP = 0.01
SIGNAL_MARGIN = 2.0
"""In dB above the floor."""
LASTS = 6.0
"""Seconds for which the signal must be expected to stay above the floor."""
_LEAST_AGE = 1.5
"""A trend needs two hellos."""
_PROOF_TIME = 5.0
_FIRST_PAUSE, _LONGEST_PAUSE = 4.0, 120.0


@dataclass(slots=True)
class Trial:
    unanswered: set[int] = field(default_factory=set)
    sent: int = 0


class Trials:
    def __init__(self, node: Node) -> None:
        self._node = node
        limit = node.settings.max_neighbors
        self._running: dict[Address, Trial] = {}
        self._passed: Recent[Address, bool] = Recent(_PROOF_TIME, limit)
        self._failed: Recent[Address, tuple[float, float]] = Recent(4 * _LONGEST_PAUSE, limit)
        """When the link may be tried again, and how long that pause was."""

    def promising(self, address: Address) -> bool:
        """Whether the link is worth a trial."""
        node, neighbor = self._node, self._node.neighbors.get(address)
        if not (neighbor and neighbor.two_way and node.neighbors.fit_for_detour(address)):
            return False
        failed = self._failed.get(address, node.now)
        if (failed and node.now < failed[0]) or neighbor.link.loss > GOOD_BELOW:
            return False
        signal, floor = neighbor.link.signal, node.settings.signal_floor
        if signal is None:
            return True
        strong = signal.level >= floor + SIGNAL_MARGIN and node.now > neighbor.since + _LEAST_AGE
        return strong and signal.time_above(floor, node.now) > LASTS

    def prove(self, addresses: list[Address], then: Callable[[], object]) -> None:
        """Call `then` if all these links are good. Nothing is called if one is not, or is busy."""
        node = self._node
        if not addresses:
            then()
            return
        address, *others = addresses
        neighbor = node.neighbors.get(address)
        if neighbor is None or address in self._running or not self.promising(address):
            return
        if neighbor.link.signal or self._passed.get(address, node.now):
            self.prove(others, then)
        else:
            self._running[address] = Trial()
            self._probe(address, lambda: self.prove(others, then))

    def on_ack(self, ack: ProbeAck, neighbor: Neighbor) -> None:
        if trial := self._running.get(neighbor.address):
            trial.unanswered.discard(ack.id)

    def _probe(self, address: Address, then: Callable[[], object]) -> None:
        node, trial = self._node, self._running[address]
        if trial.sent == PROBES or not node.neighbors.get(address):
            node.after(2 * node.settings.repair_timeout, lambda: self._judge(address, then))
            return
        probe = Probe(node.next_id())
        trial.sent += 1
        trial.unanswered.add(probe.id)
        node.send(address, probe)
        node.after(PROBE_GAP, lambda: self._probe(address, then))

    def _judge(self, address: Address, then: Callable[[], object]) -> None:
        now, trial = self._node.now, self._running.pop(address)
        if trial.sent == PROBES and not trial.unanswered:
            self._passed.put(address, True, now)
            then()
        else:
            before = self._failed.get(address, now)
            pause = min(2 * before[1], _LONGEST_PAUSE) if before else _FIRST_PAUSE
            self._failed.put(address, (now + pause, pause), now)
