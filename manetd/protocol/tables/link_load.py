"""How much data a link carries. That decides what its probes can show, and what they are worth."""

import math
from dataclasses import dataclass

from manetd.protocol.base.events import TRAFFIC_INTERVAL
from manetd.wire.cost import CLEAN_HOP

HEAVY_FLOW = 25
"""Packets a second. So much traffic is worth the probes that it takes to time a link."""
FIRST_BURSTS = 1.5
"""Seconds for which a new heavy flow collides on any link, as TCP's slow start meets a low rate."""
_LULL, _SAME_FLOW = 1.0, 20.0
"""Seconds of less traffic after which a flow is no longer heavy, and after which it is over."""
_OPENING_BURST = 8
"""So many packets in one report, on a link that had fewer in a second, may begin a heavy flow."""
_PEAK_MEMORY = 20.0
_DATA_PER_ACK = 2
_EVEN = 1.15


@dataclass(slots=True)
class Load:
    sent: float = 0.0
    received: float = 0.0
    """With `sent`, in packets a second. A report's weight halves with each `TRAFFIC_INTERVAL`."""
    began: float = -math.inf
    """When the last heavy flow did."""
    capacity: float = 0.0
    """The most packets a second that the link has lately been seen to carry. More than a clean
    hop's worth would say nothing more, and take longer to forget."""
    _now: float = -math.inf
    _reported: float = -math.inf
    _last_heavy: float = -math.inf

    def add(self, sent: int, received: int, now: float) -> bool:
        """Take a report of traffic. Returns whether a new heavy flow has begun."""
        self.advance(now)
        opening = self.sent + self.received < _OPENING_BURST <= sent + received
        span, self._reported = min(max(now - self._reported, 1e-6), TRAFFIC_INTERVAL), now
        weight = (1 - math.exp2(-span / TRAFFIC_INTERVAL)) / span
        self.sent, self.received = self.sent + weight * sent, self.received + weight * received
        # What is sent may die in a queue, so it counts only as far as acknowledgements return.
        acknowledged = min(self.sent, _DATA_PER_ACK * self.received)
        self.capacity = min(max(self.capacity, self.received, acknowledged), 1e6 / CLEAN_HOP)
        if max(self.sent, self.received) < HEAVY_FLOW and not opening:
            return False
        new, self._last_heavy = now > self._last_heavy + _SAME_FLOW, now
        if new:
            self.began = now
        return new

    def advance(self, now: float) -> None:
        if self.sent or self.received:
            kept = math.exp2((self._now - now) / TRAFFIC_INTERVAL)
            self.sent, self.received = kept * self.sent, kept * self.received
            self.capacity *= math.exp((self._now - now) / _PEAK_MEMORY)
        self._now = now

    @property
    def heavy(self) -> bool:
        return self._now < self._last_heavy + _LULL

    @property
    def age(self) -> float:
        """Seconds since the last heavy flow began."""
        return self._now - self.began if self.began > -math.inf else math.inf

    @property
    def starting(self) -> bool:
        return self.heavy and self.age < FIRST_BURSTS

    def leads(self, *, if_even: bool) -> bool:
        """Whether this end sends more than the other."""
        return self.sent > self.received * (1 / _EVEN if if_even else _EVEN)
