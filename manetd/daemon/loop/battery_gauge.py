"""The battery gauge: answers `ReadBattery` from any source, and never makes routing wait."""

import asyncio
from collections.abc import Callable

from manetd.linux.routing.nft_ruleset import Totals
from manetd.monitoring.worker_threads import Worker
from manetd.protocol.base.events import BatteryReading
from manetd.sensors.battery import Sensor
from manetd.sensors.emulated_battery import Drain, EmulatedCharge

PATIENCE = 2.0
"""Seconds after which a reading that has not come is reported as unknown."""


class Gauge:
    def __init__(
        self,
        sensor: Sensor | None,
        post: Callable[[BatteryReading], None],
        report: Callable[..., None],
    ) -> None:
        self._sensor = sensor
        self._post = post
        self._report = report
        self._worker: Worker | None = None
        self._reading = False
        self._overdue: asyncio.TimerHandle | None = None
        self._failing = False

    def read(self) -> None:
        if self._sensor is None:
            self._post(BatteryReading(None))
        elif isinstance(self._sensor, EmulatedBattery):
            self._post(BatteryReading(self._sensor()))  # it reads the loop's own counters
        elif self._overdue is None:
            self._overdue = asyncio.get_running_loop().call_later(
                PATIENCE, self._answer, None, f"no reading within {PATIENCE:g} s"
            )
            if not self._reading:  # a sensor that hangs is not asked again
                self._worker, self._reading = self._worker or Worker(), True
                self._worker.submit(self._sensor, self._finished)

    def _finished(self, outcome: float | Exception | None) -> None:
        self._reading = False
        if isinstance(outcome, Exception):
            self._answer(None, str(outcome) or repr(outcome))
        else:
            self._answer(outcome, None)

    def _answer(self, percent: float | None, problem: str | None) -> None:
        if self._overdue:
            self._overdue.cancel()
            self._overdue = None
        if problem and not self._failing:
            self._report("battery_unreadable", error=problem)
        elif self._failing and not problem:
            self._report("battery_readable", percent=percent)
        self._failing = problem is not None
        self._post(BatteryReading(percent))


class EmulatedBattery:
    """Charges the drain model for the time, listening and traffic since it was last read."""

    def __init__(
        self,
        drain: Drain,
        clock: Callable[[], float],
        listened: Callable[[], float],
        totals: Callable[[], Totals],
    ) -> None:
        self._charge = EmulatedCharge(drain)
        self._clock = clock
        self._listened = listened
        self._totals = totals
        self._last = (clock(), 0.0, Totals())

    def __call__(self) -> float:
        then, had_listened, old = self._last
        now, listened, new = self._last = (self._clock(), self._listened(), self._totals())
        if any(after < before for after, before in zip(new, old, strict=True)):
            old = Totals()  # the kernel's counters began again
        traffic = (after - before for after, before in zip(new, old, strict=True))
        self._charge.spend(now - then, listened - had_listened, *traffic)
        return self._charge.percent
