"""The strength at which a neighbour is heard, and where it is heading.

Readings jitter by several dB, so level and slope are both smoothed (Holt's method, for samples
that come at uneven times). Even so, the slope of a steady signal wanders by a dB a second. A fall
therefore counts only if a line fitted to the readings is steeper than their noise can explain. A
line with a short memory finds a steep or clean fall quickly, and one with a long memory finds a
slow fall in heavy noise.
"""

import math

_LEVEL_TIME, _SLOPE_TIME = 0.5, 1.5
"""Seconds over which each forgets."""
_LEAST_GAP = 0.2
"""Readings closer than this tell the same moment again."""
_SHORT_MEMORY, _LONG_MEMORY = 1.5, 6.0
"""Seconds over which each fitted line forgets."""
_LEAST_FALL = 0.1
"""In dB a second. A weak link that holds steady is judged by its loss."""
_SIGNIFICANT = 3.0
"""Standard errors by which a slope must be below zero."""
_ROUNDING = 0.3
"""The least noise assumed, in dB. Drivers round their readings to whole dB."""
_NOISE_SPAN = 40
"""Readings over which the noise is averaged."""


class _Noise:
    """How far each reading is from the line through the two before, which no steady trend moves."""

    __slots__ = ("_dbm", "_gap", "_samples", "_step", "_variance")

    def __init__(self, dbm: float) -> None:
        self._dbm = dbm
        self._step = 0.0
        self._gap = 0.0
        self._samples = 0
        self._variance = 0.0

    def add(self, dbm: float, gap: float) -> None:
        step = dbm - self._dbm
        if self._gap:
            reach = gap / self._gap
            miss = step - self._step * reach
            variance = miss * miss / (2 * (1 + reach + reach * reach))  # of one of the three
            self._samples = min(self._samples + 1, _NOISE_SPAN)
            self._variance += (variance - self._variance) / self._samples
        self._dbm, self._step, self._gap = dbm, step, gap

    def bound(self) -> float:
        """The standard deviation in dB, widened as in Student's t while the samples are few."""
        if not self._samples:
            return math.inf
        return max(math.sqrt(self._variance) * (1 + 8 / self._samples), _ROUNDING)


class _Line:
    """A least-squares line through the readings, whose weights decay exponentially with age."""

    __slots__ = ("_age", "_covariance", "_dbm", "_memory", "_spread", "_weight")

    def __init__(self, dbm: float, memory: float) -> None:
        self._memory = memory
        self._weight = 1.0
        self._age = 0.0
        self._dbm = dbm
        """With `_age`, the readings' weighted mean, through which the line passes."""
        self._spread = 0.0
        self._covariance = 0.0

    def add(self, dbm: float, gap: float) -> None:
        decay = math.exp(-gap / self._memory)
        self._weight = self._weight * decay + 1
        kept = 1 - 1 / self._weight
        age, rise = self._age + gap, dbm - self._dbm
        self._spread = self._spread * decay + kept * age * age
        self._covariance = self._covariance * decay + kept * age * rise
        self._age, self._dbm = kept * age, dbm - kept * rise

    def falls(self, noise: float) -> bool:
        """Whether its slope is further below zero than this much noise could have put it."""
        # The slope is covariance / spread. Its variance is noise² / spread while the weights are
        # still equal, and a quarter of that in the long run.
        settled = min(self._age / self._memory, 1.0)
        error = noise * math.sqrt((1 - 0.75 * settled) * self._spread)
        return self._covariance < -_SIGNIFICANT * error


class Signal:
    __slots__ = ("_long", "_noise", "_short", "_when", "level", "slope")

    def __init__(self, dbm: float, now: float) -> None:
        self.level = dbm
        self.slope = 0.0
        """In dB a second."""
        self._when = now
        self._noise = _Noise(dbm)
        self._short = _Line(dbm, _SHORT_MEMORY)
        self._long = _Line(dbm, _LONG_MEMORY)

    def add(self, dbm: float, now: float) -> None:
        gap = now - self._when
        if gap < _LEAST_GAP:
            return
        expected = self.level + self.slope * gap
        level = dbm + (expected - dbm) * math.exp(-gap / _LEVEL_TIME)
        slope = (level - self.level) / gap
        self.slope = slope + (self.slope - slope) * math.exp(-gap / _SLOPE_TIME)
        self.level, self._when = level, now
        self._noise.add(dbm, gap)
        self._short.add(dbm, gap)
        self._long.add(dbm, gap)

    def time_above(self, floor: float, now: float) -> float:
        """Seconds until it falls to `floor`, if it goes on as it is going.

        It takes three readings to tell a fall from noise, and more if they are not in line.
        """
        if self.slope > -_LEAST_FALL:
            return math.inf
        noise = self._noise.bound()
        if not (self._short.falls(noise) or self._long.falls(noise)):
            return math.inf
        return (floor - self.level) / self.slope - (now - self._when)
