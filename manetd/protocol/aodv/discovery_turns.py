"""The route discoveries that wait for their turn to send an RREQ, under `shared_discovery`.

One that knows a path sends its RREQ along it, but only a few do at once. The answers then set the
pace, as acknowledgements do in TCP. The others wait for room to flood (`flood_pace`), or to learn
a path from another node's flood.
"""

from dataclasses import dataclass

from manetd.protocol.aodv.discovery_plans import Search
from manetd.protocol.aodv.flood_pace import FloodPace
from manetd.protocol.base.context import Context
from manetd.wire.address import Address

WINDOW = 4
"""RREQs that may be out along known paths."""
_FAR_BEHIND = 0.06
"""With this lag, only one may. Floods are then the cheaper way to route many pairs."""


@dataclass(eq=False)
class Turns:
    _ctx: Context
    _pace: FloodPace

    def __post_init__(self) -> None:
        self.waiting: dict[Address, Search] = {}
        self.following: set[Address] = set()
        self._wanting_since: float | None = None

    def enter(self, search: Search) -> None:
        self.following.discard(search.destination)
        self.waiting[search.destination] = search

    def leave(self, destination: Address) -> None:
        self.waiting.pop(destination, None)
        self.following.discard(destination)

    def take_followers(self) -> list[Search]:
        """The searches that may now send an RREQ along their known paths."""
        guided = [search for search in self.waiting.values() if search.path]
        window = 1 if self._ctx.lag > _FAR_BEHIND else WINDOW
        del guided[max(window - len(self.following), 0) :]
        for search in guided:
            del self.waiting[search.destination]
            self.following.add(search.destination)
        return guided

    def take_flooder(self) -> Search | float | None:
        """The search that may now flood, or the seconds after which to ask again, if any wants to.

        First tries go before retries. A node with more paths than it may follow floods too, once,
        to make itself known.
        """
        announced = self._pace.announced
        wanting = [search for search in self.waiting.values() if not (search.path and announced)]
        if not wanting:
            self._wanting_since = None
            return None
        if self._wanting_since is None:
            self._wanting_since = self._ctx.now
        if wait := self._pace.wait(self._wanting_since):
            return wait
        self._wanting_since = None
        search = min(wanting, key=lambda search: (bool(search.path), search.floods))
        return self.waiting.pop(search.destination)
