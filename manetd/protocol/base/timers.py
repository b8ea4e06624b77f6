"""The node's timers: one heap, whose head is the deadline that the driver waits for."""

import heapq
import itertools
from collections.abc import Callable


class Timer:
    __slots__ = ("callback",)

    def __init__(self, callback: Callable[[], object] | None = None) -> None:
        self.callback = callback

    @property
    def pending(self) -> bool:
        return self.callback is not None

    def cancel(self) -> None:
        self.callback = None


class Timers:
    def __init__(self) -> None:
        self._heap: list[tuple[float, int, Timer]] = []
        self._order = itertools.count()

    def at(self, when: float, callback: Callable[[], object]) -> Timer:
        timer = Timer(callback)
        heapq.heappush(self._heap, (when, next(self._order), timer))
        return timer

    @property
    def deadline(self) -> float | None:
        heap = self._heap
        while heap and heap[0][2].callback is None:
            heapq.heappop(heap)
        return heap[0][0] if heap else None

    def take_due(self, now: float) -> Callable[[], object] | None:
        """The callback of the oldest timer that is due, which is then no longer pending."""
        heap = self._heap
        while heap and heap[0][0] <= now:
            timer = heapq.heappop(heap)[2]
            callback, timer.callback = timer.callback, None
            if callback:
                return callback
        return None

    def clear(self) -> None:
        self._heap.clear()
