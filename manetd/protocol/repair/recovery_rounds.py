"""One round of a recovery: read the copies, ask about them, and pass what is missing to the pacer.

The pacer posts `RoundEnded` when every question is closed and every missing packet has gone.
"""

from collections.abc import Mapping
from dataclasses import dataclass

from manetd.protocol.base.actions import ReadCopies
from manetd.protocol.base.context import Context
from manetd.protocol.base.events import Copies
from manetd.protocol.repair.inquiries import Inquiries
from manetd.protocol.repair.questions import divide
from manetd.protocol.repair.recovery import Recovery
from manetd.protocol.repair.repair_notices import ReceiptCame
from manetd.protocol.repair.resend_pacing import ResendPacer
from manetd.wire.address import Address

FIRST_WAIT, TRIES = 0.08, 5
"""An unanswered inquiry is repeated after so many seconds, and then after ever twice as many."""
_PER_INQUIRY = 0.01
"""Seconds more for each inquiry that is out."""
_SLACK = 1.0
"""Seconds that an inquiry and its receipt may take without the oldest packets going unjudged."""
_LONGEST_SPAN = 60.0


@dataclass(eq=False)
class Rounds:
    _ctx: Context
    _recoveries: Mapping[Address, Recovery]
    _inquiries: Inquiries
    _pacer: ResendPacer

    def begin(self, recovery: Recovery) -> None:
        ctx = self._ctx
        recovery.round += 1
        recovery.tries, recovery.reading = 0, ctx.next_id()
        ctx.act(ReadCopies(recovery.reading, recovery.route.destination, recovery.since))

    def on_copies(self, event: Copies) -> None:
        ctx, recovery = self._ctx, self._recoveries.get(event.destination)
        if recovery is None or recovery.reading != event.id:
            return
        recovery.reading = None
        copies = recovery.select(event.copies, event.kept_since, ctx.now)
        for question in divide(copies, recovery.since):
            recovery.questions[ctx.next_id()] = question
        if copies and recovery.route.paused:  # Newer packets are waiting, so lose no time.
            self._pacer.send_pilot(recovery)
        self._ask(recovery)

    def on_receipt(self, came: ReceiptCame) -> None:
        receipt, recovery = came.receipt, self._recoveries.get(came.receipt.destination)
        if recovery is None or came.neighbor != recovery.route.next_hop:
            return
        question = recovery.questions.get(receipt.id)
        if question is None:
            self._pacer.on_receipt(recovery, receipt.id)
            return
        if len(receipt.counts) == len(question.by_tag):
            del recovery.questions[receipt.id]
            recovery.take(question, question.judge(receipt.counts, self._ctx.now - receipt.span))
        else:
            recovery.give_up()
        self._carry_on(recovery)

    def _ask(self, recovery: Recovery) -> None:
        ctx, route = self._ctx, recovery.route
        most_tries = TRIES if recovery.urgent else 1
        if recovery.tries == most_tries or not self._inquiries.can_ask(route):
            recovery.give_up()
        for id_, question in recovery.questions.items():
            span, tags = min(question.span(ctx.now, _SLACK), _LONGEST_SPAN), tuple(question.by_tag)
            ctx.send(route.next_hop, recovery.inquiry(id_, ctx.address, span, tags))
        recovery.tries += 1
        self._carry_on(recovery)

    def _carry_on(self, recovery: Recovery) -> None:
        recovery.timer.cancel()
        if out := len(recovery.questions):
            wait = (FIRST_WAIT + _PER_INQUIRY * out) * 2 ** (recovery.tries - 1)
            recovery.timer = self._ctx.after(
                wait if recovery.urgent else _SLACK, lambda: self._ask(recovery)
            )
        self._pacer.drain(recovery)
