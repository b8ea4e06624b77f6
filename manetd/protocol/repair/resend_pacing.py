"""Sending a recovery's missing packets again, oldest first, no faster than the path can take."""

from collections.abc import Callable
from dataclasses import dataclass

from manetd.protocol.base.actions import Forward
from manetd.protocol.base.context import Context
from manetd.protocol.base.limits import TokenBucket
from manetd.protocol.repair.recovery import Recovery
from manetd.protocol.tables.route_table import RouteTable

CATCH_UP = 3
"""Packets may go this many times faster than they first did, even on a path that seems slower."""
_TICK = 0.004
"""Seconds. Packets that are due closer together go in batches."""


@dataclass(eq=False)
class ResendPacer:
    _ctx: Context
    _routes: RouteTable

    def __post_init__(self) -> None:
        rate = self._ctx.settings.resend_rate
        self._allowance = TokenBucket(rate, max(rate * _TICK, 1.0))

    def drain(self, recovery: Recovery, done: Callable[[], None]) -> None:
        """Work through the backlog, which may grow meanwhile, and call `done` when it is empty."""
        if recovery.pacer.pending:
            return
        ctx, route, backlog = self._ctx, recovery.route, recovery.backlog
        # A route's cost is the airtime of one full packet along it, in microseconds.
        rate = max(1e6 / self._routes.cost(route), CATCH_UP * recovery.rate)
        batch = max(round(rate * _TICK), 1)
        while backlog and backlog[-1].time < ctx.now - ctx.settings.copy_age:
            backlog.pop()
            recovery.unrecovered += 1
        for _ in range(min(batch, len(backlog))):
            if not self._allowance.take(ctx.now):
                break
            ctx.act(Forward(backlog.pop().packet, route.next_hop))
            ctx.counters["resent"] += 1
            recovery.resent += 1
        if backlog:
            recovery.pacer = ctx.after(batch / rate, lambda: self.drain(recovery, done))
        else:
            done()
