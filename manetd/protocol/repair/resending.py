"""Sending again what a break has lost.

When this node turns a route's traffic, it begins a *recovery*. It reads its copies of the packets
that it sent lately, asks the destination about them, and sends the missing ones along the new
route. If the old path is dead, newer packets wait for that, so that all arrive in order, but never
for over `HOLD`.

    break_notes        which turns call for a recovery, and from when packets are in doubt
    recovery           the state of one
    recovery_rounds    reading, asking and asking again
    questions          what a receipt proves
    inquiries          the messages, at relays and at the destination
    resend_pacing      when the missing packets go

Salvage is the short cut of the same job: a packet whose frame failed needs no inquiry. Both go
through `Recovery.leave_to_salvage`, so that neither sends what the other has, and a failed frame
that waits for the receipt is dropped if only its acknowledgement was lost.
"""

from dataclasses import dataclass
from functools import partial

from manetd.protocol.aodv.forwarding import Forwarding
from manetd.protocol.aodv.held_packets import PacketWaited
from manetd.protocol.aodv.kernel_sync import KernelSync
from manetd.protocol.aodv.route_discovery import TurnContested
from manetd.protocol.base.actions import Expedite
from manetd.protocol.base.context import Context
from manetd.protocol.repair.break_notes import BreakNotes
from manetd.protocol.repair.inquiries import Inquiries
from manetd.protocol.repair.recovery import Break, Recovery
from manetd.protocol.repair.recovery_rounds import Rounds
from manetd.protocol.repair.repair_notices import RoundEnded
from manetd.protocol.sensing.link_verdicts import PacketUndelivered
from manetd.protocol.sensing.traffic_accounting import SentIntoBreak
from manetd.protocol.tables.network_table import Networks
from manetd.protocol.tables.route_table import Route, RouteInstalled, RouteWithdrawn
from manetd.wire.address import Address
from manetd.wire.messages import Path

HOLD = 0.18
"""Seconds. That leaves a late timer room within 0.2."""
_HELD_SHARE = 0.75
"""Of `queue_packets`. Newer packets are let go before their queue can overflow."""
JAM = 0.6
"""Seconds for which a radio may go on retrying the frames that it had queued for a dead link."""
ROUND_GAP = 0.35
TURN_SETTLED = 2.0
"""Seconds from the end of a relay's turn until the new links have had their first probes."""


