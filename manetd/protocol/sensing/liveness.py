"""Fast detection of a dead link, paid for only by links that carry traffic.

A busy link must show a sign of life every so often: the more packets, the more often. Any message
from the neighbour is such a sign, and so is overhearing it forward our packets. Failing those, a
round of unicast probes begins. It ends with an answer, or with two verdicts in turn:

- `LinkDoubted`, after more misses than the link's loss explains. The neighbour is *suspect*.
  Repairs begin, but the link stays in use, so a false alarm costs a few messages and no packet.
- `LinkFailed`, after twice as many and one more. The neighbour is blacklisted (*barred*), its
  routes are withdrawn, and packets wait for the repair.

A radio that gives TX status needs no routine probes: there, a failed frame starts the round.
"""

from dataclasses import dataclass, field

from manetd.protocol.base.context import Context
from manetd.protocol.base.events import TRAFFIC_INTERVAL, TransmitFailed
from manetd.protocol.base.limits import TokenBucket
from manetd.protocol.base.timers import Timer
from manetd.protocol.sensing.link_verdicts import (
    LinkAnswered,
    LinkDoubted,
    LinkFailed,
    LinkRecovered,
    LinkReopened,
    PacketUndelivered,
)
from manetd.protocol.tables.neighbor_table import Neighbor, NeighborLost, NeighborTable
from manetd.wire.address import Address
from manetd.wire.messages import Probe, ProbeAck

PACKETS_PER_PROBE = 2
OVERHEARD_PATIENCE = 2 / 3
"""The share of the usual wait after which a node probes a next hop that it had been overhearing.
Forwarded packets are overheard right up to a break, while the last answer to a probe is half an
interval old on average. So with an equal wait, overhearing would notice a break later."""
ONE_WAY_TRUST = 1.0
"""Seconds for which hearing a neighbour stands in for proof that it hears us."""
_BAR_TIME = (2.0, 64.0)
"""Seconds on the blacklist, at first and at most. An answered probe ends that sooner."""
_FAILED_PROBES, _FAILED_PROBES_FADING = (2, 6), (1, 2)
"""Failed probes that make a link suspect, and that blacklist it, on a radio with TX status."""
_POOR_RETRY = (1.0, 16.0)
"""Seconds between tries to get traffic off a poor link: at first, and at most."""


@dataclass(slots=True)
class Watch:
    neighbor: Neighbor
    confirmed: float
    """When the neighbour was last known to have heard us."""
    carried: float
    """When the link last carried data."""
    answered: float = float("-inf")
    interval: float = 0.0
    probes: dict[int, float] = field(default_factory=dict)
    """The round under way: when each probe was sent."""
    bar_time: float = _BAR_TIME[0]
    retries: TokenBucket = field(default_factory=lambda: TokenBucket(20, 100))
    """Bounds the frames that fail although probes get through, as large ones may."""
    move_after: float = 0.0
    move_gap: float = _POOR_RETRY[0]
    timer: Timer = field(default_factory=Timer)


