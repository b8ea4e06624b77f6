"""The battery's state alone: when it is low, and how fast it drains."""

import math

import pytest

from manetd.protocol.base.events import BatteryReading
from manetd.protocol.tables.battery_state import Energy, LowBatteryChanged
from tests.protocol.alone import Alone


def after(*readings, scheme="auto"):
    ctx = Alone(scheme)
    energy = Energy(ctx)
    for percent in readings:
        ctx.wait(1)
        energy.on_reading(BatteryReading(percent))
    return ctx, energy


@pytest.mark.parametrize(
    ("readings", "low", "changes"),
    [([11], False, 0), ([10], True, 1), ([10, 14, 9, 14], True, 1), ([10, 15], False, 2)],
)
def test_low_has_hysteresis_and_each_change_is_posted_once(readings, low, changes):
    ctx, energy = after(*readings)
    assert (energy.low, energy.withdrawing) == (low, low)
    assert len(ctx.posted(LowBatteryChanged)) == changes


@pytest.mark.parametrize("nonsense", [None, -1, 101, math.nan])
@pytest.mark.parametrize("before", [5, 80])
def test_an_unknown_reading_changes_no_verdict(before, nonsense):
    _, energy = after(before, nonsense)
    assert (energy.percent, energy.low) == (None, before == 5)


def test_without_handover_a_node_is_never_low_but_a_leaving_one_withdraws():
    ctx, energy = after(1, scheme="aodv")
    assert not energy.withdrawing and ctx.outbox == []
    ctx.leaving = True
    assert energy.withdrawing


def test_the_drain_is_measured_from_the_fullest_reading():
    assert after(50, 90, 88, 86)[1].drain == pytest.approx(0.02)


def test_a_battery_that_is_low_or_unknown_is_read_more_often():
    assert [after(percent)[1].reading_interval for percent in (20, 19, None)] == [2, 1, 1]


@pytest.mark.parametrize(("scheme", "low"), [("auto", False), ("qlr-energy", True)])
def test_a_charging_battery_is_not_low_but_in_the_papers_scheme(scheme, low):
    ctx, energy = after(8, scheme=scheme)
    assert energy.low
    energy.on_reading(BatteryReading(8, charging=True))
    assert (energy.low, energy.charging, energy.time_to_empty) == (low, True, None)
    assert len(ctx.reports("battery_recovered")) == (not low)


def test_an_unknown_reading_has_no_time_to_empty_and_loses_no_history():
    _, energy = after(*range(90, 80, -1), None)
    assert energy.time_to_empty is None
    energy.on_reading(BatteryReading(80))
    assert energy.time_to_empty == pytest.approx(80, rel=0.2)
