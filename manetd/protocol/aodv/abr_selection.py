"""Route selection by associativity (Toh's ABR): the path whose nodes have been together longest.

Neighbours count each other's hellos, which ABR calls beacons. An RREQ carries the least count of
the links that it has crossed, and the destination gathers copies for a moment before it answers
the best.
"""

from manetd.protocol.tables.neighbor_table import Neighbor
from manetd.wire.address import Address
from manetd.wire.messages import Request

MAX_TICKS = 255
MAX_GATHERING = 256


def association(request: Request, neighbor: Neighbor) -> int:
    """The RREQ's count, once it has crossed the link from this neighbour."""
    so_far = MAX_TICKS if request.association is None else request.association
    return min(so_far, neighbor.beacons)


class Association:
    """The best copy so far of each RREQ that is being gathered, with the neighbour that sent it."""

    def __init__(self) -> None:
        self._best: dict[tuple[Address, int], tuple[Request, Neighbor]] = {}

    def begin(self, request: Request, neighbor: Neighbor) -> bool:
        """Start to gather the copies of an RREQ. False if there is no room."""
        room = len(self._best) < MAX_GATHERING
        if room:
            self._best[request.originator, request.id] = (request, neighbor)
        return room

    def add(self, request: Request, neighbor: Neighbor) -> bool:
        """Note a further copy. False if this RREQ is not being gathered."""
        key = (request.originator, request.id)
        if best := self._best.get(key):
            self._best[key] = max(best, (request, neighbor), key=_merit)
        return best is not None

    def take_best(self, request: Request) -> tuple[Request, Neighbor]:
        return self._best.pop((request.originator, request.id))


def _merit(copy: tuple[Request, Neighbor]) -> tuple[int, int]:
    return association(*copy), -copy[0].hops
