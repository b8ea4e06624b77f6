"""How far behind its work a node is, by how late its timers fire and how long messages wait.

A node that is short of CPU time sees every answer late, and its neighbours are often no better off.
If it took that for silence it would retry, reroute and flood, and so make more work. So each wait
for an answer is lengthened by the lag, and the lag holds new route discoveries back.
"""

import math

BEHIND = 0.02
"""Seconds. With a greater lag, a node is overloaded."""
ROUND_TRIP = 20
"""The lags that a flood and its answer may meet, as each of ten hops can be as far behind."""
_WEIGHT, _MEMORY = 0.125, 1.0
"""The weight of a new sample, and the seconds over which the lag fades if none comes."""
_WORST = 1.0
"""Seconds. A longer delay is a stall, which says little of the load that follows."""


class Lag:
    __slots__ = ("_noted", "_seconds")

    def __init__(self) -> None:
        self._seconds = self._noted = 0.0

    def note(self, late: float, now: float) -> None:
        before = self.at(now)
        self._seconds, self._noted = before + (min(late, _WORST) - before) * _WEIGHT, now

    def at(self, now: float) -> float:
        return self._seconds and self._seconds * math.exp((self._noted - now) / _MEMORY)
