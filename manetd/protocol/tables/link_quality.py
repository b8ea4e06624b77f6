"""What a node has measured about the link to one neighbour.

Hellos measure broadcast loss in each direction, for nothing. Probes measure what data really
meets, a unicast round trip, and take over where there are enough recent ones.
"""

import math
from dataclasses import dataclass

from manetd.protocol.tables.link_cost import LinkCost
from manetd.protocol.tables.signal_strength import Signal

FADING_WITHIN = 2.0
"""Seconds. A link expected to be lost this soon is fading, until it is given twice as long."""
POOR_ABOVE = 0.45
GOOD_BELOW = 0.25
"""Round-trip loss. The gap between the two keeps a middling link from flapping."""
POOR_ABOVE_RETRIED, GOOD_BELOW_RETRIED = 0.8, 0.6
"""For a radio that retries unicasts, which hides most of the loss that hellos meet."""

_FALSE_ALARM = 1e-4
"""The chance, allowed to each round of probes, of suspecting a sound link."""
_LEAST_MISSES, _MOST_MISSES = 3, 12
_YOUNG, _PAUSE = 8, 1.0
_STALE_AFTER, _STALE_LIMIT = 3.0, 0.1
"""In seconds. A long round trip is mostly congestion, which says little once it is so old."""
_ENOUGH_PROBES = 16
_PROBE_MEMORY = 30.0


class Average:
    """A plain mean at first, and a moving one once `span` samples are in."""

    __slots__ = ("_span", "_weight", "samples", "value")

    def __init__(self, value: float, weight: int, span: int) -> None:
        self.value = value
        self.samples = 0
        self._weight = weight
        self._span = span

    def add(self, sample: float) -> None:
        self.samples += 1
        if self._weight < self._span:
            self._weight += 1
        self.value += (sample - self.value) / self._weight


@dataclass(slots=True)
class RoundTrip:
    """RFC 6298's estimator, which starts over at a much quicker answer in two cases. While it is
    young, the neighbour was probably busy starting. After a pause, the delay has passed."""

    mean: float | None = None
    deviation: float = 0.0
    samples: int = 0
    sampled: float = math.inf

    def add(self, sample: float, now: float | None = None) -> None:
        doubtful = self.young
        if now is not None:
            doubtful, self.sampled = doubtful or now > self.sampled + _PAUSE, now
        if self.mean is None or (doubtful and sample < self.mean / 4):
            self.mean, self.deviation = sample, sample / 2
        else:
            self.deviation += (abs(sample - self.mean) - self.deviation) / 4
            self.mean += (sample - self.mean) / 8
        self.samples += 1

    @property
    def young(self) -> bool:
        return self.samples < _YOUNG

    @property
    def limit(self) -> float:
        return (self.mean or 0.0) + 4 * self.deviation

    def limit_at(self, now: float) -> float:
        return self.limit if now < self.sampled + _STALE_AFTER else min(self.limit, _STALE_LIMIT)


class Link:
    __slots__ = (
        "_count",
        "_probe_loss",
        "_probed",
        "cost",
        "fading",
        "failures",
        "inbound",
        "loss",
        "outbound",
        "poor",
        "round_trip",
        "signal",
    )

    def __init__(self, *, wired: bool = False) -> None:
        self.inbound = Average(1.0, weight=3, span=16)
        """The share of the neighbour's hellos that arrive."""
        self.outbound = 1.0
        """The share of ours that arrive, by its account."""
        self.loss = 0.0
        self.poor = False
        self.cost = LinkCost(wired=wired)
        self.round_trip = RoundTrip()
        self.signal: Signal | None = None
        self.fading = False
        self.failures = 0
        """How often traffic has had to leave it for another link to the same neighbour."""
        self._count: int | None = None
        self._probe_loss = Average(0.0, weight=2, span=48)
        self._probed = -math.inf

    def note_hello(self, count: int, now: float, retried: bool = False) -> None:
        gap = 1 if self._count is None else (count - self._count) & 0xFF
        if gap == 0 or gap > 128:  # repeated, or overtaken
            return
        self._count = count
        for _ in range(gap - 1):
            self.inbound.add(0.0)
        self.inbound.add(1.0)
        self._judge(now, retried)

    def note_probes(self, lost: int, now: float) -> None:
        """A round of probes got its answer, after `lost` of them had none."""
        for _ in range(lost):
            self._probe_loss.add(1.0)
        self._probe_loss.add(0.0)
        self._probed = now
        self.cost.note_frames(2 * (lost + 1), lost, now)
        self._judge(now)

    def note_signal(self, dbm: float, floor: float, now: float) -> None:
        if self.signal is None:
            self.signal = Signal(dbm, now)
        self.signal.add(dbm, now)
        self.fading = self.signal.time_above(floor, now) < FADING_WITHIN * (1 + self.fading)

    @property
    def data_loss(self) -> float:
        """The share of frames lost one way: of unicasts if that was measured, else of hellos."""
        return self.cost.loss if self.cost.rating.measured else 1 - math.sqrt(1 - self.loss)

    @property
    def misses_to_suspect(self) -> int:
        """So many probes lost in a row are more than this link's loss explains."""
        loss = min(max(self.loss, self._probe_loss.value, 0.01), 0.99)
        misses = math.ceil(math.log(_FALSE_ALARM) / math.log(loss))
        return min(max(misses, _LEAST_MISSES), _MOST_MISSES)

    def _judge(self, now: float, retried: bool = False) -> None:
        if now < self._probed + _PROBE_MEMORY and self._probe_loss.samples >= _ENOUGH_PROBES:
            self.loss = self._probe_loss.value
        else:
            self.loss = 1 - self.inbound.value * self.outbound
        if retried:
            self.poor = self.loss > (GOOD_BELOW_RETRIED if self.poor else POOR_ABOVE_RETRIED)
        else:
            self.poor = self.loss > (GOOD_BELOW if self.poor else POOR_ABOVE)
