"""Whether a radio's TX status is good enough to stand in for the core's routine probes.

Believing a failure costs a probe. Believing that there was none can leave a break unnoticed, so
that has to be earned, and the evidence is checked for as long as the daemon runs:

- The driver is not known to report only some frames, or all as delivered.
- It reports about as many frames as the station counters say were sent. One that is known to is
  taken at its word until the first count.
- It has reported failures to one neighbour in a row, as a real break causes. A stray one may have
  been a bus error.
- It has not lately claimed deliveries to a station that was gone.
"""

import math

from manetd.linux.wifi.driver_traits import TxStatus
from manetd.wire.address import Address

WINDOW, LEAST_SHARE = 10, 0.75
"""Reports are counted over at least so many frames, of which this share must have one. Some frames
are still in the radio at each count, and management frames are sent but not counted as reports."""
RUN_TIME = 1.0
"""Seconds within which two failures are a run."""
DISGRACE = 300.0
"""Seconds for which a driver that was caught out is not relied on."""


class StatusAudit:
    def __init__(self, known: TxStatus) -> None:
        self._eligible = known not in (TxStatus.SAMPLED, TxStatus.ALWAYS_DELIVERED)
        self._sent = self._reported = 0
        self._counting = False
        self._complete = True if known is TxStatus.COMPLETE else None
        self._last_failure: tuple[Address | None, float] = (None, -math.inf)
        self._shows_breaks = False
        self._disgraced_until = -math.inf

    def passed(self, now: float) -> bool:
        earned = self._eligible and self._shows_breaks and self._complete is True
        return earned and now >= self._disgraced_until

    def note_counts(self, sent: int, reported: int, now: float) -> None:
        """Frames and reports since the last call."""
        if not self._counting:  # Some of these frames were sent before there was a monitor.
            self._counting = True
            return
        self._sent += sent
        self._reported += reported
        if self._sent >= WINDOW:
            complete = self._reported >= LEAST_SHARE * self._sent
            if not complete and self._complete is False:  # Once may have been a queue that filled.
                self.disgrace(now)
            self._complete, self._sent, self._reported = complete, 0, 0

    def note_failure(self, neighbor: Address, now: float) -> None:
        before, when = self._last_failure
        self._shows_breaks |= neighbor == before and now <= when + RUN_TIME
        self._last_failure = neighbor, now

    def disgrace(self, now: float) -> None:
        self._disgraced_until = now + DISGRACE
