"""Sending again what a break has lost.

When this node turns a route's traffic, it reads its copies of the packets that it sent lately, asks
the destination about them (`inquiries`), and sends the missing ones along the new route. If the old
path is dead, newer packets wait for that, so that all arrive in order, but never for over `HOLD`.

Salvage is the short cut of the same job: a packet whose frame failed needs no inquiry. The two
share `Recovery.settled`, so that neither sends what the other has, and a failed frame that waits
for the receipt is dropped if only its acknowledgement was lost.
"""

from dataclasses import dataclass

from manetd.protocol.aodv.forwarding import Forwarding
from manetd.protocol.aodv.held_packets import PacketWaited
from manetd.protocol.aodv.kernel_sync import KernelSync
from manetd.protocol.base.actions import Expedite, ReadCopies
from manetd.protocol.base.context import Context
from manetd.protocol.base.events import Copies
from manetd.protocol.repair.break_notes import BreakNotes
from manetd.protocol.repair.inquiries import Inquiries
from manetd.protocol.repair.questions import Question, divide
from manetd.protocol.repair.recovery import Break, Recovery
from manetd.protocol.repair.repair_notices import BacklogCleared, ReceiptCame
from manetd.protocol.repair.resend_pacing import ResendPacer
from manetd.protocol.sensing.link_verdicts import PacketUndelivered
from manetd.protocol.tables.network_table import Networks
from manetd.protocol.tables.route_table import Route, RouteInstalled, RouteWithdrawn
from manetd.wire.address import Address
from manetd.wire.messages import Inquiry

HOLD = 0.18
"""Seconds. That leaves a late timer room within 0.2."""
_HELD_SHARE = 0.75
"""Of `queue_packets`. Newer packets are let go before their queue can overflow."""
SETTLE = 0.25
"""Seconds for which a packet on a path that works is taken to be still on its way."""
JAM = 0.6
"""Seconds for which a radio may go on retrying the frames that it had queued for a dead link."""
AFTERMATH = 1.5
"""Seconds for which rounds go on after a path was found congested, even if they find no loss."""
ROUND_GAP = 0.35
FIRST_WAIT, TRIES = 0.06, 5
"""An unanswered inquiry is repeated after so many seconds, and then ever twice as many."""
_PER_INQUIRY = 0.01
_SLACK = 1.0
"""Seconds that an inquiry and its receipt may take without the oldest packets going unjudged."""


