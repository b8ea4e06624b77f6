"""The two kinds of probe, and how long to wait for one.

An *echo* is forwarded back by the neighbour's kernel, as data would be. So it is answered while
the neighbour's daemon stalls, and not when its firewall drops what it should relay. A `probe`
*message* is answered by the daemon. It serves for a neighbour that returns no echoes.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from manetd.protocol.base.actions import SendEcho
from manetd.protocol.base.context import Context
from manetd.protocol.tables.neighbor_table import Neighbor
from manetd.wire.messages import Probe

_HEADERS_AND_TRAILER = 128
"""Bytes of the MTU that a padded message leaves for everything but its padding."""
ENERGY_SHARE = 0.001
"""The share of a node's power that the probes of one link may take, where its costs are known."""
DEAR_PATIENCE = 0.1
"""Seconds. Where probes are dear, so is a false alarm, and a probe may sit out a few collisions."""
_PEAK_MEMORY = 2.0
"""Seconds over which the slowest recent echo is forgotten."""
_BEHIND_A_BURST = 30
"""Until echoes have met a new heavy flow, they may take so many times their usual round trip."""
_JAMMED, _LONGEST_FLOOR = 0.15, 0.05
"""Seconds for the round trip of a small echo."""


class Answer(NamedTuple):
    """A probe of either kind has been answered."""

    neighbor: Neighbor
    id: int
    echo_time: float | None = None
    """The round trip of an echo, by the kernel's clock. None for a message."""


@dataclass(eq=False)
class Probes:
    _ctx: Context

    def __post_init__(self) -> None:
        self.floor = math.inf
        """The quickest round trip of any echo so far."""
        self._peak, self._peak_at = 0.0, 0.0

    def can_echo(self, neighbor: Neighbor) -> bool:
        presence = neighbor.presence
        return self._ctx.radio.echoes and presence is not None and presence.echoes

    def echoes(self, neighbor: Neighbor) -> bool:
        """Whether `send` uses an echo for this neighbour."""
        return neighbor.relays and self.can_echo(neighbor)

    def send(self, neighbor: Neighbor, *, large: bool = False, by: int | None = None) -> int:
        """Send the best kind of probe that the neighbour answers, and return its identifier.

        It tests the link in use, unless `by` names the interface of a spare one.
        """
        send = self.send_echo if self.echoes(neighbor) else self.send_message
        return send(neighbor, large=large, by=by)

    def send_echo(self, neighbor: Neighbor, *, large: bool = False, by: int | None = None) -> int:
        ctx = self._ctx
        id_ = ctx.next_id()
        ctx.counters["sent.echo"] += 1
        ctx.act(SendEcho(neighbor.address, id_, ctx.radio.mtu * large, by))
        return id_

    def send_message(
        self, neighbor: Neighbor, *, large: bool = False, by: int | None = None
    ) -> int:
        ctx = self._ctx
        id_ = ctx.next_id()
        padding = max(ctx.radio.mtu - _HEADERS_AND_TRAILER, 0) * large
        ctx.send(neighbor.address, Probe(id_, padding), interface=by)
        return id_

    def note_small(self, answer: Answer, sent: float) -> None:
        """Learn from the round trip of a small probe."""
        link, echo_time = answer.neighbor.link, answer.echo_time
        now = self._ctx.now
        link.round_trip.add(now - sent if echo_time is None else echo_time, now)
        if echo_time is not None:
            link.cost.note_small_echo(echo_time)
            self.floor = min(self.floor, echo_time)
            self._peak, self._peak_at = max(self._congestion, echo_time), now

    def patience(self, neighbor: Neighbor) -> float:
        """Seconds after which a small probe counts as missed.

        The channel is shared, so an echo that was slow on one link warns of delay on all. And a
        node that is behind sends its probes late, and sees the answers late.
        """
        usual, cost = neighbor.link.round_trip.limit_at(self._ctx.now), neighbor.link.cost
        if cost.load.starting and cost.quickest < math.inf:
            usual = max(usual, _BEHIND_A_BURST * cost.quickest)
        if self.are_dear(neighbor):
            usual = max(usual, DEAR_PATIENCE)
        ctx = self._ctx
        return max(ctx.settings.probe_timeout, usual, 2 * self._congestion, 4 * ctx.lag)

    def affordable_gap(self, neighbor: Neighbor, rate: float) -> float:
        """The least seconds between small probes that the batteries at both ends can afford, with
        so many data packets a second. Each of those costs at least what a probe does."""
        ctx, theirs = self._ctx, neighbor.presence.rest_frames if neighbor.presence else None
        known = [frames for frames in (ctx.radio.rest_frames, theirs) if frames is not None]
        if not (known and ctx.settings.thrift):
            return 0.0
        return 1 / (ENERGY_SHARE * max(min(known) + rate, 1.0))

    def are_dear(self, neighbor: Neighbor) -> bool:
        return self.affordable_gap(neighbor, 0.0) > self._ctx.settings.probe_interval

    @property
    def can_time(self) -> bool:
        """False where even the quickest echo is so slow that airtime is lost in the delay."""
        return not _LONGEST_FLOOR < self.floor < math.inf

    @property
    def jammed(self) -> bool:
        """The channel is so full that a probe would measure only that, and add to it."""
        return self._congestion > _JAMMED

    @property
    def _congestion(self) -> float:
        return self._peak * math.exp((self._peak_at - self._ctx.now) / _PEAK_MEMORY)
