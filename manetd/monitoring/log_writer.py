"""The log: records written to a file descriptor without ever making routing wait.

A thread does the writing, since stderr may be a pipe that nobody reads. Each kind of event has
its own rate limit, so a storm of one kind cannot hide the others. Records beyond the limit, or
beyond the queue, are counted, and the count is logged with the next record that gets through.
"""

import os
import queue
import select
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Callable
from contextlib import suppress

from manetd.monitoring.event_records import Record, reaches
from manetd.protocol.base.limits import TokenBucket

RATE, BURST = 20, 1000
"""For each kind of event. The burst lets a relay log the handover of every flow that it has."""
QUEUE_LENGTH = 4096
FLUSH_TIMEOUT = 0.5


class Log:
    def __init__(
        self, descriptor: int, render: Callable[[Record], str], level: str, counters: Counter[str]
    ) -> None:
        self._descriptor = descriptor
        self._render = render
        self.level = level
        self._counters = counters
        self._limits: dict[str, TokenBucket] = defaultdict(lambda: TokenBucket(RATE, BURST))
        self._suppressed: Counter[str] = Counter()
        self._lines: queue.SimpleQueue[str | None] = queue.SimpleQueue()
        self._writer = threading.Thread(target=self._write_lines, name="log", daemon=True)
        self._writer.start()

    def write(self, record: Record) -> None:
        if not reaches(record, self.level):
            return
        event = record["event"]
        if self._lines.qsize() >= QUEUE_LENGTH or not self._limits[event].take(time.monotonic()):
            self._suppressed[event] += 1
            self._counters["suppressed.log"] += 1
            return
        if missed := self._suppressed.pop(event, 0):
            record = record | {"suppressed": missed}
        self._lines.put(self._render(record))

    def close(self) -> None:
        self._lines.put(None)
        self._writer.join(FLUSH_TIMEOUT)

    def _write_lines(self) -> None:
        while (line := self._lines.get()) is not None:
            data = f"{line}\n".encode()
            with suppress(OSError):  # a closed pipe or a full disk: there is nobody left to tell
                while data:
                    select.select([], [self._descriptor], [])  # it may be non-blocking
                    data = data[os.write(self._descriptor, data) :]
