"""The smoothed signal strength, and the forecast of when it reaches the floor."""

import math

import pytest

from manetd.protocol.tables.signal_strength import Signal


def heard(level, seconds=20):
    signal = Signal(level(0), 0)
    for second in range(1, seconds + 1):
        signal.add(level(second), second)
    return signal


def test_a_steady_fall_is_followed_and_forecast():
    signal = heard(lambda second: -50 - second)
    assert (signal.level, signal.slope) == pytest.approx((-70, -1), abs=0.01)
    assert signal.time_above(-82, now=20) == pytest.approx(12, abs=0.1)
    assert signal.time_above(-82, now=25) == pytest.approx(7, abs=0.1)


@pytest.mark.parametrize("level", [lambda second: -85, lambda second: -80 + second])
def test_a_signal_that_is_not_falling_lasts_however_weak(level):
    assert heard(level).time_above(-82, now=20) == math.inf


def test_readings_of_the_same_moment_count_once():
    signal = Signal(-60, 0)
    signal.add(-90, 0.01)
    assert (signal.level, signal.slope) == (-60, 0)
