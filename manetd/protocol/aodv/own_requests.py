"""Making this node's own RREQs, within RREQ_RATELIMIT (RFC 3561 6.3)."""

from dataclasses import dataclass

from manetd.protocol.aodv.flooding import Flooding
from manetd.protocol.base.context import Context
from manetd.protocol.base.limits import Recent, TokenBucket
from manetd.protocol.tables.route_table import Route, RouteTable
from manetd.protocol.tables.sequence_numbers import OwnNumber
from manetd.wire.address import Address
from manetd.wire.label import advance
from manetd.wire.messages import Path, Request

_REMIND_GAP = 0.25


@dataclass(eq=False)
class OwnRequests:
    _ctx: Context
    _number: OwnNumber
    _routes: RouteTable
    _flooding: Flooding

    def __post_init__(self) -> None:
        ctx = self._ctx
        self._id = ctx.rng.getrandbits(32)
        self._rate = TokenBucket(ctx.settings.request_rate, ctx.settings.request_rate)
        self._reminded: Recent[Address, bool] = Recent(_REMIND_GAP, 1024)

    def remind(self, route: Route, ttl: int) -> None:
        """Ask a node that has lost its sequence number for one above the last that we knew."""
        ctx = self._ctx
        if ctx.ready and not self._reminded.get(route.destination, ctx.now):
            self._reminded.put(route.destination, True, ctx.now)
            self.request(route.destination, ttl, destination_only=True)

    def request(
        self,
        destination: Address,
        ttl: int,
        *,
        destination_only: bool = False,
        avoid_low: bool = False,
        prunable: bool = False,
        ceiling: int | None = None,
        via: Path = (),
        around: Path = (),
        outlast: float | None = None,
    ) -> bool:
        """Send one RREQ for a newer sequence number than ours, if RREQ_RATELIMIT allows."""
        ctx = self._ctx
        if not self._rate.take(ctx.now):
            return False
        route = self._routes.get(destination)
        self._id = advance(self._id)
        request = Request(
            id=self._id,
            hops=0,
            destination=destination,
            destination_sequence=advance(route.label.sequence) if route else None,
            originator=ctx.address,
            originator_sequence=self._number.increment(),
            gratuitous=True,
            destination_only=destination_only or ctx.settings.base == "abr",
            avoid_low=avoid_low and ctx.settings.extensions,
            prunable=prunable and ctx.settings.pruning,
            cost=0 if ctx.settings.link_quality else None,
            ceiling=ceiling,
            via=via,
            around=around,
            outlast=outlast,
            age=None if outlast is None else 0,  # It is slow enough to outlast a node's restart.
            owner=ctx.owner,
        )
        self._flooding.originate(request, ttl)
        return True
