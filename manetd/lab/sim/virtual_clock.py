"""Virtual time: a heap of calls. Those due at the same moment run in the order they were asked."""

from collections.abc import Callable
from heapq import heappop, heappush
from itertools import count
from typing import Any


class Clock:
    def __init__(self) -> None:
        self.now = 0.0
        self._calls: list[tuple[float, int, Callable[..., None], tuple[Any, ...]]] = []
        self._order = count()

    def at(self, time: float, call: Callable[..., None], *arguments: object) -> None:
        """`time` must not be in the past."""
        heappush(self._calls, (time, next(self._order), call, arguments))

    def run_until(self, end: float) -> None:
        """Make every call due up to and including `end`."""
        calls = self._calls
        while calls and calls[0][0] <= end:
            self.now, _, call, arguments = heappop(calls)
            call(*arguments)
        self.now = max(self.now, end)
