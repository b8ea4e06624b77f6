"""The cost of one link: the airtime of a full data frame, and a penalty for loss.

    cost = airtime * (1 + LOSS_PENALTY * loss)

*Measured*, the airtime is half the time by which a full-sized echo takes longer than the quickest
small one, plus what every frame costs. That covers the rate and the retries in both directions, and
needs nothing of the radio. The loss is what remains after the radio's retries.

A link with little or no traffic has only an estimate (`link_estimate`). A radio that gives the
signal strength, its rate for a station, or TX status improves on these figures.
"""

import math
from collections import deque
from typing import NamedTuple

from manetd.protocol.tables.link_load import Load
from manetd.wire.cost import CABLE_HOP, CLEAN_HOP, WORST_HOP, Rating

FRAME_OVERHEAD = 480
"""Microseconds of backoff, preamble and acknowledgement that a frame of any size costs."""
LOSS_PENALTY = 50
"""So a link that loses 5% of its data costs as much as three and a half clean hops."""
HYSTERESIS = 1.2
"""A cost changes only when the figures behind it have moved by this factor."""
CURRENT, MEMORY = 5.0, 20.0
"""Seconds for which a measurement overrules the estimate, and for which it counts at all."""
WARM_FRAMES, WARM_TIME = 40, 0.5
"""Rate control starts low and learns from traffic. Until a link has carried so many frames each
way, and a heavy flow for so many seconds, a slow echo says nothing of what it can do."""
BRISK = 1.2
"""In clean hops. One echo as quick as this shows a link at the top rate, which no bypass beats."""

_FRAME_BITS = 12_000
_SMALL_SAMPLES, _LARGE_SAMPLES, _SAMPLE_LIFE = 12, 20, 15.0
_PLAINLY_SLOW, _CRAWLING = 7, 18
"""Multiples of the time to send a frame at the top rate. At 54 Mbit/s they mean 8 and 3 Mbit/s."""
_LEAST_SAMPLES, _LEAST_SAMPLES_CRAWLING, _LEAST_SAMPLES_CROWDED = 3, 4, 12
_RETRY_ALLOWANCE = 1.6
"""Fitted to the throughput of TCP over weak links, under ns-3's Minstrel."""
_LOWEST_RATE_ECHO = 0.0022
"""Seconds. No small echo is quicker than this at 1 Mbit/s."""
_QUEUEING, _LATEST = 0.0005, 5
_COLLISION_SHARE = 0.1
"""How much a loss counts on a saturated link, or on one whose signal is known to be sound."""
_LOSS_FRAMES, _ENOUGH_FRAMES = 256, 16
_LOSSY_ABOVE, _SOUND_BELOW = 0.03, 0.015


class LargeEcho(NamedTuple):
    round_trip: float
    size: int
    floor: float
    """The quickest small echo on any link of this node: the delay that owes nothing to the link."""
    crowded: bool
    """The node is sending a heavy flow, or is near one."""
    clean: int = CLEAN_HOP
    """The cost of a link at this radio's top rate."""


def airtime_at(bits_per_second: float) -> float:
    return FRAME_OVERHEAD + 1e6 * _FRAME_BITS / bits_per_second