@dataclass(eq=False)
class Resender:
    _ctx: Context
    _networks: Networks
    _forwarding: Forwarding
    _kernel: KernelSync
    _recoveries: dict[Address, Recovery]
    """At most one for each route. It stays for `copy_age` after its last round."""
    _breaks: BreakNotes
    _inquiries: Inquiries
    _rounds: Rounds

    # What begins a recovery, and what cuts one short.

    def on_installed(self, installed: RouteInstalled) -> None:
        """This must run before the kernel gets the route, and before the repair is closed."""
        if found := self._breaks.on_installed(installed):
            self._begin(installed.route, *found)

    def on_withdrawn(self, withdrawn: RouteWithdrawn) -> None:
        self._breaks.on_withdrawn(withdrawn)
        if recovery := self._recoveries.get(withdrawn.route.destination):
            self._cut_short(recovery)
            self._forget_later(recovery)

    def on_link_mended(self, route: Route) -> None:
        """A repair has been called off, but what silenced the link will have cost packets too."""
        if cause := self._breaks.take(route):
            self._begin(route, cause, urgent=False)

    def on_link_replaced(self, route: Route, silent_since: float) -> None:
        """The route keeps its next hop, over a spare link in place of one that has failed."""
        if cause := self._breaks.describe(route.destination, route.path, silent_since):
            self._begin(route, cause, urgent=True)
            self._kernel.pause(route)

    def on_given_up(self, route: Route) -> None:
        """The next packet of a steady flow will ask for a new route. A lone one needs help."""
        if self._breaks.doubts_lone_packets(route) and not self._ctx.leaving:
            self._forwarding.seek_for_copies(route.destination)

    def on_sent_into_break(self, sent: SentIntoBreak) -> None:
        self._breaks.doubt(sent.route, dead=True, jammed=False)
        self.on_given_up(sent.route)

    def on_turn_contested(self, contest: TurnContested) -> None:
        """A move by choice loses nothing itself, but its flood and the new links' first probes can
        collide with the flow. Without TX status, the source asks about that once it is over."""
        ctx = self._ctx
        for route, path in contest.routes:
            self._breaks.expect_move(route)
            if not ctx.radio.feedback and ctx.address in (contest.source, contest.destination):
                ctx.after(TURN_SETTLED, partial(self._ask_after_turn, route, path, ctx.now))

    def _ask_after_turn(self, route: Route, old_path: Path, began: float) -> None:
        recovery = self._recoveries.get(route.destination)
        busy = route.under_repair or (recovery and recovery.urgent and not recovery.finished)
        moved = route.valid and route.path != old_path
        if moved and not busy and (cause := self._breaks.describe(route.destination, route.path)):
            cause.since = began
            self._begin(route, cause, urgent=False)

    def _begin(self, route: Route, cause: Break, urgent: bool) -> None:
        ctx, was_paused, hold = self._ctx, route.paused, urgent
        if earlier := self._recoveries.get(route.destination):
            self._cut_short(earlier)
            cause.since = min(cause.since, earlier.cause.since)  # Its work may be undone.
            urgent |= earlier.urgent and not earlier.finished
        cause.since = max(cause.since, ctx.now - ctx.settings.copy_age)
        recovery = Recovery(route, cause, urgent, cause.since, ctx.now)
        self._recoveries[route.destination] = recovery
        if cause.jammed and hold:
            ctx.act(Expedite(self._breaks.others_than(cause.next_hop), JAM))
        if hold and self._inquiries.can_ask(route) and not was_paused:
            route.paused = True
            recovery.hold = ctx.after(HOLD, lambda: self._let_go(recovery))
        else:
            self._reconcile(recovery)
            if was_paused:  # The packets have waited once already.
                self._kernel.unpause(route)
        self._rounds.begin(recovery)

    def _cut_short(self, recovery: Recovery) -> None:
        recovery.route.paused = False
        recovery.abandon()
        self._report(recovery)

    # What follows a round.

    def on_round_ended(self, ended: RoundEnded) -> None:
        ctx, recovery = self._ctx, self._recoveries[ended.destination]
        self._let_go(recovery)
        self._report(recovery)
        if recovery.plan_next_round(ctx.now):
            recovery.timer = ctx.after(ROUND_GAP, lambda: self._rounds.begin(recovery))
        else:
            self._forget_later(recovery)

    def _forget_later(self, recovery: Recovery) -> None:
        ctx, destination = self._ctx, recovery.route.destination
        recovery.timer = ctx.after(ctx.settings.copy_age, lambda: self._recoveries.pop(destination))

    def report_repair(self, route: Route, fields: dict[str, object]) -> None:
        """Log a `repair` event, once it is known how many packets go again."""
        recovery = self._recoveries.get(route.destination)
        if recovery and recovery.is_new and recovery.report is None:
            recovery.report = fields
        else:
            self._ctx.report("repair", **fields, resent=0, unrecovered=0)

    def _report(self, recovery: Recovery) -> None:
        ctx, destination = self._ctx, recovery.route.destination
        figures = {"resent": recovery.resent, "unrecovered": recovery.unrecovered}
        if recovery.report is not None:
            ctx.report("repair", **recovery.report, **figures)
        elif any(figures.values()):
            ctx.report("resend", destination=self._networks.describe(destination), **figures)
        ctx.counters.update({name: count for name, count in figures.items() if count})
        recovery.report, recovery.resent, recovery.unrecovered = None, 0, 0

    # Newer packets, and failed frames.

    def on_packet_waited(self, packet: PacketWaited) -> None:
        if recovery := self._recoveries.get(packet.destination):
            waiting = self._forwarding.queue.count(packet.destination)
            if not packet.held or waiting >= _HELD_SHARE * self._ctx.settings.queue_packets:
                self._let_go(recovery)

    def on_undelivered(self, undelivered: PacketUndelivered) -> None:
        """A radio goes on reporting frames for the old next hop long after the turn."""
        packet = undelivered.packet
        recovery = self._recoveries.get(packet.destination)
        if recovery and self._ctx.settings.salvage:
            if undelivered.neighbor == recovery.route.next_hop:  # It may be one that went again.
                recovery.salvaged.add(packet.tag)
            elif recovery.route.installed and not recovery.leave_to_salvage(packet.tag):
                return
        self._forwarding.on_undelivered(undelivered)

    def _let_go(self, recovery: Recovery) -> None:
        if recovery.route.paused:
            recovery.hold.cancel()
            self._reconcile(recovery)
            self._kernel.unpause(recovery.route)

    def _reconcile(self, recovery: Recovery) -> None:
        """Of the failed frames that are held, drop those that need not go."""
        queue, destination = self._forwarding.queue, recovery.route.destination
        held = [packet for _, packet in queue.held_for(destination)]
        queue.discard(destination, [p for p in held if not recovery.leave_to_salvage(p.tag)])
