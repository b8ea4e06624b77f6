"""Random mobility. Nodes start spread evenly over the area, and move off at once.

Each leg draws its speed evenly from the range. With a least speed of 0, random waypoint slows
down as ever more nodes are caught on slow legs; papers use it so, and it is left so.
"""

import math
from random import Random

from manetd.files import FileError
from manetd.lab.mobility.track import Point, Track

MAX_LEGS = 10_000
"""For one node."""


def random_waypoint(
    rng: Random, duration: float, area: Point, speed: tuple[float, float], pause: float
) -> Track:
    """Go straight to a random point, pause, and go again."""
    track = Track.still(_somewhere(rng, area))
    time = 0.0
    for _ in range(MAX_LEGS):
        time = track.head_for(time, _somewhere(rng, area), rng.uniform(*speed)) + pause
        if time >= duration:
            return track
    raise _too_restless()


def random_walk(
    rng: Random, duration: float, area: Point, speed: tuple[float, float], pause: float, leg: float
) -> Track:
    """Keep a random heading for `leg` seconds, bouncing off the edges, pause, and go again."""
    place = _somewhere(rng, area)
    track = Track.still(place)
    time = left = pace = 0.0
    velocity = [0.0, 0.0]
    for _ in range(MAX_LEGS):
        if left <= 0:
            heading, pace, left = rng.uniform(0, math.tau), rng.uniform(*speed), leg
            velocity = [pace * math.cos(heading), pace * math.sin(heading)]
        to_edge = [_time_to_edge(*axis) for axis in zip(place, velocity, area, strict=True)]
        step = min(left, *to_edge)
        place = (place[0] + velocity[0] * step, place[1] + velocity[1] * step)
        track.head_for(time, place, pace)
        velocity = [-v if edge <= step else v for v, edge in zip(velocity, to_edge, strict=True)]
        left -= step
        time += step + (pause if left <= 0 else 0)
        if time >= duration:
            return track
    raise _too_restless()


def _somewhere(rng: Random, area: Point) -> Point:
    return rng.uniform(0, area[0]), rng.uniform(0, area[1])


def _time_to_edge(place: float, velocity: float, size: float) -> float:
    if velocity == 0:
        return math.inf
    return max(0.0, ((size if velocity > 0 else 0) - place) / velocity)


def _too_restless() -> FileError:
    return FileError(
        f"turns a node more than {MAX_LEGS:,} times; lower the speed or the duration", "mobility"
    )
