"""Asking a destination which packets have arrived, and answering as one.

An `Inquiry` follows the route hop by hop, so that each hop can authenticate it, and its `Receipt`
retraces that path. Only the destination answers. A node where two paths meet would be nearer, but
knows nothing of a second break further on, or of what another node has sent again.

Two nodes may both have turned the same traffic, one on each side of a failed link. The destination
reports a packet as missing to the first that asks, and as `PROMISED` to the other.
"""

from dataclasses import dataclass, replace

from manetd.protocol.base.actions import CountArrivals
from manetd.protocol.base.context import Context
from manetd.protocol.base.events import Arrivals
from manetd.protocol.base.limits import Recent, TokenBucket
from manetd.protocol.base.log_events import Drop
from manetd.protocol.repair.repair_notices import ReceiptCame
from manetd.protocol.tables.neighbor_table import Neighbor, NeighborTable
from manetd.protocol.tables.network_table import Networks
from manetd.protocol.tables.route_table import Route, RouteTable, State
from manetd.wire.address import Address
from manetd.wire.messages import MAX_GUARD, MAX_PATH, PROMISED, Inquiry, Receipt
from manetd.wire.packet_tags import Tag, is_anonymous

ANSWER_RATE, ANSWER_BURST = 200, 500
"""Inquiries that a destination answers, in a second and at once. Each makes it read its copies."""
PROMISE_TIME, MAX_PROMISES = 0.3, 16_384


@dataclass(eq=False)
class Inquiries:
    _ctx: Context
    _networks: Networks
    _neighbors: NeighborTable
    _routes: RouteTable

    def __post_init__(self) -> None:
        self._answers = TokenBucket(ANSWER_RATE, ANSWER_BURST)
        self._counting: Recent[int, tuple[Inquiry, float]] = Recent(1.0, ANSWER_BURST)
        """The inquiries that wait for the driver's counts, and when each came."""
        self._promised: Recent[Tag, Address] = Recent(PROMISE_TIME, MAX_PROMISES)

    def can_ask(self, route: Route) -> bool:
        neighbor = self._neighbors.get(route.next_hop)
        return bool(neighbor and neighbor.presence and neighbor.presence.inquiries)

    def on_inquiry(self, inquiry: Inquiry, neighbor: Neighbor) -> None:
        ctx = self._ctx
        if inquiry.path[-1] != neighbor.address or ctx.address in inquiry.path:
            ctx.drop(Drop.INCONSISTENT)
        elif self._networks.number_for(inquiry.destination) is None:
            self._pass_on(inquiry)
        elif not self._networks.is_own(inquiry.witness) or not (ctx.radio.copies and inquiry.tags):
            self._answer(inquiry)
        elif self._answers.take(ctx.now):
            id_, guard = ctx.next_id(), min(inquiry.guard, MAX_GUARD)
            self._counting.put(id_, (inquiry, ctx.now), ctx.now)
            ctx.act(CountArrivals(id_, inquiry.tags, ctx.now - inquiry.span, guard))
        else:
            ctx.drop(Drop.FLOOD)

    def on_arrivals(self, arrivals: Arrivals) -> None:
        waiting = self._counting.pop(arrivals.id, self._ctx.now)
        if waiting is None:
            return
        inquiry, came = waiting
        counts = zip(inquiry.tags, arrivals.counts, strict=False)
        span = min(inquiry.span, max(came - arrivals.complete_since, 0.0))
        self._answer(inquiry, span, tuple([self._grant(inquiry.path[0], *each) for each in counts]))

    def on_receipt(self, receipt: Receipt, neighbor: Neighbor) -> None:
        ctx, path = self._ctx, receipt.path
        if path[-1] != ctx.address:
            ctx.drop(Drop.INCONSISTENT)
        elif len(path) == 1:
            ctx.notify(ReceiptCame(receipt, neighbor.address))
        elif self._neighbors.speaks(path[-2]):
            ctx.send(path[-2], replace(receipt, path=path[:-1]))
        else:
            ctx.drop(Drop.NO_WAY_BACK)

    def _pass_on(self, inquiry: Inquiry) -> None:
        """Without a route it is dropped. There may be one when its sender asks again."""
        ctx, route = self._ctx, self._routes.get(inquiry.destination)
        if route and route.state is State.EXPIRED:
            self._routes.resume(route)
        if not (route and route.valid):
            ctx.drop(Drop.NO_WAY_BACK)
        elif self.can_ask(route) and len(inquiry.path) < MAX_PATH:
            ctx.send(
                route.next_hop,
                replace(inquiry, path=(*inquiry.path, ctx.address)),
                as_data=not inquiry.tags,
            )
        else:
            self._answer(inquiry)

    def _answer(self, inquiry: Inquiry, span: float = 0.0, counts: tuple[int, ...] = ()) -> None:
        """With no counts, this tells the sender not to wait."""
        receipt = Receipt(inquiry.id, inquiry.destination, span, inquiry.path, counts)
        self._ctx.send(inquiry.path[-1], receipt)

    def _grant(self, asker: Address, tag: Tag, count: int) -> int:
        """Of identical packets, only the node that asks knows whether some are missing."""
        if not count or is_anonymous(tag):
            if self._promised.get(tag, self._ctx.now) not in (None, asker):
                return PROMISED
            self._promised.put(tag, asker, self._ctx.now)
        return min(count, PROMISED - 1)
