"""Minstrel rate control toward one neighbour, with the habits that it has in ns-3.

It learns only from the frames that it sends. A new link starts at 1 Mbit/s and tries another rate
with one frame in ten, so a link with little traffic is slow to speed up, and slow to slow down.
"""

from random import Random
from typing import Final

from manetd.lab.sim.dot11g.bit_rates import RATES, Rate

UPDATE_INTERVAL: Final = 0.1
NEW_WEIGHT: Final = 0.25
"""Of the last interval, in a rate's moving average of success."""
SAMPLE_EVERY: Final = 10
SURE: Final = 0.95
HOPELESS: Final = 0.1
FEW_TRIES: Final = 2
FEW_SAMPLES: Final = 4
"""A rate that is sure or hopeless gets only so many tries a frame, and samples an interval."""
STALE_UPDATES: Final = 20
"""A slower rate is sampled only as a retry, unless it went unused for so many updates."""
_TYPICAL_BYTES: Final = 1200
_CANDIDATES: Final = (*(rate for rate in RATES if not rate.ofdm), *RATES)
"""ns-3.37 lists the four rates of 802.11b twice, and so takes longer to find the faster ones."""


class _RateRecord:
    def __init__(self, rate: Rate) -> None:
        self.rate = rate
        self.duration = rate.duration(_TYPICAL_BYTES)
        self.attempts = self.successes = self.unused_updates = 0
        self.ever_worked = False
        self.success = self.throughput = 0.0
        self.tries = min(rate.tries, FEW_TRIES)
        self.samples_left = FEW_SAMPLES
        """Negative for no limit."""

    def update(self) -> None:
        if self.attempts:
            weight = NEW_WEIGHT if self.ever_worked else 1.0
            self.success += weight * (self.successes / self.attempts - self.success)
            self.throughput = self.success / self.duration
            self.ever_worked = self.ever_worked or self.successes > 0
            self.attempts = self.successes = self.unused_updates = 0
        else:
            self.unused_updates += 1
        if HOPELESS <= self.success <= SURE:
            self.tries, self.samples_left = self.rate.tries, -1
        else:
            self.tries, self.samples_left = min(self.rate.tries, FEW_TRIES), FEW_SAMPLES


class Minstrel:
    def __init__(self, random: Random) -> None:
        self._random = random
        self._records = [_RateRecord(rate) for rate in _CANDIDATES]
        self._lowest = self._best = self._second = self._surest = self._records[0]
        self._chain = (self._best, self._second, self._surest)
        """The rates that the present frame tries in turn. The lowest comes after them."""
        self._sample: _RateRecord | None = None
        self._to_sample: list[_RateRecord] = []
        self._failures = self._frames = self._samples = 0
        self._next_update = 0.0

    @property
    def rate(self) -> Rate:
        """For the next attempt."""
        return self._current().rate

    def acknowledged(self, now: float) -> None:
        record = self._current()
        record.attempts += 1
        record.successes += 1
        self._next_frame(now)

    def failed(self, now: float) -> bool:
        """Returns whether the frame may be tried again."""
        self._current().attempts += 1
        self._failures += 1
        first, second, third = self._chain
        if self._failures < first.tries + second.tries + third.tries + self._lowest.tries:
            return True
        self._next_frame(now)
        return False

    def _current(self) -> _RateRecord:
        first, second, third = self._chain
        beyond = self._failures - first.tries
        if beyond < 0:
            return first
        if beyond <= second.tries:
            return second
        return third if beyond <= second.tries + third.tries else self._lowest

    def _next_frame(self, now: float) -> None:
        first = self._chain[0]
        if self._sample is not None and (self._sample is first or self._failures >= first.tries):
            self._samples += 1
        self._frames += 1
        self._failures = 0
        if now >= self._next_update:
            self._next_update = now + UPDATE_INTERVAL
            self._rank()
        self._sample = None
        self._chain = (self._best, self._second, self._surest)
        owed = self._frames // SAMPLE_EVERY - self._samples
        if owed >= 0:
            self._samples += max(0, owed - 2 * len(_CANDIDATES))
            self._plan_sample()

    def _plan_sample(self) -> None:
        if not self._to_sample:
            self._to_sample = self._random.sample(self._records, len(_CANDIDATES) - 1)
        sample = self._to_sample.pop()
        if sample.duration > self._best.duration and sample.unused_updates < STALE_UPDATES:
            self._sample, self._chain = sample, (self._best, sample, self._surest)
        elif sample.samples_left:
            sample.samples_left -= 1
            self._sample, self._chain = sample, (sample, self._best, self._surest)

    def _rank(self) -> None:
        for record in self._records:
            record.update()
        best = second = surest = self._lowest
        for record in self._records:
            if record.throughput > best.throughput:
                best = record
            sure = record.success >= SURE and record.throughput >= surest.throughput
            if sure or record.success >= surest.success:
                surest = record
        to_beat = 0.0
        for record in self._records:
            if record is not best and record.throughput > to_beat:
                second, to_beat = record, record.throughput
        self._best, self._second, self._surest = best, second, surest
