"""When each node's next status is overdue.

A last will is not enough: a broker that loses power sends none, and restores the statuses that it
had retained. Their `time` cannot show their age, because a Pi's wall clock is often wrong, and
jumps when it is set. So deadlines run on this machine's monotonic clock.
"""

from collections.abc import Callable
from typing import NamedTuple

SLACK = 15.0
"""Seconds beyond two intervals. A broker waits as long for a silent node."""
USUAL_INTERVAL, MAX_INTERVAL = 2.0, 3600.0
"""The default of `mqtt_interval`, and its greatest value."""


class _Latest(NamedTuple):
    arrived: float
    uptime: float | None
    interval: float


class StatusDeadlines:
    """Its owner bounds the number of nodes."""

    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock = clock
        self._latest: dict[str, _Latest] = {}

    def renew(self, name: str, uptime: float | None, interval: float | None) -> None:
        """Earlier releases give no `interval`. The step in their uptime shows it."""
        last = self._latest.get(name, _Latest(0.0, None, USUAL_INTERVAL))
        if uptime is not None and last.uptime is not None and uptime > last.uptime:
            interval = interval or min(uptime - last.uptime, MAX_INTERVAL)
        self._latest[name] = _Latest(self._clock(), uptime, interval or last.interval)

    def has_seen(self, name: str, uptime: float | None) -> bool:
        """Whether this is the node's latest status again. No two have the same uptime."""
        return name in self._latest and self._latest[name].uptime == uptime

    def is_overdue(self, name: str) -> bool:
        latest = self._latest[name]
        return self._clock() > latest.arrived + 2 * latest.interval + SLACK

    def forget(self, name: str) -> None:
        self._latest.pop(name, None)
