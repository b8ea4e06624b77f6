"""Keeping each link's cost up to date, from its measurements or else its estimate."""

import math
from dataclasses import dataclass

from manetd.protocol.base.context import Context
from manetd.protocol.tables.link_estimate import apartness, estimate
from manetd.protocol.tables.link_quality import Link
from manetd.protocol.tables.neighbor_table import Neighbor, NeighborTable
from manetd.wire.cost import CLEAN_HOP

CROWD = 6
"""With fewer neighbours than this, what two nodes share says more of the map than of distance."""
_FRAYED = 230
"""A share of hellos heard, out of 255. If no neighbour is below it, range ends at a sharp edge,
and a long link is as good as a short one."""
_APART_SPAN = 2
"""Hellos over which `apartness` is averaged."""
_PER_OVERDUE_HELLO = 0.9


@dataclass(eq=False)
class LinkRating:
    _ctx: Context
    _neighbors: NeighborTable

    def share(self, neighbor: Neighbor) -> float:
        """The share of its hellos that arrive, counting those that are overdue as lost."""
        ctx, share = self._ctx, neighbor.link.inbound.value
        if ctx.now > neighbor.hello_due and ctx.settings.link_quality:
            theirs = neighbor.timeout / ctx.settings.allowed_hello_loss
            overdue = 1 + (ctx.now - neighbor.hello_due) / max(theirs, ctx.settings.hello_interval)
            share *= _PER_OVERDUE_HELLO**overdue
        return share

    def rate_all(self) -> None:
        """For each hello that this node sends. Each hello that is heard rates its own link."""
        ours = {n.address: round(255 * self.share(n)) for n in self._neighbors if n.presence}
        telling = len(ours) >= CROWD and min(ours.values()) < _FRAYED
        ours[self._ctx.address] = 255
        for neighbor in self._neighbors:
            before = neighbor.apart
            if telling and neighbor.shares and not neighbor.link.signal:
                apart = apartness(ours, {**neighbor.shares, neighbor.address: 255})
                neighbor.apart += (apart - neighbor.apart) / (_APART_SPAN if neighbor.apart else 1)
            else:
                neighbor.apart = 0.0
            if neighbor.apart != before or self._ctx.now > neighbor.hello_due:
                self.rate(neighbor)

    def rate(self, neighbor: Neighbor) -> None:
        ctx, link, neighbors = self._ctx, neighbor.link, self._neighbors
        if not (ctx.settings.link_quality and neighbor.presence):
            return
        clean, signal = neighbors.least_cost(link), link.signal.level if link.signal else None
        apart, age = neighbor.apart, ctx.now - neighbor.since
        if link.cost.wired or not _may_be_at_the_edge(neighbor):
            age = math.inf
        delivery = self.share(neighbor) * link.outbound
        told = link.cost.knows_loss(ctx.now) or (signal is not None and not link.poor)
        if ctx.radio.feedback and told:
            delivery = 1.0  # Lost hellos would then show only how busy the channel is.
        estimated = estimate(clean, delivery, signal, 0.0 if link.cost.wired else apart, age)
        # Of several links, the neighbour may be using and rating another.
        theirs = None if neighbor.spares or link.cost.wired else neighbor.ratings.get(ctx.address)
        link.cost.settle(ctx.now, clean, estimated, theirs)
        if neighbors.shunned(neighbor) != neighbor.reason:
            neighbors.report_link(neighbor)

    def rate_spare(self, link: Link) -> None:
        """Only its own hellos tell of a spare link, so it is taken to be as good both ways."""
        if self._ctx.settings.link_quality:
            clean = self._neighbors.least_cost(link)
            signal = link.signal.level if link.signal else None
            estimated = estimate(clean, link.inbound.value**2, signal, 0.0, math.inf)
            link.cost.settle(self._ctx.now, clean, estimated, None)


def _may_be_at_the_edge(neighbor: Neighbor) -> bool:
    """A newcomer is, until a full-sized probe has come back at the top rate. If its probes cannot
    be timed, any answer will do."""
    if not (neighbor.newcomer and neighbor.presence):
        return False
    cost = neighbor.link.cost
    return cost.airtime != CLEAN_HOP if neighbor.presence.echoes else cost.tested < neighbor.since