@dataclass(eq=False)
class Resender:
    _ctx: Context
    _networks: Networks
    _forwarding: Forwarding
    _kernel: KernelSync
    _breaks: BreakNotes
    _inquiries: Inquiries
    _pacer: ResendPacer

    def __post_init__(self) -> None:
        self._recoveries: dict[Address, Recovery] = {}
        """At most one for each route. It stays for `copy_age` after its last round."""

    # What begins a recovery, and what cuts one short.

    def on_installed(self, installed: RouteInstalled) -> None:
        """This must run before the kernel gets the route, and before the repair is closed."""
        if found := self._breaks.on_installed(installed):
            self._begin(installed.route, *found)

    def on_withdrawn(self, withdrawn: RouteWithdrawn) -> None:
        self._breaks.on_withdrawn(withdrawn)
        if recovery := self._recoveries.get(withdrawn.route.destination):
            self._suspend(recovery)

    def on_link_mended(self, route: Route) -> None:
        """A repair has been called off, but what silenced the link will have cost packets too."""
        if not self._is_beginning(route) and (cause := self._breaks.take(route)):
            self._begin(route, cause, urgent=False)

    def report_repair(self, route: Route, fields: dict[str, object]) -> None:
        """Log a `repair` event, once it is known how many packets go again."""
        if self._is_beginning(route):
            self._recoveries[route.destination].report = fields
        else:
            self._ctx.report("repair", **fields, resent=0, unrecovered=0)

    def _is_beginning(self, route: Route) -> bool:
        recovery = self._recoveries.get(route.destination)
        if recovery is None or recovery.report is not None:
            return False
        return recovery.round == 1 and recovery.reading is not None

    def _begin(self, route: Route, cause: Break, urgent: bool) -> None:
        ctx = self._ctx
        if earlier := self._recoveries.get(route.destination):
            self._suspend(earlier)
            earlier.timer.cancel()
            if urgent or earlier.urgent:  # What that one sent again may have been lost again.
                cause.since = min(cause.since, earlier.cause.since)
        cause.since = max(cause.since, ctx.now - ctx.settings.copy_age)
        recovery = self._recoveries[route.destination] = Recovery(
            route, cause, urgent, cause.since, ctx.now
        )
        if urgent:
            ctx.act(Expedite(self._breaks.others_than(cause.next_hop), JAM))
        if urgent and self._inquiries.can_ask(route):
            route.paused = True
            recovery.hold = ctx.after(HOLD, lambda: self._let_go(recovery))
        else:
            self._reconcile(recovery)
        self._read(recovery)

    def _suspend(self, recovery: Recovery) -> None:
        """Its route has gone. It is kept for the next recovery to build on."""
        for timer in (recovery.timer, recovery.pacer, recovery.hold):
            timer.cancel()
        recovery.route.paused, recovery.reading, recovery.next_since = False, None, None
        recovery.settled.difference_update(copy.packet.tag for copy in recovery.backlog)
        recovery.questions, recovery.backlog, recovery.pilot = {}, [], None
        self._end_round(recovery)

    # A round.

    def _read(self, recovery: Recovery) -> None:
        ctx = self._ctx
        recovery.round += 1
        recovery.until = ctx.now - SETTLE
        recovery.tries, recovery.reading = 0, ctx.next_id()
        ctx.act(ReadCopies(recovery.reading, recovery.route.destination, recovery.since))

    def on_copies(self, event: Copies) -> None:
        recovery = self._recoveries.get(event.destination)
        if recovery is None or recovery.reading != event.id:
            return
        recovery.reading = None
        if recovery.urgent and recovery.round == 1:  # Only now has the old route left the kernel.
            recovery.until = self._ctx.now
        if recovery.until < recovery.watch_until:
            recovery.go_on_from(recovery.until)
        copies = recovery.select(event.copies, event.kept_since)
        for question in divide(copies, recovery.since):
            recovery.questions[self._ctx.next_id()] = question
        if (
            recovery.urgent
            and recovery.round == 1
            and copies
            and self._inquiries.can_ask(recovery.route)
        ):
            self._pacer.send_pilot(recovery)  # It will be needed, and newer packets are waiting.
        self._ask(recovery)

    def _ask(self, recovery: Recovery) -> None:
        ctx, route = self._ctx, recovery.route
        if recovery.tries == TRIES or not self._inquiries.can_ask(route):
            self._give_up(recovery)
        for id_, question in recovery.questions.items():
            ctx.send(route.next_hop, self._inquiry(recovery, id_, question))
        recovery.tries += 1
        self._carry_on(recovery)

    def _inquiry(self, recovery: Recovery, id_: int, question: Question) -> Inquiry:
        ctx, ends = self._ctx, (recovery.route.destination, recovery.cause.witness)
        span = min(question.span(ctx.now, _SLACK), 60.0)
        return Inquiry(id_, *ends, span, recovery.guard, (ctx.address,), tuple(question.by_tag))

    def on_receipt(self, came: ReceiptCame) -> None:
        ctx, receipt = self._ctx, came.receipt
        recovery = self._recoveries.get(receipt.destination)
        if recovery is None or came.neighbor != recovery.route.next_hop:
            return
        question = recovery.questions.get(receipt.id)
        if question is None:
            self._pacer.on_receipt(recovery, receipt.id)
            return
        if len(receipt.counts) == len(question.by_tag):
            del recovery.questions[receipt.id]
            recovery.take(question, question.judge(receipt.counts, ctx.now - receipt.span))
        else:
            self._give_up(recovery)
        self._carry_on(recovery)

    def _give_up(self, recovery: Recovery) -> None:
        for question in recovery.questions.values():
            recovery.give_up(question)
        recovery.questions, recovery.next_since = {}, None

    def _carry_on(self, recovery: Recovery) -> None:
        recovery.timer.cancel()
        if recovery.questions:
            wait = (FIRST_WAIT + _PER_INQUIRY * len(recovery.questions)) * 2 ** (recovery.tries - 1)
            recovery.timer = self._ctx.after(wait, lambda: self._ask(recovery))
        self._pacer.drain(recovery)

    def on_backlog_cleared(self, cleared: BacklogCleared) -> None:
        self._end_round(self._recoveries[cleared.destination])

    def _end_round(self, recovery: Recovery) -> None:
        if recovery.questions:
            return
        ctx, destination = self._ctx, recovery.route.destination
        recovery.pacer.cancel()
        recovery.pilot, recovery.credit = None, 0
        self._let_go(recovery)
        if recovery.urgent and recovery.slow:
            recovery.watch_until, recovery.slow = ctx.now + AFTERMATH, False
            recovery.go_on_from(recovery.until)
        figures = {"resent": recovery.resent, "unrecovered": recovery.unrecovered}
        if recovery.report is not None:
            ctx.report("repair", **recovery.report, **figures)
        elif recovery.resent or recovery.unrecovered:
            ctx.report("resend", destination=self._networks.describe(destination), **figures)
        if recovery.unrecovered:
            ctx.counters["unrecovered"] += recovery.unrecovered
        recovery.report, recovery.resent, recovery.unrecovered = None, 0, 0
        if recovery.next_since is None:
            recovery.timer = ctx.after(ctx.settings.copy_age, lambda: self._forget(destination))
        else:
            recovery.since, recovery.next_since = recovery.next_since, None
            recovery.timer = ctx.after(ROUND_GAP, lambda: self._read(recovery))

    def _forget(self, destination: Address) -> None:
        del self._recoveries[destination]

    # Newer packets, and failed frames.

    def on_packet_waited(self, packet: PacketWaited) -> None:
        recovery = self._recoveries.get(packet.destination)
        limit = _HELD_SHARE * self._ctx.settings.queue_packets
        if recovery and not (
            packet.held and self._forwarding.queue.count(packet.destination) < limit
        ):
            self._let_go(recovery)

    def on_undelivered(self, undelivered: PacketUndelivered) -> None:
        """A radio goes on reporting frames for the old next hop long after the turn."""
        packet = undelivered.packet
        recovery = self._recoveries.get(packet.destination)
        if recovery and recovery.route.installed not in (None, undelivered.neighbor):
            if packet.tag in recovery.settled:
                return
            if packet.tag and self._ctx.settings.salvage:
                recovery.settled.add(packet.tag)
        self._forwarding.on_undelivered(undelivered)

    def _let_go(self, recovery: Recovery) -> None:
        route = recovery.route
        if route.paused:
            recovery.hold.cancel()
            self._reconcile(recovery)
            self._kernel.unpause(route)

    def _reconcile(self, recovery: Recovery) -> None:
        """Of the failed frames that are held, drop the settled ones. Salvage will send the rest."""
        queue, destination = self._forwarding.queue, recovery.route.destination
        queue.take(destination, tags=recovery.settled)
        recovery.settled.update(queue.tags(destination))
