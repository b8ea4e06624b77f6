"""Measuring the cost of the links that carry traffic, and of those that a route wants.

Probes go in *batches*: some small ones, then a full-sized one. A busy link gets a short batch for
every so many data packets. An idle link gets none, until a route would like to use it and asks for
a *survey*. A survey's batches are long, so that their small probes show the link's loss, and give
the radio's rate control something to learn from.

A full-sized echo at the lowest rate holds the channel for 25 ms, as long as twenty data frames on
a good link. So on a link that rate control has yet to speed up, it is put off where it can be.
"""

import math
from dataclasses import dataclass, field

from manetd.protocol.base.context import Context, Notice
from manetd.protocol.base.events import TRAFFIC_INTERVAL, StationRate
from manetd.protocol.base.timers import Timer
from manetd.protocol.sensing.link_rating import LinkRating
from manetd.protocol.sensing.liveness import Liveness
from manetd.protocol.sensing.probes import Answer, Probes
from manetd.protocol.tables.link_cost import MEMORY, LargeEcho, airtime_at
from manetd.protocol.tables.neighbor_table import Neighbor, NeighborLost, NeighborTable
from manetd.wire.address import Address
from manetd.wire.messages import Cause, Redirect

PACKETS_PER_BATCH = 100
BUSY_SHARE, BUSY_GAP = 0.001, (4.0, 12.0)
"""After that many packets: the share of the channel's time that batches may take, and the least
and the most seconds between them."""
LIGHT_SHARE, LIGHT_GAP = 0.0003, (4.0, 60.0)
"""The same, for a link that has carried only a few."""
HEAVY_FLOW = 25
"""Packets a second. So much traffic is worth the probes that it takes to time a link."""
QUICK_BATCHES, QUICK_GAP, RETIME = 16, 0.03, 10.0
"""To be timed, a link with a heavy flow gets up to so many batches, so many seconds apart. That
is repeated after so many seconds."""
SURVEY_PROBES, SURVEY_BATCHES, PROBE_GAP = 12, 12, 0.008
SURVEY_TIME = 0.008
"""Seconds of round trips that the small probes of a survey may take, unless it times the link."""
DOUBT_TIME, DOUBTED_BATCHES = 120.0, 5
"""For so many seconds after a link was lossy, or lost a probe in an untimed survey, it passes a
survey only with so many clean batches in a row. Otherwise it would soon pass one by luck."""
LARGE_MISSES = 4
"""So many batches in a row that lose only their large probe show that its size is the cause."""
_FEW_PACKETS = 4
_BATCH_PATIENCE = 8
"""A large probe on a slow link takes this many times the wait for a small one."""
_RATES = (1e5, 1e11)
"""Bits a second. A figure outside this range is a driver's way to say that it has none."""


@dataclass(slots=True)
class LinkSurveyed(Notice):
    """The link that this move of traffic was waiting for costs no more than was asked."""

    move: Redirect


@dataclass(slots=True)
class Survey:
    move: Redirect
    ceiling: int
    timed: bool
    """An estimate of the link's airtime will not do."""
    batches: int = 0
    clean_run: int = 0


@dataclass(slots=True)
class Metering:
    neighbor: Neighbor
    packets: int = 0
    """Data packets since the last batch."""
    began: float = -math.inf
    """When the last batch did."""
    stretch: float = 1.0
    """A random factor on the next gap, or the links of a route would all be probed at once."""
    quick_batches: int = 0
    quick_since: float = -math.inf
    small: dict[int, float] = field(default_factory=dict)
    """The small probes of this batch that are still unanswered, and when each was sent."""
    large: int | None = None
    large_misses: int = 0
    put_off: bool = False
    """The last batch went without its large probe."""
    waiting: bool = False
    """The whole batch has been sent."""
    survey: Survey | None = None
    doubted_until: float = -math.inf
    """Until then a survey needs `DOUBTED_BATCHES` clean batches in a row."""
    timer: Timer = field(default_factory=Timer)
    """Pending while a batch is under way, and between quick ones."""


