"""Sequence numbers, and the labels that order routes.

A label is a destination's sequence number and a rank. The rank is a distance in fractions of a
hop, so that a helper can be inserted between two nodes of a route without a new sequence number
from the destination (Split Label Routing, Mosko and Garcia-Luna-Aceves).
"""

from typing import NamedTuple

HOP = 1 << 16
"""The rank of one whole hop."""

_MASK = 0xFFFFFFFF
_HALF = 0x80000000


def is_newer(number: int, than: int) -> bool:
    """Compare by signed 32-bit difference (RFC 3561 6.1)."""
    return 0 < (number - than) & _MASK < _HALF


def newest(one: int, other: int) -> int:
    return other if is_newer(other, one) else one


def advance(number: int, by: int = 1) -> int:
    return (number + by) & _MASK


class Label(NamedTuple):
    sequence: int
    rank: int

    def beats(self, other: "Label") -> bool:
        """Whether it is strictly better: a newer sequence number, or the same and a lower rank."""
        if self.sequence == other.sequence:
            return self.rank < other.rank
        return is_newer(self.sequence, other.sequence)

    def best(self, other: "Label") -> "Label":
        return other if other.beats(self) else self
