"""The strength at which a neighbour is heard, and where it is heading.

Readings jitter by several dB, so level and slope are both smoothed (Holt's method, for samples
that come at uneven times).
"""

import math

_LEVEL_TIME, _SLOPE_TIME = 0.5, 1.5
"""Seconds over which each forgets."""
_LEAST_GAP = 0.2
"""Readings closer than this tell the same moment again."""


class Signal:
    __slots__ = ("_when", "level", "slope")

    def __init__(self, dbm: float, now: float) -> None:
        self.level = dbm
        self.slope = 0.0
        """In dB a second."""
        self._when = now

    def add(self, dbm: float, now: float) -> None:
        gap = now - self._when
        if gap < _LEAST_GAP:
            return
        expected = self.level + self.slope * gap
        level = dbm + (expected - dbm) * math.exp(-gap / _LEVEL_TIME)
        slope = (level - self.level) / gap
        self.slope = slope + (self.slope - slope) * math.exp(-gap / _SLOPE_TIME)
        self.level, self._when = level, now

    def time_above(self, floor: float, now: float) -> float:
        """Seconds until it falls to `floor`, if it goes on as it is going."""
        if self.slope > -0.1:  # A weak link that holds steady is judged by its loss.
            return math.inf
        return (floor - self.level) / self.slope - (now - self._when)
