"""When a link that carries traffic is due for a probe.

A busy link must show a sign of life every so often: the more packets, the more often, and the
fuller the channel, the less. An answered probe is such a sign, and so is overhearing the neighbour
forward our packets. So is any frame from it, data included, but only for a while after one of the
others, because it does not show that the neighbour hears us.
"""

import math
from dataclasses import dataclass

from manetd.protocol.base.events import TRAFFIC_INTERVAL
from manetd.protocol.tables.neighbor_table import Neighbor

PACKETS_PER_PROBE, MOST_PACKETS_PER_PROBE = 2, 8
_QUICK_ECHO = 0.0005
"""Seconds. A probe that takes longer must be earned by more packets, in proportion."""
OVERHEARD_PATIENCE = 2 / 3
"""The share of the usual wait after which a node probes a next hop whose data it had been seeing.
Data is seen right up to a break, while the last answer to a probe is half an interval old on
average. So with an equal wait, seeing data would notice a break later."""
ONE_WAY_TRUST = 1.0
"""Seconds for which hearing a neighbour stands in for proof that it hears us, at the least."""
_INTERVALS_OF_TRUST, _LONGEST_TRUST = 4, 3.0
CHANNEL_SHARE, WAITING_SHARE = 0.02, 0.0025
"""The most of the time for which a link's probes may be under way, and may wait for the channel."""
_LONGEST_INTERVAL = 2.0
"""Seconds. However full the channel, it spaces probes no wider than this."""
LAST_WORD = 1.25
"""Seconds after a link's last packet by which it is probed, if that packet could be sent again."""
PAUSE = 3.0
"""Seconds. The first packets after a longer pause get that probe at once."""


@dataclass(slots=True)
class ProbeSchedule:
    carried: float
    """When the link last carried data."""
    counting_since: float
    confirmed: float = -math.inf
    """When the neighbour was last known to have heard us."""
    answered: float = -math.inf
    received: float = -math.inf
    """When data last came from the neighbour."""
    spacing: float = 0.0
    """Seconds from one data packet to the next. 0 for a link that has carried none."""
    trust: float = ONE_WAY_TRUST
    """It grows with the interval between probes."""
    _packets: int = 0
    _after_pause: bool = False

    def note_carried(self, packets: int, now: float) -> None:
        self._after_pause = now > self.carried + PAUSE
        self.carried, elapsed = now, now - self.counting_since
        self._packets += packets
        early = elapsed < TRAFFIC_INTERVAL / 2  # as the answer to `ReadTraffic` can be
        if not (early and self.spacing):
            self.spacing = (TRAFFIC_INTERVAL if early else elapsed) / self._packets
            self._packets, self.counting_since = 0, now

    @property
    def last_word(self) -> float | None:
        """When to ask whether the neighbour outlived the last packets of a flow that has ended."""
        due = self.carried + (0.0 if self._after_pause else LAST_WORD)
        return due if self.spacing and self.confirmed < self.carried else None

    def due(self, neighbor: Neighbor, shortest: float, now: float, *, echoes: bool) -> float | None:
        """None while the link is idle."""
        if not self.spacing:
            return None
        interval = max(shortest, PACKETS_PER_PROBE * self.spacing)
        # An echo's round trip grows as the link slows and as the channel fills. A daemon's answer
        # times the daemon more than either.
        cost = neighbor.link.cost
        if echoes and (round_trip := cost.quickest + cost.waiting) < math.inf:
            packets = min(PACKETS_PER_PROBE * round_trip / _QUICK_ECHO, MOST_PACKETS_PER_PROBE)
            thrifty = max(
                packets * self.spacing, round_trip / CHANNEL_SHARE, cost.waiting / WAITING_SHARE
            )
            interval = max(interval, min(thrifty, _LONGEST_INTERVAL))
        self.trust = min(max(_INTERVALS_OF_TRUST * interval, ONE_WAY_TRUST), _LONGEST_TRUST)
        alive = max(self.confirmed, min(neighbor.heard, self.confirmed + self.trust))
        seen = max(self.confirmed, self.received) > self.answered
        due = alive + interval * (OVERHEARD_PATIENCE if seen else 1)
        # Traffic is reported late, so a link counts as busy a little beyond its last report.
        return due if max(due, now) <= self.carried + 2 * TRAFFIC_INTERVAL else None
