"""The recovery of one destination's packets after one break: what is known, and what is left to do.

It goes in rounds. The first asks about the packets from shortly before the break. Others follow
for the packets sent since, while the path is congested or they find losses: a radio that is still
retrying frames for a dead neighbour loses some of the new ones too.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

from manetd.protocol.base.events import Copy
from manetd.protocol.base.timers import Timer
from manetd.protocol.repair.questions import Question, Verdict
from manetd.protocol.tables.route_table import Route
from manetd.wire.address import Address
from manetd.wire.messages import MAX_GUARD, Inquiry
from manetd.wire.packet_tags import Tag, is_segment

MAX_COPIES = 8192
"""The most packets in one round. The oldest are left out."""
MAX_ROUNDS = 10
SETTLE = 0.15
"""Seconds for which a packet on a path that works is taken to be still on its way."""
AFTERMATH = 1.5
"""Seconds for which rounds go on after a path was found congested, even if they find no loss."""
_FAST_FLOW = 1000
"""Packets a second. A path that carries more is not slow: a late pilot shows that a daemon is short
of CPU time, which more rounds would only make worse."""
_IDENTIFIERS = 16_384
"""A quarter of all IP identifiers. A guard must end long before a flow has used them all."""


@dataclass(slots=True)
class Break:
    """What a node knew of a route when it stopped trusting it."""

    next_hop: Address
    witness: Address
    """The node at which the route ended."""
    since: float
    """Packets that were sent after this are in doubt."""
    silent_since: float
    """Those sent after this are probably lost."""
    rate: float
    """Packets a second, roughly."""
    jammed: bool = False
    """This node's own radio has been sending into the dead link."""


@dataclass(slots=True, eq=False)
class Recovery:
    route: Route
    cause: Break
    urgent: bool
    """The old path is dead. Otherwise it still works, and one round is all that it is worth."""
    since: float
    """The present round covers the packets that were sent from `since` to `until`."""
    watch_until: float
    """Rounds go on until they have covered the packets sent up to this time."""
    until: float = 0.0
    finished: bool = False
    slow: bool = False
    """A pilot of this round has met a queue."""
    round: int = 0
    reading: int | None = None
    """The identifier of the `ReadCopies` that is out."""
    questions: dict[int, Question] = field(default_factory=dict)
    tries: int = 0
    oldest: Copy | None = None
    next_since: float | None = None
    """Where the next round must begin, if one is needed."""
    settled: set[Tag] = field(default_factory=set)
    """These have arrived, or have had their one second chance."""
    salvaged: set[Tag] = field(default_factory=set)
    """Their frames failed, so salvage sees to them."""
    backlog: list[Copy] = field(default_factory=list)
    """To be sent again, newest first."""
    pilot: tuple[int, float] | None = None
    """The identifier of the pilot that is out, and when it left."""
    slow_pilots: int = 0
    credit: int = 0
    """Packets that may go before the next pilot."""
    rate: float = 0.0
    resent: int = 0
    unrecovered: int = 0
    report: dict[str, object] | None = None
    """The fields of a `repair` event that waits for the first round's figures."""
    timer: Timer = field(default_factory=Timer)
    pacer: Timer = field(default_factory=Timer)
    hold: Timer = field(default_factory=Timer)

    @property
    def is_new(self) -> bool:
        return self.round == 1 and self.reading is not None

    @property
    def is_hurried(self) -> bool:
        return self.urgent and self.round == 1

    @property
    def guard(self) -> int:
        return max(1, min(MAX_GUARD, int(_IDENTIFIERS / max(self.rate, 1.0))))

    def inquiry(
        self, id_: int, asker: Address, span: float = 0.0, tags: tuple[Tag, ...] = ()
    ) -> Inquiry:
        """With no tags it is a pilot, which has nothing to guard."""
        ends, guard = (self.route.destination, self.cause.witness), self.guard if tags else 0
        return Inquiry(id_, *ends, span, guard, (asker,), tags)

    def select(self, copies: Sequence[Copy], kept_since: float, now: float) -> list[Copy]:
        """The copies that this round is to ask about.

        TCP mends its own losses once the path works, so only the first urgent round helps it.
        """
        hurried = self.is_hurried
        self.until = now if hurried else now - SETTLE
        if self.until < self.watch_until:
            self._go_on_from(self.until)
        chosen = [
            copy
            for copy in copies
            if copy.time <= self.until
            and (tag := copy.packet.tag) not in self.settled
            and tag not in self.salvaged
            and (hurried or not is_segment(tag))
        ]
        if len(chosen) > MAX_COPIES:
            kept_since, chosen = chosen[-MAX_COPIES - 1].time, chosen[-MAX_COPIES:]
        if hurried:
            gone = min(kept_since, now) - self.cause.silent_since
            self.unrecovered += round(max(gone, 0.0) * self.cause.rate)
        self.since = max(self.since, kept_since)
        if chosen:
            self.oldest = chosen[0]
            self.rate = (len(copies) - 1) / max(copies[-1].time - copies[0].time, 0.1)
        return chosen

    def take(self, question: Question, verdict: Verdict) -> None:
        missing = [copy for copy in verdict.missing if copy.packet.tag not in self.salvaged]
        self.backlog = sorted(self.backlog + missing, key=lambda copy: -copy.time)
        undecided = {copy.packet.tag for copy in verdict.promised + verdict.too_old}
        self.settled |= question.by_tag.keys() - undecided
        if self.is_hurried:
            self.unrecovered += sum(c.time > self.cause.silent_since for c in verdict.too_old)
        if verdict.promised:
            self._go_on_from(self.since)
        if self.round == 1 and any(copy is self.oldest for copy in verdict.missing):
            self._go_on_from(0.0)  # The loss began earlier than was thought.
        elif self.round > 1 and missing:
            self._go_on_from(self.until)

    def leave_to_salvage(self, tag: Tag) -> bool:
        """Whether a packet that is about to be forwarded should be. If so, its copy will not."""
        if not tag or tag in self.salvaged:
            return True
        if tag not in self.settled:
            self.salvaged.add(tag)
            return True
        waiting = next((n for n, copy in enumerate(self.backlog) if copy.packet.tag == tag), None)
        if waiting is not None:
            del self.backlog[waiting]
        return waiting is not None

    def give_up(self) -> None:
        """The open questions will get no answer, and so would any others."""
        if self.is_hurried:  # Of other packets, nothing suggests that they are lost.
            doubted = (copy for question in self.questions.values() for copy in question.copies)
            lost = (copy for copy in doubted if copy.time > self.cause.silent_since)
            self.unrecovered += sum(copy.packet.tag not in self.salvaged for copy in lost)
        self.questions, self.next_since, self.slow = {}, None, False

    def abandon(self) -> None:
        """Its route has gone. A later recovery will ask about whatever this one leaves undone."""
        for timer in (self.timer, self.pacer, self.hold):
            timer.cancel()
        self.settled -= {copy.packet.tag for copy in self.backlog}
        self.questions, self.backlog, self.reading, self.pilot = {}, [], None, None

    def plan_next_round(self, now: float) -> bool:
        """False if none is needed."""
        if self.slow and self.rate < _FAST_FLOW:
            self.watch_until, self.slow = now + AFTERMATH, False
            self._go_on_from(self.until)
        if self.next_since is None or self.round == MAX_ROUNDS or not self.urgent:
            self.finished = True
            return False
        self.since, self.next_since = self.next_since, None
        return True

    def _go_on_from(self, since: float) -> None:
        self.next_since = since if self.next_since is None else min(self.next_since, since)
