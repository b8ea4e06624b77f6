"""Proving a link good in both directions, before traffic that is doing well is moved onto it.

The longest link is often the worst, and a few lucky hellos prove little. Where the radio gives
signal strength, a margin that will last is proof. Elsewhere, a burst of probes must all be
answered. A link that fails is left alone for ever longer, so that nothing flaps.
"""

from dataclasses import dataclass, field

from manetd.protocol.base.context import Context, Notice
from manetd.protocol.base.limits import Recent
from manetd.protocol.tables.link_quality import GOOD_BELOW
from manetd.protocol.tables.neighbor_table import Neighbor, NeighborTable
from manetd.wire.address import Address
from manetd.wire.messages import Probe, ProbeAck, Redirect

PROBES = 10
PROBE_GAP = 0.01
SIGNAL_MARGIN = 2.0
"""In dB above the floor."""
LASTS = 6.0
"""Seconds for which the signal must be expected to stay above the floor."""
_LEAST_AGE = 2.5
"""Seconds. It takes three hellos to tell a falling signal from noise."""
_PROOF_TIME = 5.0
_FIRST_PAUSE, _LONGEST_PAUSE = 4.0, 120.0


@dataclass(slots=True)
class LinksProven(Notice):
    """Every link that this move of traffic was waiting for is good."""

    move: Redirect


@dataclass(slots=True)
class Trial:
    move: Redirect
    further: list[Address]
    """The links that the move needs after this one."""
    unanswered: set[int] = field(default_factory=set)
    sent: int = 0


@dataclass(eq=False)
class Trials:
    _ctx: Context
    _neighbors: NeighborTable

    def __post_init__(self) -> None:
        ctx = self._ctx
        limit = ctx.settings.max_neighbors
        self._running: dict[Address, Trial] = {}
        self._passed: Recent[Address, bool] = Recent(_PROOF_TIME, limit)
        self._failed: Recent[Address, tuple[float, float]] = Recent(4 * _LONGEST_PAUSE, limit)
        """When the link may be tried again, and how long that pause was."""

    def promising(self, address: Address) -> bool:
        """Whether the link is worth a trial."""
        ctx, neighbor = self._ctx, self._neighbors.get(address)
        if not (neighbor and neighbor.two_way and self._neighbors.fit_for_detour(address)):
            return False
        failed = self._failed.get(address, ctx.now)
        if (failed and ctx.now < failed[0]) or neighbor.link.loss > GOOD_BELOW:
            return False
        signal, floor = neighbor.link.signal, ctx.settings.signal_floor
        if signal is None:
            return True
        strong = signal.level >= floor + SIGNAL_MARGIN and ctx.now > neighbor.since + _LEAST_AGE
        return strong and signal.time_above(floor, ctx.now) > LASTS

    def prove(self, addresses: list[Address], move: Redirect) -> None:
        """Post `LinksProven` if all these links are good, and nothing if one is bad or on trial."""
        for position, address in enumerate(addresses):
            neighbor = self._neighbors.get(address)
            if neighbor is None or address in self._running or not self.promising(address):
                return
            if not (neighbor.link.signal or self._passed.get(address, self._ctx.now)):
                self._running[address] = Trial(move, addresses[position + 1 :])
                self._probe(address)
                return
        self._ctx.notify(LinksProven(move))

    def on_ack(self, ack: ProbeAck, neighbor: Neighbor) -> None:
        if trial := self._running.get(neighbor.address):
            trial.unanswered.discard(ack.id)

    def _probe(self, address: Address) -> None:
        ctx, trial = self._ctx, self._running[address]
        if trial.sent == PROBES or not self._neighbors.get(address):
            ctx.after(2 * ctx.settings.repair_timeout, lambda: self._judge(address))
            return
        probe = Probe(ctx.next_id())
        trial.sent += 1
        trial.unanswered.add(probe.id)
        ctx.send(address, probe)
        ctx.after(PROBE_GAP, lambda: self._probe(address))

    def _judge(self, address: Address) -> None:
        now, trial = self._ctx.now, self._running.pop(address)
        if trial.sent == PROBES and not trial.unanswered:
            self._passed.put(address, True, now)
            self.prove(trial.further, trial.move)
        else:
            before = self._failed.get(address, now)
            pause = min(2 * before[1], _LONGEST_PAUSE) if before else _FIRST_PAUSE
            self._failed.put(address, (now + pause, pause), now)
