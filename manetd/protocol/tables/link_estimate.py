"""What an idle link would cost, from what is heard for free.

Hellos are small and slow, so they cross links that data barely can. Three things show that:

- Lost hellos. A link that loses even a few is much worse for data.
- Neighbours not shared. Two nodes that are close hear the same nodes about equally well, and the
  further apart they are, the more their lists differ. On fading air that tells a long link as
  surely as its own loss does, and sooner.
- Youth. A node that has just come into range is at its edge.

Signal strength, where the radio gives it, replaces the last two. The weights were fitted to
distance on the simulator's 802.11g radio.
"""

import math
from collections.abc import Mapping

from manetd.protocol.tables.link_cost import airtime_at

HELLO_EXPONENT = 1.5
APART_WEIGHT, APART_FREE = 6.0, 0.2
"""The cost grows by e to the first for each unit by which `apartness` exceeds the second."""
NEWCOMER_WEIGHT, NEWCOMER_TIME = 2.0, 6.0
"""A newcomer costs e to the first times more. That doubt fades over so many seconds."""
_TOP_RATE, _TOP_RATE_SIGNAL, _DB_PER_HALVING = 54e6, -74.0, 5.0
"""A rule of thumb for the rate that 802.11g sustains at a signal strength."""


def apartness(ours: Mapping[int, int], theirs: Mapping[int, int]) -> float:
    """The weighted Jaccard distance of two lists of shares heard: 0 if alike, 1 if disjoint."""
    total = sum(ours.values()) + sum(theirs.values())
    common = sum([min(share, ours[node]) for node, share in theirs.items() if node in ours])
    return 1 - common / (total - common) if total else 0.0


def estimate(clean: int, delivery: float, signal: float | None, apart: float, age: float) -> float:
    """The cost of a link that `delivery` of the hellos cross there and back.

    `clean` is the cost of a link that loses nothing at this radio's top rate. `age` is the time
    since the neighbour came into range.
    """
    cost: float = clean / max(delivery, 0.05) ** HELLO_EXPONENT
    if signal is not None:
        halvings = max(_TOP_RATE_SIGNAL - signal, 0.0) / _DB_PER_HALVING
        return max(cost, airtime_at(_TOP_RATE / 2**halvings))
    doubt = APART_WEIGHT * (apart - APART_FREE) if apart else 0.0
    doubt += NEWCOMER_WEIGHT * math.exp(-age / NEWCOMER_TIME)
    return max(cost * math.exp(doubt), clean)
