"""A battery sensor that hangs must not hold routing up."""

import asyncio
import threading
from unittest.mock import Mock

import pytest

from manetd.daemon.loop import battery_gauge
from manetd.protocol.base.events import BatteryReading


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
