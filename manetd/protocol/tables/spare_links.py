"""The further links to a neighbour that is heard on several interfaces.

A route's next hop is a node, and its label is that node's, whichever link reaches it. So a
neighbour has one link *in use*, which all routes through it take, and may have *spare* ones. A
switch from one to another changes no label and no next hop, and so cannot make a loop.
"""

import math
from dataclasses import dataclass

from manetd.protocol.base.context import Context, Notice
from manetd.protocol.tables.link_quality import Link
from manetd.wire.address import Address
from manetd.wire.captured_frames import LinkAddress

_BAR_TIME = (2.0, 64.0)
"""Seconds for which a link that has failed is not tried again: at first, and at most."""


@dataclass(slots=True)
class SpareLink:
    link_address: LinkAddress | None
    link: Link
    heard: float
    barred_until: float = -math.inf
    probe: int | None = None
    """Its answer will put the link in use."""
    probed: float = -math.inf

    def bar(self, now: float) -> None:
        first, longest = _BAR_TIME
        self.barred_until = now + min(first * 2 ** min(self.link.failures, 8), longest)
        self.link.failures += 1

    def works(self, now: float, timeout: float) -> bool:
        return self.barred_until <= now < self.heard + timeout and not self.link.cost.drops_large


@dataclass(slots=True)
class LinkSwitched(Notice):
    """Another link to this neighbour is now in use."""

    neighbor: Address
    silent_since: float | None
    """If the old link has failed, its last sign of life."""
    was_failing: bool
    """The neighbour was suspect or unusable until now."""


def best_spare(ctx: Context, spares: dict[int, SpareLink], timeout: float) -> int | None:
    """The interface of the cheapest one that may work."""
    costs = {
        interface: (spare.link.cost.value, spare.link.loss)
        for interface, spare in spares.items()
        if ctx.interfaces[interface].up and spare.works(ctx.now, timeout)
    }
    return min(costs, key=costs.__getitem__, default=None)
