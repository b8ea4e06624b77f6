"""Costs, and how they are written in messages.

A cost is in microseconds of airtime: what a link or a path takes to deliver one full data frame,
with a penalty for loss. `protocol/tables/link_cost.py` says how a node arrives at one.
"""

import math
from typing import NamedTuple

CLEAN_HOP = 700
"""A link that loses nothing at 54 Mbit/s. No radio link costs less, and one of unknown cost
counts so."""
CABLE_HOP = 175
"""A cable that loses nothing. It takes no airtime, but each hop adds delay and a way to fail."""
WORST_HOP = 100_000
"""No link costs more, so even the worst is better than none."""

_MEASURED = 0x80
_STEPS_PER_DOUBLING = 16


class Rating(NamedTuple):
    """The cost of a link, as a hello gives it."""

    cost: int
    measured: bool
    """The sender has probed the link lately. Otherwise the cost is an estimate."""


def pack_rating(rating: Rating) -> int:
    """One byte, on a logarithmic scale with steps of 4%."""
    steps = round(_STEPS_PER_DOUBLING * math.log2(max(rating.cost, CLEAN_HOP) / CLEAN_HOP))
    return min(steps, _MEASURED - 1) | _MEASURED * rating.measured


RATINGS = tuple(
    Rating(round(CLEAN_HOP * 2 ** (byte % _MEASURED / _STEPS_PER_DOUBLING)), byte >= _MEASURED)
    for byte in range(256)
)
"""What each byte stands for. The highest are above `WORST_HOP`."""
