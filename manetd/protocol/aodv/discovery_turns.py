"""The route discoveries that wait for their turn to send an RREQ, under `shared_discovery`.

One that knows a path sends its RREQ along it, but only a few do at once. The answers then set the
pace, as acknowledgements do in TCP. The others wait for room to flood (`flood_pace`), or to learn
a path from another node's flood.
"""

from collections.abc import Callable
from dataclasses import dataclass

from manetd.protocol.aodv.discovery_plans import Search
from manetd.protocol.aodv.flood_pace import FloodPace
from manetd.protocol.base.context import Context
from manetd.protocol.base.timers import Timer
from manetd.wire.address import Address

WINDOW = 4
"""RREQs that may be out along known paths."""


@dataclass(eq=False)
class Turns:
    _ctx: Context
    _pace: FloodPace
    _follow: Callable[[Search], None]
    _flood: Callable[[Search], None]

    def __post_init__(self) -> None:
        self.waiting: dict[Address, Search] = {}
        self.following: set[Address] = set()
        self._wanting_since: float | None = None
        self._timer = Timer()

    def enter(self, search: Search) -> None:
        self.following.discard(search.destination)
        self.waiting[search.destination] = search
        self.serve()

    def leave(self, destination: Address) -> None:
        self.waiting.pop(destination, None)
        self.following.discard(destination)

    def serve(self) -> None:
        guided = [search for search in self.waiting.values() if search.path]
        for search in guided[: WINDOW - len(self.following)]:
            del self.waiting[search.destination]
            self.following.add(search.destination)
            self._follow(search)
        if not self._timer.pending:
            self._serve_flood()

    def _serve_flood(self) -> None:
        """A node with more paths than it may follow floods too, once, to make itself known."""
        ctx, announced = self._ctx, self._pace.announced
        wanting = [search for search in self.waiting.values() if not (search.path and announced)]
        if not wanting:
            self._wanting_since = None
            return
        if self._wanting_since is None:
            self._wanting_since = ctx.now
        if not (wait := self._pace.wait(self._wanting_since)):
            search = min(wanting, key=lambda search: (bool(search.path), search.floods))
            del self.waiting[search.destination]
            self._wanting_since = None
            self._flood(search)
        if self.waiting:
            self._timer = ctx.after(wait, self._serve_flood)