class LinkCost:
    def __init__(self, *, wired: bool = False) -> None:
        self.wired = wired
        self.value = CABLE_HOP if wired else CLEAN_HOP
        """What routes count. Only `settle` changes it."""
        self.measured = False
        """The value rests on a measurement, by this node or by the neighbour."""
        self.airtime: float | None = None
        self.looks_slow = False
        """Even the quickest of the recent large echoes was slow, however few they are."""
        self.lossy = False
        self.drops_large = False
        """Full-sized frames are lost while small ones get through."""
        self.tested = -math.inf
        """When the fate of a full-sized frame was last known."""
        self.timed = -math.inf
        """When `airtime` was last set."""
        self._estimated = 0.0
        self._own: int | None = None
        """The cost by this node's own echoes alone."""
        self.frames = 0
        self.load = Load()
        self._seen_brisk = -math.inf
        self._small: deque[float] = deque(maxlen=_SMALL_SAMPLES)
        self._large: deque[tuple[float, float]] = deque(maxlen=_LARGE_SAMPLES)
        self._sent = self._lost = 0.0
        self._counted = -math.inf

    @property
    def warm(self) -> bool:
        return self.frames >= WARM_FRAMES and self.load.age >= WARM_TIME

    @property
    def untried(self) -> bool:
        """No large echo has been timed since the present heavy flow began."""
        return not self._large or self._large[-1][0] < self.load.began

    @property
    def quickest(self) -> float:
        """Of the recent small echoes, in seconds."""
        return min(self._small, default=math.inf)

    @property
    def waiting(self) -> float:
        """Seconds for which the last few small echoes typically waited for the channel."""
        latest = sorted(list(self._small)[-_LATEST:])
        return latest[(len(latest) - 1) // 2] - self.quickest if latest else 0.0

    @property
    def saturated(self) -> bool:
        """Echoes wait behind a heavy flow, so most of those that are lost have merely collided."""
        small = self._small
        if not (self.load.heavy and small):
            return False
        return sum(small) / len(small) > self.quickest + _QUEUEING

    @property
    def affords_large(self) -> bool:
        """A full-sized probe would not crawl along at the rate that rate control starts at."""
        quick = not self._small or self._small[-1] < _LOWEST_RATE_ECHO
        return self.warm or (quick and not self.saturated)

    @property
    def loss(self) -> float:
        """The share of frames lost one way. One loss is forgiven, since it shows no rate."""
        return max(self._lost - 1, 0.0) / (self._sent + 8)

    def knows_loss(self, now: float) -> bool:
        return self._sent >= _ENOUGH_FRAMES and now < self._counted + CURRENT

    def note_frames(self, sent: int, lost: int, now: float, *, collided: bool = False) -> None:
        """Unicast frames whose fate is known. Older ones fade with time, and with newer ones.

        Those that meet the first bursts of a heavy flow say nothing of the link.
        """
        if self.load.starting:
            return
        share = _COLLISION_SHARE if collided or self.saturated else 1.0
        kept = math.exp((self._counted - now) / MEMORY - sent / _LOSS_FRAMES)
        self._sent, self._lost = self._sent * kept + sent, self._lost * kept + lost * share
        self._counted = now
        self.lossy = self.loss > (_SOUND_BELOW if self.lossy else _LOSSY_ABOVE)

    def note_load(self, sent: int, received: int, now: float) -> None:
        if self.load.add(sent, received, now):
            self._lost *= _COLLISION_SHARE  # The flow began before it was noticed.
            self.lossy = self.loss > _LOSSY_ABOVE
        self.frames += min(sent, received)

    def note_small_echo(self, round_trip: float) -> None:
        self.frames += 1
        self._small.append(round_trip)

    def note_large_echo(self, echo: LargeEcho, now: float) -> None:
        """On a quiet channel a typical echo counts, retries and all.

        Behind a heavy flow most echoes time the queue, and a cost that rose with the load would
        chase traffic from path to path. There the quickest but one counts, with an allowance for
        the retries that it was spared.
        """
        per_frame = 1e6 * _FRAME_BITS / (2 * 8 * echo.size)
        taken, floor = per_frame * echo.round_trip, per_frame * echo.floor
        if taken < BRISK * echo.clean:
            self._seen_brisk = now
        if self.warm or FRAME_OVERHEAD + taken - floor <= self.value:
            self._large.append((now, taken))
        recent = sorted(max(t - floor, 0.0) for when, t in self._large if when > now - _SAMPLE_LIFE)
        slowness = recent[0] / (echo.clean - FRAME_OVERHEAD) if recent else 0.0
        self.looks_slow = slowness > _PLAINLY_SLOW
        least = _LEAST_SAMPLES_CRAWLING if slowness > _CRAWLING else _LEAST_SAMPLES_CROWDED
        if now < self._seen_brisk + CURRENT:
            self.note_airtime(CLEAN_HOP, now)
        elif echo.crowded and len(recent) >= least:
            self.note_airtime(FRAME_OVERHEAD + _RETRY_ALLOWANCE * recent[1], now)
        elif not echo.crowded and len(recent) >= _LEAST_SAMPLES:
            self.note_airtime(FRAME_OVERHEAD + recent[len(recent) // 3], now)

    def note_airtime(self, airtime: float, now: float) -> None:
        self.airtime, self.timed = min(max(airtime, CLEAN_HOP), WORST_HOP), now

    def note_large_frames(self, dropped: bool, now: float) -> None:
        self.drops_large, self.tested = dropped, now

    def settle(self, now: float, clean: float, estimated: float, theirs: Rating | None) -> None:
        """Bring the value up to date. `theirs` is what the neighbour says of the same link.

        An echo cannot time a link that is quicker than a clean hop. So a cable that has not been
        found slower than that costs `clean`.
        """
        self.load.advance(now)
        if now > self.timed + MEMORY:
            self.airtime = None
        if now > self.tested + MEMORY:
            self.drops_large = False
        if now > self._counted + MEMORY:
            self._lost, self.lossy = 0.0, False
        # A heavy flow collides with the hellos that the estimate rests on.
        if self.load.starting or self.saturated:
            estimated = min(estimated, self._estimated)
        self._estimated = estimated
        penalty = 1 + LOSS_PENALTY * self.loss
        self.measured, self._own = True, None
        if self.drops_large:
            cost = float(WORST_HOP)
        elif self.airtime is not None:
            slow = self.airtime > BRISK * CLEAN_HOP or not self.wired
            cost = max(self.airtime * slow, clean) * penalty
            if now > self.timed + CURRENT:
                cost = max(cost, estimated)
            self._own = min(round(cost), WORST_HOP)
            if theirs and theirs.measured:
                cost = self._agree(cost, theirs.cost)
        elif theirs and theirs.measured:
            cost = max(theirs.cost, clean * penalty)
        else:
            cost, self.measured = max(estimated, clean * penalty), self.lossy
        cost = min(max(cost, CABLE_HOP if self.wired else CLEAN_HOP), WORST_HOP)
        if cost <= clean or not self.value / HYSTERESIS < cost < self.value * HYSTERESIS:
            self.value = round(cost)

    def _agree(self, ours: float, theirs: int) -> float:
        """Both ends time the same round trip. If they differed much, one would undo the other's
        moves. But a light link is timed seldom, so there a lower figure may be merely older."""
        mean = math.sqrt(ours * theirs)
        return mean if self.load.heavy and not self.lossy else max(mean, ours)

    @property
    def rating(self) -> Rating:
        """For hellos. Only this node's own measurement is called one, or it would never age."""
        measured = self.airtime is not None or self.drops_large or self.lossy
        return Rating(self._own or self.value, measured)
