"""What the batteries of a path's relays add to its cost.

A path's *lifetime* is a little less than the time to empty of its weakest relay: the less, the
more relays it has that are nearly as weak. Its *toll* grows by a clean hop each time that this
halves. So only the ratio of two lifetimes counts, whether they are minutes or hours, and the size
of a pack does not come into it. A relay on mains power, or not seen to drain, adds nothing.
"""

import math

HORIZON = 86_400.0
"""Seconds. A path that will last this long costs one clean hop more than one on mains power."""
SHORTEST = 1.0
"""No lifetime counts as less, which bounds the toll at 16.4 hops."""
TOLL_WAIT = 0.002
"""Seconds for each hop of its toll by which a relay holds back, where the first to answer wins."""
_SHARPNESS = 4
"""Two relays of equal strength make a path's lifetime 0.84 of theirs."""


def toll(lifetime: float | None) -> float:
    """In clean hops."""
    return 0.0 if lifetime is None else math.log2(1 + HORIZON / max(lifetime, SHORTEST))


def with_relay(lifetime: float | None, time_to_empty: float | None) -> float | None:
    """The lifetime of a path that gains a relay."""
    known = [max(each, SHORTEST) for each in (lifetime, time_to_empty) if each is not None]
    strain = sum(math.pow(each, -_SHARPNESS) for each in known)
    return math.pow(strain, -1 / _SHARPNESS) if known else None
