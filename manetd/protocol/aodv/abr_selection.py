"""Route selection by associativity (Toh's ABR): the path whose nodes have been together longest.

Neighbours count each other's beacons. A request carries the least count of the links that it has
crossed, and the destination gathers copies for a moment before it answers the best.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

from manetd.protocol.tables.neighbor_table import Neighbor
from manetd.wire.address import Address
from manetd.wire.messages import Request

if TYPE_CHECKING:
    from manetd.protocol.node.node import Node

MAX_TICKS = 255
MAX_GATHERING = 256


def association(request: Request, neighbor: Neighbor) -> int:
    """The request's count, once it has crossed the link from this neighbour."""
    so_far = MAX_TICKS if request.association is None else request.association
    return min(so_far, neighbor.beacons)


class Association:
    def __init__(self, node: Node) -> None:
        self._node = node
        self._best: dict[tuple[Address, int], tuple[Request, Neighbor]] = {}

    def gather(
        self, request: Request, neighbor: Neighbor, accept: Callable[[Request, Neighbor], object]
    ) -> None:
        """Note a copy of a request for this node. The best goes to `accept` when time is up."""
        key, copy = (request.originator, request.id), (request, neighbor)
        if key in self._best:
            self._best[key] = max(self._best[key], copy, key=_merit)
        elif len(self._best) < MAX_GATHERING:
            self._best[key] = copy
            self._node.after(self._node.settings.gather_time, lambda: accept(*self._best.pop(key)))
        else:
            accept(*copy)


def _merit(copy: tuple[Request, Neighbor]) -> tuple[int, int]:
    return association(*copy), -copy[0].hops