@dataclass(eq=False)
class Liveness:
    _ctx: Context
    _neighbors: NeighborTable

    def __post_init__(self) -> None:
        self._watches: dict[Address, Watch] = {}

    def on_carried(self, next_hop: Address, packets: int) -> None:
        """The kernel has sent so many data packets over this link since its last report."""
        ctx, settings = self._ctx, self._ctx.settings
        neighbor = self._neighbors.get(next_hop)
        if neighbor is None or neighbor.presence is None:
            return
        watch = self._watch(neighbor)
        elapsed = max(ctx.now - watch.carried, TRAFFIC_INTERVAL)
        watch.interval = max(settings.probe_interval, PACKETS_PER_PROBE * elapsed / packets)
        watch.carried = ctx.now
        if settings.fast_detection and not ctx.radio.feedback and not watch.probes:
            self._probe_when_due(watch)
        link = neighbor.link
        if settings.link_quality and (link.poor or link.fading) and ctx.now >= watch.move_after:
            watch.move_after = ctx.now + watch.move_gap
            watch.move_gap = min(2 * watch.move_gap, _POOR_RETRY[1])
            ctx.notify(LinkDoubted(next_hop, "fading" if link.fading else "poor_link"))

    def on_overheard(self, neighbor: Address, *, forwarding: bool) -> None:
        """A neighbour that is forwarding a packet of ours both hears and is heard."""
        watch = self._watches.get(neighbor)
        if watch and not watch.probes:
            if forwarding:
                watch.confirmed = self._ctx.now
            if watch.timer.pending:  # Put it off now, and the node need not wake to do so.
                self._probe_when_due(watch)

    def on_transmit_failed(self, event: TransmitFailed) -> None:
        ctx = self._ctx
        neighbor = self._neighbors.get(event.neighbor)
        can_probe = neighbor and neighbor.presence and ctx.settings.fast_detection
        if neighbor and not can_probe:
            self._neighbors.remove(neighbor, "feedback")  # RFC 3561 6.10
        if event.packet:
            ctx.notify(PacketUndelivered(event.neighbor, event.packet))
        if neighbor and can_probe and ctx.now >= neighbor.barred_until:
            self._note_failure(self._watch(neighbor), of_data=event.packet is not None)

    def on_unacknowledged(self, neighbor: Neighbor) -> None:
        """An RREP went unacknowledged every time: probe, or else blacklist (RFC 3561 6.8)."""
        ctx = self._ctx
        if ctx.settings.fast_detection and neighbor.presence:
            self.check(neighbor)
        else:
            self._neighbors.bar(neighbor, ctx.settings.path_discovery_time)
            ctx.notify(LinkFailed(neighbor.address, "one_way"))

    def check(self, neighbor: Neighbor) -> None:
        """Begin a round of probes now, unless one is under way."""
        if self._ctx.settings.fast_detection and neighbor.presence:
            watch = self._watch(neighbor)
            if not watch.probes:
                self._probe(watch)

    def on_probe(self, probe: Probe, neighbor: Neighbor) -> None:
        self._ctx.send(neighbor.address, ProbeAck(probe.id))
        if not self._neighbors.usable(neighbor.address):
            self.check(neighbor)  # It wants the link, which may have mended.

    def on_ack(self, ack: ProbeAck, neighbor: Neighbor) -> None:
        ctx = self._ctx
        watch = self._watches.get(neighbor.address)
        if watch is None or ack.id not in watch.probes:
            return
        link, was_poor = neighbor.link, neighbor.link.poor
        link.round_trip.add(ctx.now - watch.probes[ack.id])
        if not ctx.radio.feedback:  # There, probes follow failures, and are no fair sample.
            link.note_probes(list(watch.probes).index(ack.id), ctx.now)
        if link.poor != was_poor:
            self._neighbors.report_link(neighbor)
        watch.probes.clear()
        watch.confirmed = watch.answered = ctx.now
        watch.bar_time = _BAR_TIME[0]
        if not self._neighbors.usable(neighbor.address):
            ctx.notify(LinkReopened(neighbor.address))
        doubted = neighbor.suspect or ctx.now < neighbor.barred_until
        self._neighbors.confirm(neighbor)
        if doubted:
            ctx.notify(LinkRecovered(neighbor.address))
        ctx.notify(LinkAnswered(neighbor.address))
        self._probe_when_due(watch)

    def on_neighbor_lost(self, lost: NeighborLost) -> None:
        self.forget(lost.address)
        self._ctx.notify(LinkFailed(lost.address, lost.reason))

    def forget(self, address: Address) -> None:
        if watch := self._watches.pop(address, None):
            watch.timer.cancel()

    def _watch(self, neighbor: Neighbor) -> Watch:
        if neighbor.address not in self._watches:
            never = float("-inf")
            self._watches[neighbor.address] = Watch(neighbor, never, self._ctx.now)
        return self._watches[neighbor.address]

    def _note_failure(self, watch: Watch, of_data: bool) -> None:
        """Frames fail in bursts on a congested link, and each repair adds to the congestion. So
        only failed probes count, spaced ever wider; salvage makes that patience cost no packet."""
        ctx, neighbor = self._ctx, watch.neighbor
        if not watch.retries.take(ctx.now):
            self._bar(watch, "feedback")
        elif not watch.probes:
            self._probe(watch)
        elif not of_data:
            watch.timer.cancel()
            self._on_miss(watch, "feedback")
        if neighbor.link.fading and watch.probes:  # This failure was foreseen.
            self._suspect(watch, "feedback")

    def _probe_when_due(self, watch: Watch) -> None:
        ctx = self._ctx
        watch.timer.cancel()
        round_trip = watch.neighbor.link.round_trip
        # One late answer slows every verdict, until further answers have put it right.
        slow = round_trip.limit > 2 * ctx.settings.probe_timeout
        if ctx.radio.feedback:
            return
        if slow and round_trip.young:
            due = watch.answered + ctx.settings.probe_timeout
            watch.timer = ctx.timers.at(max(due, ctx.now), lambda: self._probe(watch))
            return
        if not watch.interval:
            return
        alive = max(watch.confirmed, min(watch.neighbor.heard, watch.confirmed + ONE_WAY_TRUST))
        patience = OVERHEARD_PATIENCE if watch.confirmed > watch.answered else 1
        due = watch.answered + watch.interval if slow else alive + patience * watch.interval
        # Traffic is reported late, so a link counts as busy a little beyond its last report.
        if max(due, ctx.now) > watch.carried + 2 * TRAFFIC_INTERVAL:
            return
        if due <= ctx.now:
            self._probe(watch)
        else:
            watch.timer = ctx.timers.at(due, lambda: self._probe_when_due(watch))

    def _probe(self, watch: Watch) -> None:
        ctx, neighbor = self._ctx, watch.neighbor
        probe = Probe(ctx.next_id())
        watch.probes[probe.id] = ctx.now
        ctx.send(neighbor.address, probe)
        wait = max(ctx.settings.probe_timeout, neighbor.link.round_trip.limit)
        if ctx.radio.feedback:  # The radio will say if it was lost, so this is only a backstop.
            wait *= 8
        elif neighbor.suspect:  # Leave a neighbour that is merely slow the time to answer.
            wait *= 2
        watch.timer.cancel()
        watch.timer = ctx.after(wait, lambda: self._on_miss(watch, "probe"))

    def _on_miss(self, watch: Watch, trigger: str) -> None:
        ctx, neighbor, misses = self._ctx, watch.neighbor, len(watch.probes)
        if not ctx.radio.feedback:
            suspect_at = neighbor.link.misses_to_suspect
            bar_at = 2 * suspect_at + 1
        else:
            suspect_at, bar_at = _FAILED_PROBES_FADING if neighbor.link.fading else _FAILED_PROBES
        if not self._neighbors.usable(neighbor.address) and misses >= 2:
            watch.probes.clear()
            return
        if misses >= bar_at:
            self._bar(watch, trigger)
            return
        if misses >= suspect_at:
            self._suspect(watch, trigger)
        if trigger == "feedback":
            pause = ctx.settings.probe_timeout * 2 ** (misses - 2)
            watch.timer = ctx.after(pause, lambda: self._probe(watch))
        else:
            self._probe(watch)

    def _suspect(self, watch: Watch, trigger: str) -> None:
        if not watch.neighbor.suspect:
            watch.neighbor.suspect = True
            self._neighbors.report_link(watch.neighbor)
            self._ctx.notify(LinkDoubted(watch.neighbor.address, trigger))

    def _bar(self, watch: Watch, trigger: str) -> None:
        watch.timer.cancel()
        watch.probes.clear()
        watch.interval = 0.0
        self._neighbors.bar(watch.neighbor, watch.bar_time)
        watch.bar_time = min(2 * watch.bar_time, _BAR_TIME[1])
        self._ctx.notify(LinkFailed(watch.neighbor.address, trigger))
