"""A node's way across the plane: straight legs, each at a constant velocity.

A leg lasts until the next begins, and the last is always a rest. Since motion is linear, the
moment at which two nodes come into range is the root of a quadratic: no medium has to sample.
"""

import math
from bisect import bisect_left, bisect_right
from typing import NamedTuple, Self, TypeAlias

Point: TypeAlias = tuple[float, float]


class Leg(NamedTuple):
    start: float
    x: float
    y: float
    vx: float = 0.0
    vy: float = 0.0


class Track:
    def __init__(self, legs: list[Leg]) -> None:
        self._legs = legs
        self._starts = [leg.start for leg in legs]
        self.top_speed = max(math.hypot(leg.vx, leg.vy) for leg in legs)

    @classmethod
    def still(cls, point: Point) -> Self:
        return cls([Leg(0.0, *point)])

    def copy(self) -> "Track":
        return Track(list(self._legs))

    def motion(self, time: float) -> tuple[float, float, float, float, float]:
        """The position and velocity at `time`, and when that velocity ends."""
        following = bisect_right(self._starts, time, 1)
        start, x, y, vx, vy = self._legs[following - 1]
        until = self._starts[following] if following < len(self._starts) else math.inf
        return x + vx * (time - start), y + vy * (time - start), vx, vy, until

    def position(self, time: float) -> Point:
        return self.motion(time)[:2]

    def jump(self, time: float, to: Point) -> None:
        """Be at `to` from `time` on, whatever was planned."""
        self._replan(Leg(time, *to))

    def head_for(self, time: float, to: Point, speed: float) -> float:
        """Set off at `time`, whatever was planned, and rest on arrival. Returns that moment.

        At speed 0 the node stays where it is, as in ns-2.
        """
        x, y = self.position(time)
        distance = math.dist((x, y), to)
        seconds = distance / speed if speed else 0.0
        if seconds == 0:
            self.jump(time, (x, y))
            return time if speed or distance == 0 else math.inf
        self._replan(Leg(time, x, y, (to[0] - x) / seconds, (to[1] - y) / seconds))
        self._replan(Leg(time + seconds, *to))
        self.top_speed = max(self.top_speed, speed)
        return time + seconds

    def jumps(self) -> list[float]:
        """The moments at which the node is suddenly somewhere else."""
        return [
            leg.start
            for (start, x, y, vx, vy), leg in zip(self._legs, self._legs[1:], strict=False)
            if math.dist((x + vx * (leg.start - start), y + vy * (leg.start - start)), leg[1:3])
            > 1e-3
        ]

    def _replan(self, leg: Leg) -> None:
        kept = bisect_left(self._starts, leg.start)
        self._legs[kept:] = [leg]
        self._starts[kept:] = [leg.start]