@dataclass(eq=False)
class LinkMeter:
    _ctx: Context
    _neighbors: NeighborTable
    _rating: LinkRating
    _probes: Probes
    _liveness: Liveness

    def __post_init__(self) -> None:
        self._links: dict[Address, Metering] = {}
        self._crowded_until = -math.inf

    def on_carried(self, next_hop: Address, packets: int, returning: int) -> None:
        """The kernel has sent `packets` over this link, and received `returning` over it."""
        ctx, neighbor = self._ctx, self._neighbors.get(next_hop)
        if not (ctx.settings.link_quality and neighbor and neighbor.presence):
            return
        link, cost = self._metering(neighbor), neighbor.link.cost
        link.packets += packets
        if cost.lossy:
            link.doubted_until = ctx.now + DOUBT_TIME
        counted_for = max(min(ctx.now - link.began, LIGHT_GAP[0]), TRAFFIC_INTERVAL)
        cost.note_load(link.packets >= HEAVY_FLOW * counted_for, min(packets, returning), ctx.now)
        if cost.heavy:
            self._crowded_until = ctx.now + 4 * TRAFFIC_INTERVAL
        if ctx.radio.feedback:  # `Liveness` counts the failures.
            cost.note_frames(packets, 0, ctx.now)
        if ctx.now > link.quick_since + RETIME:
            link.quick_batches, link.quick_since = 0, ctx.now
        if self._is_due(link) and not (link.timer.pending or neighbor.suspect):
            self._begin(link, small=1)

    def survey(self, address: Address, ceiling: int, move: Redirect) -> None:
        """Post `LinkSurveyed` once probes bear out that the link costs no more than `ceiling`.

        Nothing is posted if they do not, or if the link is being surveyed already.
        """
        neighbor = self._neighbors.get(address)
        if not (neighbor and neighbor.presence and self._neighbors.usable(address)):
            return
        link = self._metering(neighbor)
        survey = Survey(move, ceiling, move.cause is Cause.TIMED and self._probes.echoes(neighbor))
        recent = link.doubted_until < self._ctx.now < neighbor.link.cost.tested + MEMORY
        # With a sound signal and TX status, a wrong move costs less than the probes would.
        heard_well = neighbor.link.signal and self._neighbors.fit_for_detour(address)
        safe = self._ctx.radio.feedback and heard_well and link.doubted_until < self._ctx.now
        if (recent or safe) and _passes(neighbor, survey):
            self._ctx.notify(LinkSurveyed(move))
        elif link.survey is None and (survey.timed or neighbor.link.cost.value <= ceiling):
            link.survey = survey
            if not link.timer.pending:
                self._begin(link, self._first_probes(neighbor, survey))

    def on_answer(self, answer: Answer) -> None:
        ctx, neighbor = self._ctx, answer.neighbor
        link, cost = self._links.get(neighbor.address), neighbor.link.cost
        if link is None or not (answer.id == link.large or answer.id in link.small):
            return
        cost.note_frames(2, 0, ctx.now)
        self._liveness.on_proof(neighbor)
        if answer.id in link.small:
            self._probes.note_small(answer, link.small.pop(answer.id))
        else:
            link.large = None
            cost.note_large_frames(False, ctx.now)
            if answer.echo_time is not None:  # A daemon's answer is too uneven to be timed.
                crowded = ctx.now < self._crowded_until or bool(link.survey and link.survey.timed)
                echo = LargeEcho(answer.echo_time, ctx.radio.mtu, self._probes.floor, crowded)
                cost.note_large_echo(echo, ctx.now)
        if link.waiting and link.large is None and not link.small:
            self._end(link)

    def on_station_rate(self, station: StationRate) -> None:
        neighbor = self._neighbors.get(station.neighbor)
        plausible = _RATES[0] <= station.bits_per_second <= _RATES[1] and station.attempts >= 1
        if neighbor and plausible and self._ctx.settings.link_quality:
            airtime = airtime_at(station.bits_per_second) * station.attempts
            if neighbor.link.cost.warm or airtime <= neighbor.link.cost.value:
                neighbor.link.cost.note_airtime(airtime, self._ctx.now)
                self._rating.rate(neighbor)

    def on_neighbor_lost(self, lost: NeighborLost) -> None:
        if link := self._links.pop(lost.address, None):
            link.timer.cancel()

    def _metering(self, neighbor: Neighbor) -> Metering:
        if neighbor.address not in self._links:
            self._links[neighbor.address] = Metering(neighbor)
        return self._links[neighbor.address]

    def _is_due(self, link: Metering) -> bool:
        since, cost = self._ctx.now - link.began, link.neighbor.link.cost
        if link.packets < _FEW_PACKETS:
            return False
        if self._wants_timing(link) or (link.put_off and since >= LIGHT_GAP[0]):
            return True
        busy = link.packets >= PACKETS_PER_BATCH
        share, (least, most) = (BUSY_SHARE, BUSY_GAP) if busy else (LIGHT_SHARE, LIGHT_GAP)
        # The round trip of small probes grows as the channel fills.
        spent = 2e-6 * (cost.airtime or cost.value) + (link.neighbor.link.round_trip.mean or 0.0)
        return since >= min(max(spent / share, least) * link.stretch, most)

    def _wants_timing(self, link: Metering) -> bool:
        """Quick batches are dear, and buy nothing unless the traffic might then move."""
        address, cost = link.neighbor.address, link.neighbor.link.cost
        stale = self._ctx.now > cost.timed + RETIME
        if not (stale and cost.heavy and cost.warm) or link.quick_batches >= QUICK_BATCHES:
            return False
        return cost.looks_slow or any(address in other.hears for other in self._neighbors)

    def _begin(self, link: Metering, small: int) -> None:
        link.began, link.packets, link.waiting = self._ctx.now, 0, False
        link.stretch = self._ctx.rng.uniform(1.0, 1.4)
        link.quick_batches += self._wants_timing(link)
        self._send(link, small)

    def _send(self, link: Metering, small: int) -> None:
        ctx, neighbor = self._ctx, link.neighbor
        if small and len(link.small) <= SURVEY_PROBES // 2:
            link.small[self._probes.send(neighbor)] = ctx.now
            gap = max(PROBE_GAP, 2 * (neighbor.link.round_trip.mean or 0.0))
            link.timer = ctx.after(gap, lambda: self._send(link, small - 1))
            return
        overdue = link.large_misses or (link.put_off and not link.survey)
        link.put_off = not (overdue or neighbor.link.cost.affords_large)
        if not link.put_off:
            link.large = self._probes.send(neighbor, large=True)
        link.waiting = True
        if link.large is None and not link.small:
            self._end(link)
        else:
            wait = _BATCH_PATIENCE * self._probes.patience(neighbor)
            link.timer = ctx.after(wait, lambda: self._end(link))

    def _end(self, link: Metering) -> None:
        """Every probe of the batch has been answered, or has had its time."""
        ctx, neighbor, cost = self._ctx, link.neighbor, link.neighbor.link.cost
        link.timer.cancel()
        lost, only_large = len(link.small), link.large is not None and not link.small
        link.small.clear()
        link.large, link.waiting = None, False
        link.large_misses = link.large_misses + 1 if only_large else 0
        if link.large_misses >= LARGE_MISSES:
            cost.note_large_frames(True, ctx.now)
        if lost:
            cost.note_frames(2 * lost, lost, ctx.now)
            if not link.survey:
                self._liveness.check(neighbor)
        if cost.lossy or cost.drops_large or (lost and link.survey and not link.survey.timed):
            link.doubted_until = ctx.now + DOUBT_TIME
        self._rating.rate(neighbor)
        if 0 < link.large_misses < LARGE_MISSES:
            self._begin(link, small=1)
        elif link.survey:
            self._continue_survey(link, link.survey, clean=not lost)
        elif self._wants_timing(link) and not lost:
            link.timer = ctx.after(QUICK_GAP, lambda: self._begin(link, small=1))

    def _first_probes(self, neighbor: Neighbor, survey: Survey) -> int:
        round_trip = neighbor.link.round_trip.mean
        if self._ctx.radio.feedback and not survey.timed:
            return 1  # TX status will show any loss, and salvage mend it.
        if survey.timed or not round_trip:
            return SURVEY_PROBES
        return min(max(round(SURVEY_TIME / round_trip), SURVEY_PROBES // 4), SURVEY_PROBES)

    def _continue_survey(self, link: Metering, survey: Survey, *, clean: bool) -> None:
        cost = link.neighbor.link.cost
        survey.batches += 1
        hopeless = cost.lossy or cost.drops_large or survey.batches >= SURVEY_BATCHES
        survey.clean_run = survey.clean_run + 1 if clean else 0
        doubted = self._ctx.now < link.doubted_until and survey.clean_run < DOUBTED_BATCHES
        if clean and doubted and not hopeless:
            self._begin(link, SURVEY_PROBES)
        elif clean and not doubted and _passes(link.neighbor, survey):
            link.survey = None
            self._ctx.notify(LinkSurveyed(survey.move))
        elif survey.timed and not hopeless:
            self._begin(link, SURVEY_PROBES)
        else:
            link.survey = None


def _passes(neighbor: Neighbor, survey: Survey) -> bool:
    cost = neighbor.link.cost
    return cost.value <= survey.ceiling and (cost.airtime is not None or not survey.timed)
