"""Sending a recovery's missing packets again, oldest first, when the path can take them.

Each packet gets one second chance, and the moments after a break are the worst time to take it:
a radio may still be retrying frames for the dead neighbour, and a link that was idle starts at a
low bit rate. So packets go in bursts, and before each one a *pilot* tests the path. That is an
inquiry about nothing, which queues behind the data at every hop. If its receipt is quick to come,
the queues are empty. It is not expedited, as newer data is: frames that are sent beside a jam are
often lost to it, and only the newer ones can still be sent again.
"""

from dataclasses import dataclass

from manetd.protocol.aodv.held_packets import HeldPackets
from manetd.protocol.base.actions import Forward
from manetd.protocol.base.context import Context
from manetd.protocol.base.limits import TokenBucket
from manetd.protocol.base.log_events import Drop
from manetd.protocol.repair.recovery import Recovery
from manetd.protocol.repair.repair_notices import RoundEnded
from manetd.protocol.tables.route_table import RouteTable

BURST, SMALLEST_BURST = 0.1, 4
"""A burst is so many seconds' worth of the traffic, and at least so many packets."""
CATCH_UP = 4
"""Within a burst, packets may go so many times faster than they first did."""
CLEAR = 0.1
"""Seconds. A pilot whose round trip is longer has found a queue."""
PILOT_GAP, _MOST_GAPS = 0.12, 3
"""Seconds from a slow or lost pilot to the next. That grows, since each adds to the queues."""
LAST_CALL = 0.8
"""After a break, the share of `copy_age` at which a packet goes whatever the pilots say."""
_TICK = 0.004
"""Seconds. Packets that are due closer together go in batches."""


@dataclass(eq=False)
class ResendPacer:
    _ctx: Context
    _routes: RouteTable
    _held: HeldPackets

    def __post_init__(self) -> None:
        rate = self._ctx.settings.resend_rate
        self._allowance = TokenBucket(rate, max(rate * _TICK, 1.0))

    def send_pilot(self, recovery: Recovery) -> None:
        ctx, route = self._ctx, recovery.route
        id_ = ctx.next_id()
        ctx.send(route.next_hop, recovery.inquiry(id_, ctx.address), as_data=True)
        recovery.pilot, recovery.credit = (id_, ctx.now), 0
        recovery.pacer.cancel()
        wait = PILOT_GAP * min(recovery.slow_pilots + 1, _MOST_GAPS)
        recovery.pacer = ctx.after(wait, lambda: self._on_no_clearance(recovery))

    def on_receipt(self, recovery: Recovery, id_: int) -> None:
        awaited, sent = recovery.pilot or (None, 0.0)
        if id_ == awaited and self._ctx.now - sent <= CLEAR:
            recovery.pacer.cancel()
            recovery.pilot, recovery.credit, recovery.slow_pilots = None, self._burst(recovery), 0
            self.drain(recovery)

    def drain(self, recovery: Recovery) -> None:
        """Work through the backlog, which may grow meanwhile."""
        ctx, backlog = self._ctx, recovery.backlog
        if backlog and recovery.pacer.pending:
            return
        while backlog and backlog[-1].time < ctx.now - ctx.settings.copy_age:
            backlog.pop()
            recovery.unrecovered += 1
        self._drop_late_media(recovery)
        if recovery.urgent and not recovery.credit:
            last_call = ctx.now - LAST_CALL * ctx.settings.copy_age
            recovery.credit = sum(copy.time < last_call for copy in backlog)
        # A route's cost is the airtime of one full packet along it, in microseconds.
        rate = max(1e6 / self._routes.cost(recovery.route), CATCH_UP * recovery.rate)
        batch = max(round(rate * _TICK), 1)
        for _ in range(min(batch, recovery.credit, len(backlog))):
            self._drop_late_media(recovery)
            if not (backlog and self._allowance.take(ctx.now)):
                break
            ctx.act(Forward(backlog.pop().packet, recovery.route.next_hop))
            recovery.resent += 1
            recovery.credit -= 1
        if backlog and recovery.credit:
            recovery.pacer = ctx.after(batch / rate, lambda: self.drain(recovery))
        elif backlog:
            self.send_pilot(recovery)
        elif not recovery.questions:
            recovery.pacer.cancel()
            recovery.pilot, recovery.credit = None, 0
            ctx.notify(RoundEnded(recovery.route.destination))

    def _drop_late_media(self, recovery: Recovery) -> None:
        """Only the packets that are next to go are looked at, as the backlog may be long."""
        backlog, too_late = recovery.backlog, self._held.is_too_late
        while backlog and too_late(backlog[-1].packet, backlog[-1].time):
            backlog.pop()
            recovery.unrecovered += 1
            self._ctx.drop(Drop.TOO_LATE)

    def _on_no_clearance(self, recovery: Recovery) -> None:
        recovery.pilot, recovery.slow = None, True
        recovery.slow_pilots += 1
        self.drain(recovery)

    def _burst(self, recovery: Recovery) -> int:
        return max(round(BURST * recovery.rate), SMALLEST_BURST)
