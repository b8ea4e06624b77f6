"""Measuring the cost of the links that carry traffic, and of those that a route wants.

Probes go in *batches*: some small ones, then a full-sized one. A busy link gets short ones, as
`batch_schedule` says. An idle link gets none, until a route would like to use it and asks for a
*survey*. A survey's batches are long, so that their small probes show the link's loss, and give
the radio's rate control something to learn from.

A full-sized echo at the lowest rate holds the channel for 25 ms, as long as twenty data frames on
a good link. So on a link that rate control has yet to speed up, it is put off where it can be.
"""

import math
from dataclasses import dataclass, field

from manetd.protocol.base.context import Context, Notice
from manetd.protocol.base.events import TRAFFIC_INTERVAL, StationRate
from manetd.protocol.base.timers import Timer
from manetd.protocol.sensing.batch_schedule import QUICK_GAP, BatchSchedule
from manetd.protocol.sensing.link_rating import LinkRating
from manetd.protocol.sensing.liveness import Liveness
from manetd.protocol.sensing.probes import Answer, Probes
from manetd.protocol.tables.link_cost import MEMORY, LargeEcho, airtime_at
from manetd.protocol.tables.neighbor_table import Neighbor, NeighborLost, NeighborTable
from manetd.wire.address import Address
from manetd.wire.messages import Cause, Redirect

SURVEY_PROBES, SURVEY_BATCHES, PROBE_GAP = 12, 20, 0.008
SURVEY_TIME = 0.008
"""Seconds of round trips that the small probes of a survey may take, unless it times the link."""
DOUBT_TIME, DOUBTED_BATCHES = 120.0, 5
"""For so many seconds after a link was lossy, or lost a probe in an untimed survey, it passes a
survey only with so many clean batches in a row. Otherwise it would soon pass one by luck."""
LARGE_MISSES, LARGE_MISSES_CROWDED = 4, 10
"""So many batches in a row that lose only their large probe show that its size is the cause. It
takes more behind a heavy flow, where a hidden station often collides with every try of one."""
_BATCH_PATIENCE = 8
"""A large probe on a slow link takes this many times the wait for a small one."""
_RATES = (1e5, 1e11)
"""Bits a second. A figure outside this range is a driver's way to say that it has none."""


@dataclass(slots=True)
class LinkSurveyed(Notice):
    """The link that this move of traffic was waiting for costs no more than was asked."""

    move: Redirect


@dataclass(slots=True)
class LinkTimed(Notice):
    """The link that a heavy flow takes has been timed, and may be worth leaving at once."""

    address: Address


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
    schedule: BatchSchedule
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
        link.schedule.note_carried(packets)
        cost.note_load(packets, returning, ctx.now)
        if cost.lossy:
            link.doubted_until = ctx.now + DOUBT_TIME
        if cost.load.heavy:
            self._crowded_until = ctx.now + 4 * TRAFFIC_INTERVAL
        if ctx.radio.feedback:  # `Liveness` counts the failures.
            cost.note_frames(packets, 0, ctx.now)
        due = link.schedule.is_due(owes_large=link.put_off)
        if due and not (link.timer.pending or neighbor.suspect or ctx.behind):
            self._begin(link, small=1)

    def survey(self, address: Address, ceiling: int, move: Redirect) -> None:
        """Post `LinkSurveyed` once probes bear out that the link costs no more than `ceiling`.

        Nothing is posted if they do not, or if the link is being surveyed already. On a jammed
        channel only a heavy flow, which may be the cause, is worth a survey.
        """
        neighbor = self._neighbors.get(address)
        if not (neighbor and neighbor.presence and self._neighbors.usable(address)):
            return
        link = self._metering(neighbor)
        survey = Survey(move, ceiling, move.cause is Cause.TIMED and self._probes.echoes(neighbor))
        if self._probes.jammed and not survey.timed:
            return
        recent = link.doubted_until < self._ctx.now < neighbor.link.cost.tested + MEMORY
        # With a sound signal, and TX status or dear probes, a wrong move costs less than a survey.
        heard_well = neighbor.link.signal and self._neighbors.fit_for_detour(address)
        frugal = self._ctx.radio.feedback or self._probes.are_dear(neighbor)
        safe = frugal and heard_well and link.doubted_until < self._ctx.now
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
            # A daemon's answer is too uneven to be timed.
            if answer.echo_time is not None and self._probes.can_time:
                crowded = ctx.now < self._crowded_until or bool(link.survey and link.survey.timed)
                floor, clean = self._probes.floor, self._neighbors.clean_hop
                echo = LargeEcho(answer.echo_time, ctx.radio.mtu, floor, crowded, clean)
                cost.note_large_echo(echo, ctx.now)
        if link.waiting and link.large is None and not link.small:
            self._end(link)

    def on_station_rate(self, station: StationRate) -> None:
        neighbor = self._neighbors.get(station.neighbor)
        plausible = _RATES[0] <= station.bits_per_second <= _RATES[1] and station.attempts >= 1
        in_use = neighbor and neighbor.interface == station.interface
        if neighbor and in_use and plausible and self._ctx.settings.link_quality:
            airtime = airtime_at(station.bits_per_second) * station.attempts
            if neighbor.link.cost.warm or airtime <= neighbor.link.cost.value:
                neighbor.link.cost.note_airtime(airtime, self._ctx.now)
                self._rating.rate(neighbor)

    def on_neighbor_lost(self, lost: NeighborLost) -> None:
        self.forget(lost.address)

    def forget(self, address: Address) -> None:
        if link := self._links.pop(address, None):
            link.timer.cancel()

    def _metering(self, neighbor: Neighbor) -> Metering:
        if neighbor.address not in self._links:
            schedule = BatchSchedule(self._ctx, self._neighbors, self._probes, neighbor)
            self._links[neighbor.address] = Metering(neighbor, schedule)
        return self._links[neighbor.address]

    def _begin(self, link: Metering, small: int) -> None:
        if link.schedule.wants_timing and not link.neighbor.link.cost.warm:
            small = SURVEY_PROBES  # No data comes back to teach the far radio's rate control.
        link.schedule.note_begun()
        link.waiting = False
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
        misses = LARGE_MISSES_CROWDED if cost.load.heavy else LARGE_MISSES
        if link.large_misses >= misses:
            cost.note_large_frames(True, ctx.now)
        if lost:
            cost.note_frames(2 * lost, lost, ctx.now)
            if not link.survey:
                self._liveness.check(neighbor)
        if cost.lossy or cost.drops_large or (lost and link.survey and not link.survey.timed):
            link.doubted_until = ctx.now + DOUBT_TIME
        self._rating.rate(neighbor)
        if cost.load.heavy and cost.timed >= link.schedule.began:
            ctx.notify(LinkTimed(neighbor.address))
        if 0 < link.large_misses < misses:
            self._begin(link, small=1)
        elif link.survey:
            self._continue_survey(link, link.survey, clean=not lost)
        elif link.schedule.wants_timing and not lost:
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
            self._begin(link, 1 if cost.warm else SURVEY_PROBES)
        else:
            link.survey = None


def _passes(neighbor: Neighbor, survey: Survey) -> bool:
    cost = neighbor.link.cost
    return cost.value <= survey.ceiling and (cost.airtime is not None or not survey.timed)
