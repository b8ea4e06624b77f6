"""A limit on the CPU time that a mesh's routing programs have between them.

It works as a cgroup's `cpu.max` does, which an ordinary user may not set: once the programs have
used a period's quota, they are all stopped until the time has been made up.
"""

import os
import signal
import threading
import time
from collections.abc import Iterable
from contextlib import suppress
from typing import Self

from manetd.lab.mesh.station import Station

PERIOD = 0.1
_LOOK = 0.01
"""Seconds between readings of the programs' CPU time."""


class CpuQuota:
    """While it is open, the programs share one core, and get `share` of its time."""

    def __init__(self, stations: Iterable[Station], share: float) -> None:
        self._stations = list(stations)
        self._share = share
        self._core = {min(os.sched_getaffinity(0))}
        self._used: dict[int, float] = {}
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._enforce, daemon=True)
        self._thread.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._closed.set()
        self._thread.join()

    def _enforce(self) -> None:
        quota = credit = self._share * PERIOD
        then = time.monotonic()
        while not self._closed.wait(_LOOK):
            now = time.monotonic()
            credit = min(credit + self._share * (now - then) - self._newly_used(), quota)
            then = now
            if credit < 0:
                self._signal_all(signal.SIGSTOP)
                self._closed.wait((quota / 2 - credit) / self._share)
                self._signal_all(signal.SIGCONT)

    def _newly_used(self) -> float:
        total = 0.0
        for station in self._stations:
            if pid := station.pid:
                with suppress(OSError):  # It has just ended.
                    if pid not in self._used:
                        self._pin(pid)
                    before, self._used[pid] = self._used.get(pid, 0.0), station.cpu_seconds()
                    total += self._used[pid] - before
        return total

    def _pin(self, pid: int) -> None:
        for thread in os.listdir(f"/proc/{pid}/task"):
            os.sched_setaffinity(int(thread), self._core)

    def _signal_all(self, number: signal.Signals) -> None:
        for station in self._stations:
            station.send_signal(number)
