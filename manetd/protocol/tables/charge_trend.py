"""How fast a battery's charge falls, and whether it rises, from the readings of a real gauge.

Such readings come in whole percents, carry noise, jump when the gauge recalibrates, and sag while
the load is high. So:

- The *level* is the median of the last three readings, which takes out a lone wild one.
- A *mark* is made each time that the level has fallen by another point. The rate is taken from
  mark to mark, which is exact even for whole percents.
- A change that is far quicker than the usual is a *jump*. The rate is that of the level, but kept
  within what the changes between the jumps can explain. So a jump alters the charge that is left,
  and not the rate at which it goes.
- Equal jumps in a row are the steps of a coarse gauge, and count as gradual.
- A very large jump is another pack, of which nothing is known yet.
"""

from collections import deque
from statistics import median
from typing import NamedTuple

WINDOW = 50
"""Marks over which the rate is taken. That spans several of a relay's turns, so the rate is the
one that it can expect, whether or not it is relaying just now."""
LEAST_FALL = 2.0
"""Points, beyond the noise, that show a rate."""
JUMP, SWAP = 3.0, 25.0
"""Points from one reading to the next."""
SURE_RISE, RISE_TIME = 3.0, 60.0
"""A level that rises by so many points, and goes on rising for so many seconds, is being charged.
That is beyond the noise, and beyond what a recent sag took."""
SAG_TIME = 1800.0
"""Seconds for which a jump down may prove to be a sag."""
LOSING = 1.5
"""Points by which the level must fall, beyond the noise, to show that it is not being charged."""
_USUAL_STEPS, _UNUSUAL, _NOISE_KEPT = 15, 5, 0.99


class Mark(NamedTuple):
    time: float
    level: float
    net: float
    """Points fallen so far between jumps, less those risen."""
    fallen: float
    """The same, without the rises."""


def _is_a_point_on(mark: Mark, before: Mark) -> bool:
    fell = mark.level <= before.level - 1 or mark.net >= before.net + 1
    return fell and mark.fallen >= before.fallen + 1


class ChargeTrend:
    def __init__(self) -> None:
        self.charging = False
        self._readings: deque[float] = deque(maxlen=3)
        self._steps: deque[float] = deque(maxlen=_USUAL_STEPS)
        self._marks: deque[Mark] = deque(maxlen=WINDOW + 1)
        self._latest: Mark | None = None
        self._claimed = False
        self._turn = Mark(0.0, 0.0, 0.0, 0.0)
        """Where the level was highest while charging, or else lowest, since the last jump."""
        self._rising_since: float | None = None
        self._noise = self._last_step = 0.0
        self._sag = (0.0, 0.0)
        """The time and size of the last jump. One upward has no size."""

    def add(self, percent: float, now: float, *, claims_charging: bool = False) -> None:
        self._readings.append(percent)
        readings, last = self._readings, self._latest
        level = median(readings) if len(readings) == readings.maxlen else readings[0]
        step = last.level - level if last else 0.0
        coarse = step > JUMP and abs(step - self._last_step) <= 1
        self._last_step = step or self._last_step
        if last is None or (abs(step) >= SWAP and not coarse):
            self._start_over(Mark(now, level, 0.0, 0.0))
        else:
            gradual = step if coarse else self._gradual_part(step, now)
            self._advance(Mark(now, level, last.net + gradual, last.fallen + max(gradual, 0.0)))
        self._judge_charging(claims_charging, step)

    def time_to_empty(self, now: float) -> float | None:
        """Seconds. None while the battery is charging, or has not been seen to fall."""
        if self.charging or self._latest is None or len(self._marks) < 2:
            return None
        first, last = self._marks[0], self._marks[-1]
        fall = min(max(first.level - last.level, last.net - first.net), last.fallen - first.fallen)
        if fall < LEAST_FALL + 2 * self._noise or last.time <= first.time:
            return None
        # If the next mark is overdue, the rate has dropped.
        with_next = fall + max(last.fallen - self._marks[-2].fallen, 1)
        seconds_a_point = max((last.time - first.time) / fall, (now - first.time) / with_next)
        return self._latest.level * seconds_a_point

    def _start_over(self, mark: Mark) -> None:
        self._marks.clear()
        self._latest = self._turn = mark
        self._rising_since = None

    def _gradual_part(self, step: float, now: float) -> float:
        """All of a fall from one reading to the next, or none of it if it is a jump."""
        steps = self._steps
        usual = median(map(abs, steps)) if steps else JUMP
        steps.append(step)
        if abs(step) > max(JUMP, _UNUSUAL * usual):
            self._sag = (now, max(step, 0.0))
            return 0.0
        both_ways = min(max(steps), -min(steps), JUMP)
        self._noise = max(_NOISE_KEPT * self._noise, both_ways)
        return step

    def _advance(self, mark: Mark) -> None:
        assert self._latest
        fell, self._latest = mark.fallen > self._latest.fallen, mark
        if fell and (not self._marks or _is_a_point_on(mark, self._marks[-1])):
            self._marks.append(mark)

    def _judge_charging(self, claimed: bool, step: float) -> None:
        """A source's own word holds until the level belies it, as on too weak a charger."""
        mark, changed = self._latest, claimed != self._claimed
        assert mark
        self._claimed, gained = claimed, self._turn.net - mark.net
        if changed:
            charging = claimed
        elif self.charging:
            charging = max(-gained, step) < LOSING + self._noise
        else:
            charging = gained >= LOSING if claimed else self._keeps_rising(gained, mark.time)
        if charging != self.charging:
            self.charging = charging
            self._start_over(mark)
        elif (gained > 0) == charging or mark.time == self._sag[0]:
            self._turn = mark

    def _keeps_rising(self, gained: float, now: float) -> bool:
        if gained < 1 or self._rising_since is None:
            self._rising_since = now if gained >= 1 else None
            return False
        sagged = self._sag[1] if now < self._sag[0] + SAG_TIME else 0.0
        lasts = now >= self._rising_since + RISE_TIME and self._steps[-1] < 0
        return lasts and gained >= SURE_RISE + 2 * self._noise + sagged
