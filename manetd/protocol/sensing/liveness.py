"""Fast detection of a link or a relay that has stopped delivering data.

When a busy link is due for a sign of life (`probe_schedule`), a round of small probes begins. It
ends with an answer, or with two verdicts in turn:

- `LinkDoubted`, after more misses than the link's loss explains. The neighbour is *suspect*.
  Repairs begin, but the link stays in use, so a false alarm costs a few messages and no packet.
- `LinkFailed`, after twice as many and one more. The neighbour is blacklisted (*barred*), its
  routes are withdrawn, and packets wait for the repair.

Once a round of echoes is in doubt, the neighbour's daemon is asked as well. If that answers while
the echoes stay away, the link works and the verdict is `RelayFailed` instead.

A neighbour with a spare link gets no verdict at first: its traffic takes that link, and a new round
begins there.

On a radio that gives TX status, a failed frame starts the round. An acknowledgement does not show
that the neighbour relays, so a busy link still gets an echo every few seconds.
"""

import math
from dataclasses import dataclass, field

from manetd.protocol.base.actions import ReadTraffic
from manetd.protocol.base.context import Context
from manetd.protocol.base.events import TransmitFailed
from manetd.protocol.base.limits import Backoff, TokenBucket
from manetd.protocol.base.timers import Timer
from manetd.protocol.sensing.link_verdicts import (
    LinkAnswered,
    LinkDoubted,
    LinkFailed,
    LinkRecovered,
    LinkReopened,
    PacketUndelivered,
    RelayFailed,
)
from manetd.protocol.sensing.probe_schedule import ProbeSchedule
from manetd.protocol.sensing.probes import Answer, Probes
from manetd.protocol.tables.neighbor_table import Neighbor, NeighborLost, NeighborTable
from manetd.protocol.tables.spare_links import LinkSwitched
from manetd.wire.address import Address
from manetd.wire.messages import Probe, ProbeAck

_BAR_TIME = (2.0, 64.0)
"""Seconds on the blacklist, at first and at most. An answered probe ends that sooner."""
_FAILED_PROBES, _FAILED_PROBES_FADING = (2, 6), (1, 2)
"""Failed probes that make a link suspect, and that blacklist it, on a radio with TX status."""
_FADING_RETRY = (1.0, 16.0)
"""Seconds between tries to get traffic off a fading link: at first, and at most."""
_DAEMON_ANSWERS = 3
"""So many answered messages, in a round with no echo, show that the neighbour does not relay."""
_RELAY_RETRY = 2.0
"""Seconds between echoes to a neighbour that does not relay, to see whether it does again."""
_RELAY_CHECK = 4.0
"""Seconds between routine echoes on a radio with TX status."""
_LONE_CHECK = 0.75
"""The least seconds between probes of a link that carries only lone packets."""
_THRIFTY_CHECK = 1.1
"""The most seconds of silence that a link is allowed in order to save energy. That is long enough
for hellos to stand in for most probes, and short enough for lost packets to be sent again."""
_TRAFFIC_WAIT = 0.01
"""Seconds allowed for the answer to `ReadTraffic`."""


@dataclass(slots=True)
class Watch:
    neighbor: Neighbor
    schedule: ProbeSchedule
    probes: dict[int, float] = field(default_factory=dict)
    """The round under way: when each probe was sent."""
    messages: dict[int, bool] = field(default_factory=dict)
    """The probe messages sent beside this round's echoes, and whether each was answered."""
    looked_after: float = -math.inf
    """When the neighbour's last data had come, as it stood when the kernel was last asked."""
    lone: bool = False
    """The link carries only lone packets, which can be sent again. It is seldom probed."""
    relay_echo: int | None = None
    relay_tested: float = -math.inf
    bar_time: float = _BAR_TIME[0]
    retries: TokenBucket = field(default_factory=lambda: TokenBucket(20, 100))
    """Bounds the frames that fail although probes get through, as large ones may."""
    timer: Timer = field(default_factory=Timer)


