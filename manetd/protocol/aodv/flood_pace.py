"""The pace of floods in the whole mesh, which every node can count since it hears them all.

A flood costs every node a broadcast, and teaches every node a path to each node along its way. So
when many nodes want routes at once, most do better to wait a moment and learn from the others.

All floods fill one leaky bucket, and a node adds its own only while there is room. A node that has
flooded lately needs more room, since its next flood teaches little. No node waits for ever, because
older and foreign nodes keep no pace.

When a burst begins, the bucket has yet to hear of it. So a node also waits for the answer to each
flood before the next, until it has seen that it floods alone.
"""

import math
from dataclasses import dataclass

from manetd.protocol.base.context import Context
from manetd.protocol.base.lag import BEHIND, ROUND_TRIP
from manetd.protocol.tables.known_paths import PATH_MEMORY

ROOM, ROOM_TO_REPEAT = 10, 6
"""Floods in the bucket, below which a node may add its first, and a further one."""
_FULL = 30
_SHARE = 0.5
"""The bucket leaks at this share of `request_rate`, and slower at a node that is behind."""
_SPREAD = 0.15
"""Seconds over which the nodes that wait for room are spread."""
_PATIENCE, _PATIENCE_PER_LAG = 0.3, 10
"""Seconds for which a node waits at most. That doubles with each of its recent floods."""
_ANSWER_TIME = 0.25
"""Seconds for which the answer to a flood is awaited."""
_DELAY_PER_FLOOD, _DELAY_MEMORY = 0.05, 2.0
"""Seconds: what each flood adds to every wait for an answer, and the time in which that fades."""
_MOST_DOUBLINGS = 3
_RECENT = 3.0
"""Seconds without a flood of its own, after which a node's count of them starts over."""


@dataclass(eq=False)
class FloodPace:
    _ctx: Context

    def __post_init__(self) -> None:
        self._level = self._leaked = 0.0
        self._own = 0
        self._delay = 0.0
        self._own_at = self._others_at = self._series_began = -math.inf
        self._answered = True

    def note_heard(self) -> None:
        self._delay = min(self.delay + _DELAY_PER_FLOOD, _FULL * _DELAY_PER_FLOOD)
        self._level, self._others_at = min(self._leak() + 1, _FULL), self._ctx.now

    def note_sent(self) -> None:
        """A node that floods alone may do so at the whole of `request_rate`."""
        self._level = min(self._leak() + (1 if self._has_rivals else _SHARE), _FULL)
        if not self._recent:
            self._series_began = self._ctx.now
        self._answered = False
        self._own, self._own_at = min(self._recent + 1, _MOST_DOUBLINGS), self._ctx.now

    def note_answered(self) -> bool:
        """Returns whether that is news."""
        awaited, self._answered = not self._answered, True
        return awaited

    @property
    def announced(self) -> bool:
        """This node has flooded so lately that the others should still know a path to it."""
        return self._ctx.now < self._own_at + PATH_MEMORY / 2

    @property
    def delay(self) -> float:
        """Seconds by which the others' recent floods may hold an answer up, at busier nodes."""
        return self._delay * math.exp((self._others_at - self._ctx.now) / _DELAY_MEMORY)

    @property
    def crowded(self) -> bool:
        return self._leak() >= ROOM_TO_REPEAT or self._ctx.behind

    def wait(self, waiting_since: float) -> float:
        """Seconds after which to ask again. 0 if this node may flood now."""
        ctx, recent = self._ctx, self._recent
        alone = not (self._has_rivals or ctx.behind)
        asked = self._series_began if alone else self._own_at
        unanswered = asked + _ANSWER_TIME + ROUND_TRIP * ctx.lag - ctx.now
        if not self._answered and unanswered > 0.001:
            return float(min(unanswered, _ANSWER_TIME))
        excess = self._leak() + 1 - (ROOM_TO_REPEAT if recent else ROOM)
        patience = (_PATIENCE + _PATIENCE_PER_LAG * ctx.lag) * 2**recent
        left = waiting_since + patience - ctx.now
        if excess < 0.01 or left < 0.001:
            return 0.0
        spread = ctx.rng.uniform(0, _SPREAD * self._has_rivals)
        return min(excess / self._rate + spread, float(left))

    @property
    def _has_rivals(self) -> bool:
        return self._ctx.now < self._others_at + _RECENT

    @property
    def _recent(self) -> int:
        return self._own if self._ctx.now < self._own_at + _RECENT else 0

    @property
    def _rate(self) -> float:
        return _SHARE * self._ctx.settings.request_rate / (1 + self._ctx.lag / BEHIND)

    def _leak(self) -> float:
        now = self._ctx.now
        self._level, self._leaked = max(self._level - self._rate * (now - self._leaked), 0.0), now
        return self._level
