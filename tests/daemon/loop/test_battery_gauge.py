"""A battery sensor that hangs must not hold routing up."""

import asyncio
import threading
from unittest.mock import Mock

import pytest

from manetd.daemon.loop import battery_gauge
from manetd.linux.interface_counters import Counters
from manetd.linux.routing.nft_ruleset import Totals
from manetd.protocol.base.events import BatteryReading
from manetd.sensors import Charging
from manetd.sensors.emulated_battery import Drain


async def test_a_hung_sensor_reads_as_unknown_and_costs_one_thread(
    monkeypatch: pytest.MonkeyPatch,
) -> None:
    monkeypatch.setattr(battery_gauge, "PATIENCE", 0.01)
    released, readings = threading.Event(), asyncio.Queue[BatteryReading]()
    sensor = Mock(side_effect=lambda: released.wait() and 55.0)
    meter = battery_gauge.Gauge(sensor, readings.put_nowait, report := Mock())
    for _ in range(3):
        meter.read()
        assert await readings.get() == BatteryReading(None)
    released.set()
    assert await readings.get() == BatteryReading(55.0)
    assert sensor.call_count == 1
    assert [call.args[0] for call in report.mock_calls] == [
        "battery_unreadable",
        "battery_readable",
    ]


async def test_a_sensor_that_is_charging_says_so_to_the_core() -> None:
    readings = asyncio.Queue[BatteryReading]()
    battery_gauge.Gauge(lambda: Charging(8), readings.put_nowait, Mock()).read()
    assert await readings.get() == BatteryReading(8, charging=True)


def test_an_emulated_battery_charges_others_frames_apart_from_its_own() -> None:
    drain = Drain(100, profile="ns-2", receive=0, overhear_packet=1, overhear_byte=0.01)
    times, own = iter([0, 0, 2, 2]).__next__, Totals(0, 500, 0, 5)
    heard = iter([Counters(9000, 90), Counters(9000 + 570 + 300, 90 + 5 + 3)]).__next__
    assert battery_gauge.EmulatedBattery(drain, times, times, lambda: own, heard)() == 94
