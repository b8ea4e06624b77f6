"""How a node's clock stands to the controller's, measured as NTP does it.

A node reads its clock at some moment between the controller's question and the answer's arrival.
Taking that for the middle is wrong by at most half the round trip. A run goes by the monotonic
clocks, because a Pi's wall clock jumps when it first finds a time server.
"""

from bisect import bisect
from itertools import pairwise
from operator import attrgetter
from typing import NamedTuple

DRIFT = 200e-6
"""The most by which two clocks are taken to drift apart, in seconds a second."""


class Reading(NamedTuple):
    time: float
    """On the node's monotonic clock."""
    offset: float
    """The node's monotonic clock less the controller's."""
    wall_offset: float
    error: float

    def outdoes(self, other: "Reading") -> bool:
        """Whether this one tells more of the other's moment than the other itself does."""
        return self.error + DRIFT * abs(self.time - other.time) <= other.error


class NodeClock:
    """It keeps at most one reading for each that is added, so one a second."""

    def __init__(self) -> None:
        self._readings: list[Reading] = []
        self._span = (0.0, 0.0)

    def add(self, new: Reading) -> None:
        readings = self._readings.copy()  # Another thread, or a copy of this clock, may use them.
        self._span = (self._span[0] if readings else new.time, new.time)
        while readings and new.outdoes(readings[-1]):
            readings.pop()
        if not readings or not readings[-1].outdoes(new):
            readings.append(new)
        self._readings = readings

    def to_local(self, time: float) -> float:
        """A time of the node's, on the controller's clock."""
        readings = self._readings
        place = bisect(readings, time, key=attrgetter("time"))
        before, after = readings[max(place - 1, 0)], readings[min(place, len(readings) - 1)]
        share = 0.0 if before is after else (time - before.time) / (after.time - before.time)
        return time - before.offset - share * (after.offset - before.offset)

    def to_node(self, time: float) -> float:
        """A time of the controller's that is about now, on the node's clock."""
        return time + self._readings[-1].offset

    @property
    def wall_offset(self) -> float:
        """By how many seconds the node's time of day is ahead."""
        return self._readings[-1].wall_offset

    @property
    def error(self) -> float:
        """The most by which `to_local` is wrong, from the first reading to the last."""
        readings, (first, last) = self._readings, self._span
        gaps = [(after.time - before.time) / 2 for before, after in pairwise(readings)]
        furthest = max(readings[0].time - first, last - readings[-1].time, *gaps)
        return max(each.error for each in readings) + DRIFT * furthest
