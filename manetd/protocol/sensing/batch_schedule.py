"""When a link that carries traffic is due for a batch of probes that measures it.

A busy link gets one for every so many data packets, within a share of the channel's time. A link
with a heavy flow is also *timed* now and then, by a quick series of batches, since behind such a
flow it takes many echoes to find a few that did not wait.
"""

import math
from dataclasses import dataclass

from manetd.protocol.base.context import Context
from manetd.protocol.sensing.probes import Probes
from manetd.protocol.tables.link_cost import WARM_TIME, airtime_at
from manetd.protocol.tables.neighbor_table import Neighbor, NeighborTable

PACKETS_PER_BATCH = 100
BUSY_SHARE, BUSY_GAP = 0.001, (4.0, 12.0)
"""After that many packets: the share of the channel's time that batches may take, and the least
and the most seconds between them."""
LIGHT_SHARE, LIGHT_GAP = 0.0003, (4.0, 60.0)
"""The same, for a link that has carried only a few."""
QUICK_BATCHES, QUICK_GAP, RETIME = 28, 0.03, 10.0
"""The most batches in a series, and the seconds between them and between series."""
RAMP_TIME = 1.5
"""Seconds in which a flow is left to show what its link can carry, unless the link looks slow."""
_FEW_PACKETS = 4
_BATCH_IN_PROBES = 16
"""A batch takes about half the energy of so many small probes."""
_SLOW_RADIO = airtime_at(2.5e6)
"""Where a clean hop costs more, two of them are hardly quicker than one at the lowest rate."""


@dataclass(eq=False, slots=True)
class BatchSchedule:
    _ctx: Context
    _neighbors: NeighborTable
    _probes: Probes
    _neighbor: Neighbor
    began: float = -math.inf
    """When the last batch did."""
    _packets: int = 0
    _counting_since: float = 0.0
    _stretch: float = 1.0
    """A random factor on the next gap, or the links of a route would all be probed at once."""
    _quick_batches: int = 0
    _quick_since: float = -math.inf

    def note_carried(self, packets: int) -> None:
        if not self._packets:
            self._counting_since = self._ctx.now
        self._packets += packets
        if self._ctx.now > self._quick_since + RETIME:
            self._quick_batches, self._quick_since = 0, self._ctx.now

    def note_begun(self) -> None:
        self.began, self._packets = self._ctx.now, 0
        self._stretch = self._ctx.rng.uniform(1.0, 1.4)
        self._quick_batches += self.wants_timing

    def is_due(self, *, owes_large: bool) -> bool:
        """`owes_large` says that the last batch went without its large probe."""
        link, since = self._neighbor.link, self._ctx.now - self.began
        if self._packets < _FEW_PACKETS or (self._probes.jammed and not link.cost.load.heavy):
            return False
        if self.wants_timing or (owes_large and since >= LIGHT_GAP[0]):
            return True
        busy = self._packets >= PACKETS_PER_BATCH
        share, (least, most) = (BUSY_SHARE, BUSY_GAP) if busy else (LIGHT_SHARE, LIGHT_GAP)
        # The round trip of small probes grows as the channel fills.
        spent = 2e-6 * (link.cost.airtime or link.cost.value) + (link.round_trip.mean or 0.0)
        return since >= min(max(spent / share, least) * self._stretch, most) and self._is_affordable

    @property
    def _is_affordable(self) -> bool:
        """Where probes are dear, a link with a known signal must earn even its first batch."""
        ctx, neighbor = self._ctx, self._neighbor
        since = ctx.now - (self._counting_since if neighbor.link.signal else self.began)
        gap = self._probes.affordable_gap(neighbor, self._packets / max(since, BUSY_GAP[0]))
        earned = since >= min(_BATCH_IN_PROBES * gap, LIGHT_GAP[1])
        return earned or gap <= ctx.settings.probe_interval

    @property
    def wants_timing(self) -> bool:
        """A series is dear, and buys nothing unless the traffic might then move.

        Both ends would time the same round trip, so that is left to the one that sends more.
        """
        ctx, address, cost = self._ctx, self._neighbor.address, self._neighbor.link.cost
        stale = ctx.now > cost.timed + RETIME and self._quick_batches < QUICK_BATCHES
        wait = WARM_TIME if cost.looks_slow or cost.untried else RAMP_TIME
        if not (stale and cost.load.heavy and cost.load.age >= wait and self._series_would_tell):
            return False
        may_move = cost.looks_slow or any(address in other.hears for other in self._neighbors)
        return may_move and cost.load.leads(if_even=ctx.address < address)

    @property
    def _series_would_tell(self) -> bool:
        """A radio with TX status gives its rates, so there probes need not teach rate control."""
        if self._ctx.radio.feedback and not self._neighbor.link.cost.warm:
            return False
        return self._probes.can_time and self._neighbors.clean_hop <= _SLOW_RADIO