@dataclass(eq=False)
class Liveness:
    _ctx: Context
    _neighbors: NeighborTable
    _probes: Probes

    def __post_init__(self) -> None:
        self._watches: dict[Address, Watch] = {}
        self._moves: Backoff[Address] = Backoff(*_FADING_RETRY, self._ctx.settings.max_neighbors)

    # Signs of traffic and of life.

    def on_carried(self, next_hop: Address, packets: int, *, steady: bool = True) -> None:
        """The kernel has sent so many data packets over this link since its last report.

        `steady` says that some were of a steady flow, and not just lone packets of many.
        """
        ctx, settings = self._ctx, self._ctx.settings
        neighbor = self._neighbors.get(next_hop)
        if neighbor is None or neighbor.presence is None:
            return
        watch = self._watch(neighbor)
        watch.schedule.note_carried(packets, ctx.now)
        watch.lone = not steady and ctx.radio.copies
        if not watch.probes:
            self._probe_when_due(watch)
        if settings.link_quality and neighbor.link.fading and self._moves.take(next_hop, ctx.now):
            ctx.notify(LinkDoubted(next_hop, "fading"))

    def on_received(self, neighbor: Address, when: float) -> None:
        if watch := self._watches.get(neighbor):
            watch.schedule.received = max(watch.schedule.received, when)

    def on_overheard(self, neighbor: Address, *, forwarding: bool) -> None:
        """A neighbour that is forwarding a packet of ours both hears and is heard."""
        watch = self._watches.get(neighbor)
        if watch and not watch.probes:
            if forwarding:
                watch.schedule.confirmed = self._ctx.now
            if watch.timer.pending:  # Put it off now, and the node need not wake to do so.
                self._probe_when_due(watch)

    def on_proof(self, neighbor: Neighbor) -> None:
        """A probe that was sent for another purpose has been answered."""
        watch = self._watch(neighbor)
        if not watch.probes:
            watch.schedule.confirmed = watch.schedule.answered = self._ctx.now
            self._neighbors.confirm(neighbor)
            self._probe_when_due(watch)

    # Reasons to probe.

    def probes_are_dear(self, neighbor: Neighbor) -> bool:
        return self._probes.are_dear(neighbor)

    def on_transmit_failed(self, event: TransmitFailed) -> None:
        ctx = self._ctx
        neighbor = self._neighbors.get(event.neighbor)
        if neighbor and neighbor.interface != event.interface:  # That link has been left already.
            neighbor = None
        can_probe = neighbor and neighbor.presence and ctx.settings.fast_detection
        if neighbor and not (can_probe or self._neighbors.fail_over(neighbor, "feedback")):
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
        elif not self._neighbors.fail_over(neighbor, "one_way"):
            self._neighbors.bar(neighbor, ctx.settings.path_discovery_time)
            ctx.notify(LinkFailed(neighbor.address, "one_way"))

    def check(self, neighbor: Neighbor) -> None:
        """Begin a round of probes now, unless one is under way."""
        if self._ctx.settings.fast_detection and neighbor.presence:
            watch = self._watch(neighbor)
            if not watch.probes:
                self._probe(watch)

    def ask_after(self, neighbor: Neighbor) -> bool:
        """Probe a silent neighbour that is in use: only its daemon may have stopped.

        Returns whether the verdict on it should wait for the probes.
        """
        watch = self._watches.get(neighbor.address)
        if watch and self._is_in_use(watch) and self._probes.echoes(neighbor):
            self.check(neighbor)
            return bool(watch.probes)
        return False

    def check_relay(self, neighbor: Neighbor) -> None:
        """Send an echo now and then to a neighbour that does not relay. It, too, learns by them."""
        ctx, watch = self._ctx, self._watch(neighbor)
        if self._probes.can_echo(neighbor) and ctx.now >= watch.relay_tested + _RELAY_RETRY:
            watch.relay_echo, watch.relay_tested = self._probes.send_echo(neighbor), ctx.now

    # Probes and their answers.

    def on_probe(self, probe: Probe, neighbor: Neighbor) -> None:
        self._ctx.send(neighbor.address, ProbeAck(probe.id))
        if not self._neighbors.usable(neighbor.address):
            self.check(neighbor)  # It wants the link, which may have mended.

    def on_answer(self, answer: Answer) -> None:
        neighbor = answer.neighbor
        watch = self._watches.get(neighbor.address)
        if watch is None:
            return
        if answer.id in watch.probes:
            self._end_round(watch, answer)
        elif answer.id in watch.messages:
            watch.messages[answer.id] = True
        elif answer.id == watch.relay_echo and answer.echo_time is not None:
            neighbor.forwards = True

    def on_neighbor_lost(self, lost: NeighborLost) -> None:
        self.forget(lost.address)
        self._ctx.notify(LinkFailed(lost.address, lost.reason))

    def on_link_switched(self, switched: LinkSwitched) -> None:
        self.forget(switched.neighbor)
        if switched.was_failing:
            self._ctx.notify(LinkReopened(switched.neighbor))
            self._ctx.notify(LinkRecovered(switched.neighbor))
        if neighbor := self._neighbors.get(switched.neighbor):
            self.check(neighbor)

    def forget(self, address: Address) -> None:
        if watch := self._watches.pop(address, None):
            watch.timer.cancel()

    def _watch(self, neighbor: Neighbor) -> Watch:
        if neighbor.address not in self._watches:
            schedule = ProbeSchedule(self._ctx.now, self._ctx.now)
            if self._ctx.radio.feedback:  # The first echo is left to `link_meter`.
                schedule.confirmed = self._ctx.now
            self._watches[neighbor.address] = Watch(neighbor, schedule)
        return self._watches[neighbor.address]

    def _is_in_use(self, watch: Watch) -> bool:
        recent = self._ctx.now < watch.schedule.carried + self._ctx.settings.active_route_timeout
        return recent and watch.schedule.spacing > 0

    def _end_round(self, watch: Watch, answer: Answer) -> None:
        ctx, neighbor, link = self._ctx, watch.neighbor, watch.neighbor.link
        was_poor = link.poor
        self._probes.note_small(answer, watch.probes[answer.id])
        if not ctx.radio.feedback:  # There, probes follow failures, and are no fair sample.
            link.note_probes(list(watch.probes).index(answer.id), ctx.now)
        if link.poor != was_poor:
            self._neighbors.report_link(neighbor)
        watch.probes.clear()
        watch.messages.clear()
        watch.schedule.confirmed = watch.schedule.answered = ctx.now
        watch.bar_time = _BAR_TIME[0]
        if not self._neighbors.usable(neighbor.address):
            ctx.notify(LinkReopened(neighbor.address))
        doubted = neighbor.suspect or ctx.now < neighbor.barred_until
        self._neighbors.confirm(neighbor)
        if doubted:
            ctx.notify(LinkRecovered(neighbor.address))
        ctx.notify(LinkAnswered(neighbor.address))
        self._probe_when_due(watch)

    def _note_failure(self, watch: Watch, of_data: bool) -> None:
        """Frames fail in bursts on a congested link, and each repair adds to the congestion. So
        only failed probes count, spaced ever wider; salvage makes that patience cost no packet."""
        ctx, neighbor = self._ctx, watch.neighbor
        if not watch.retries.take(ctx.now):
            self._bar(watch, "feedback")
        elif not watch.probes:
            collided = neighbor.link.signal is not None and not neighbor.link.fading
            neighbor.link.cost.note_frames(0, of_data, ctx.now, collided=collided)
            self._probe(watch)
        elif not of_data and ctx.radio.feedback:  # A station's counters name no probe.
            watch.timer.cancel()
            self._on_miss(watch, "feedback")
        if neighbor.link.fading and watch.probes:  # This failure was foreseen.
            self._suspect(watch, "feedback")

    def _probe_when_due(self, watch: Watch) -> None:
        ctx, neighbor, schedule = self._ctx, watch.neighbor, watch.schedule
        watch.timer.cancel()
        echoes, round_trip = self._probes.echoes(neighbor), neighbor.link.round_trip
        if (ctx.radio.feedback and not echoes) or not ctx.settings.fast_detection:
            return
        shortest = max(ctx.settings.probe_interval, _RELAY_CHECK * ctx.radio.feedback)
        shortest = max(shortest, _LONE_CHECK * watch.lone)
        affordable = self._probes.affordable_gap(neighbor, 1 / (schedule.spacing or math.inf))
        shortest = max(shortest, min(affordable, _THRIFTY_CHECK))
        due = schedule.due(neighbor, shortest, ctx.now, echoes=echoes)
        # A daemon's first answers can be late, which slows every verdict until more have come.
        if not echoes and round_trip.young and round_trip.limit > 2 * ctx.settings.probe_timeout:
            due = schedule.answered + ctx.settings.probe_timeout
        if due is None and ctx.radio.copies:
            due = schedule.last_word
        if due is None:
            return
        if due <= ctx.now and self._data_may_have_come(watch):
            watch.looked_after, due = schedule.received, ctx.now + _TRAFFIC_WAIT
            ctx.act(ReadTraffic())
        if due <= ctx.now:
            self._probe(watch)
        else:
            watch.timer = ctx.timers.at(due, lambda: self._probe_when_due(watch))

    def _data_may_have_come(self, watch: Watch) -> bool:
        """Whether the kernel's counters could spare a probe, at no cost in airtime."""
        ctx, schedule = self._ctx, watch.schedule
        flowing = schedule.received > max(watch.looked_after, ctx.now - schedule.trust)
        return ctx.radio.echoes and flowing and ctx.now < schedule.confirmed + schedule.trust

    def _probe(self, watch: Watch, *, ask_daemon: bool = False) -> None:
        ctx, neighbor = self._ctx, watch.neighbor
        # A blacklisted link may have mended although its far end returns no echoes.
        second_try = watch.probes and not self._neighbors.usable(neighbor.address)
        send = self._probes.send_message if second_try else self._probes.send
        watch.probes[send(neighbor)] = ctx.now
        if ask_daemon and self._probes.echoes(neighbor) and self._daemon_may_answer(watch):
            watch.messages[self._probes.send_message(neighbor)] = False
        wait = self._probes.patience(neighbor)
        if ctx.radio.feedback:  # The radio will say if it was lost, so this is only a backstop.
            wait *= 8
        elif neighbor.suspect:  # Leave a neighbour that is merely slow the time to answer.
            wait *= 2
        watch.timer.cancel()
        watch.timer = ctx.after(wait, lambda: self._on_miss(watch, "probe"))

    def _daemon_may_answer(self, watch: Watch) -> bool:
        return len(watch.messages) < _DAEMON_ANSWERS or any(watch.messages.values())

    # Verdicts.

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
        if misses >= bar_at and sum(watch.messages.values()) >= _DAEMON_ANSWERS:
            self._stop_relaying(watch)
            return
        if misses >= bar_at:
            self._bar(watch, trigger)
            return
        if misses >= suspect_at:
            self._suspect(watch, trigger)
        if trigger == "feedback":  # The link lost it, so a message would only fail as slowly.
            pause = ctx.settings.probe_timeout * 2 ** (misses - 2)
            watch.timer = ctx.after(pause, lambda: self._probe(watch))
        else:
            self._probe(watch, ask_daemon=neighbor.suspect)

    def _suspect(self, watch: Watch, trigger: str) -> None:
        if not (watch.neighbor.suspect or self._neighbors.fail_over(watch.neighbor, trigger)):
            watch.neighbor.suspect = True
            self._neighbors.report_link(watch.neighbor)
            self._ctx.notify(LinkDoubted(watch.neighbor.address, trigger))

    def _stop_relaying(self, watch: Watch) -> None:
        ctx, neighbor = self._ctx, watch.neighbor
        watch.probes.clear()
        watch.messages.clear()
        neighbor.forwards = False
        self._neighbors.confirm(neighbor)
        ctx.notify(RelayFailed(neighbor.address))
        ctx.notify(LinkRecovered(neighbor.address))

    def _bar(self, watch: Watch, trigger: str) -> None:
        watch.timer.cancel()
        watch.probes.clear()
        watch.messages.clear()
        watch.schedule.spacing = 0.0
        if self._neighbors.fail_over(watch.neighbor, trigger):
            return
        self._neighbors.bar(watch.neighbor, watch.bar_time)
        watch.bar_time = min(2 * watch.bar_time, _BAR_TIME[1])
        self._ctx.notify(LinkFailed(watch.neighbor.address, trigger))
