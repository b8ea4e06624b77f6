"""The battery gauge: answers `ReadBattery` from any source, and never makes routing wait."""

import asyncio
from collections.abc import Callable

from manetd.linux.interface_counters import ETHERNET_HEADER, Counters
from manetd.linux.routing.nft_ruleset import Totals
from manetd.monitoring.worker_threads import Worker
from manetd.protocol.base.events import BatteryReading
from manetd.sensors import Charging
from manetd.sensors.battery import Sensor
from manetd.sensors.emulated_battery import Drain, EmulatedCharge, Frames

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
        plain = None if percent is None else float(percent)
        self._post(BatteryReading(plain, charging=isinstance(percent, Charging)))


class EmulatedBattery:
    """Charges the drain model for the time, listening and traffic since it was last read."""

    def __init__(
        self,
        drain: Drain,
        clock: Callable[[], float],
        listened: Callable[[], float],
        totals: Callable[[], Totals],
        heard: Callable[[], Counters] = Counters,
        so_far: Totals | None = None,
    ) -> None:
        """`heard` counts every frame that the radio has passed up, whoever it was for."""
        self._charge = EmulatedCharge(drain)
        self._clock = clock
        self._listened = listened
        self._totals = totals
        self._heard = heard
        self._last = (clock(), listened(), so_far or Totals(), heard())

    def __call__(self) -> float:
        then, had_listened, old, had_heard = self._last
        self._last = (self._clock(), self._listened(), self._totals(), self._heard())
        now, listened, new, heard = self._last
        if any(after < before for after, before in zip(new, old, strict=True)):
            old = Totals()  # the kernel's counters began again
        own = Totals(*(after - before for after, before in zip(new, old, strict=True)))
        packets = heard.received_packets - had_heard.received_packets - own.received_packets
        size = heard.received_bytes - had_heard.received_bytes - own.received_bytes
        others = Frames(max(packets, 0), max(size - ETHERNET_HEADER * own.received_packets, 0))
        self._charge.spend(now - then, listened - had_listened, *own, others=others)
        return self._charge.percent
