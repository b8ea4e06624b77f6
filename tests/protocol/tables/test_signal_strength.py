"""The smoothed signal strength, and the forecast of when it reaches the floor."""

import math
from random import Random
from statistics import fmean, median

import pytest

from manetd.protocol.tables.link_quality import FADING_WITHIN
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


def alarms(level, noise, rate, seconds, seed):
    """When a driver's rounded, unevenly spaced readings came, and whether each foretold the end."""
    rng, now, signal = Random(seed), 0.0, None
    while now < seconds:
        dbm = round(rng.gauss(level(now), noise))
        signal = signal or Signal(dbm, now)
        signal.add(dbm, now)
        yield now, signal.time_above(-82, now) < FADING_WITHIN
        now += rng.uniform(1.001, 1.1) / rate


@pytest.mark.parametrize("rate", [1, 5])
@pytest.mark.parametrize(("dbm", "noise"), [(-76, 4), (-81, 4), (-84, 4), (-81, 1), (-81.5, 0.3)])
@pytest.mark.parametrize(("seconds", "links", "most"), [(200, 10, 0.003), (6, 200, 0.01)])
def test_noise_on_a_steady_signal_is_not_fading(rate, dbm, noise, seconds, links, most):
    runs = (alarms(lambda _: dbm, noise, rate, seconds, seed) for seed in range(links))
    assert fmean(alarm for run in runs for _, alarm in run) < most


@pytest.mark.parametrize("rate", [1, 5])
@pytest.mark.parametrize("fall", [0.5, 1, 2, 4])
@pytest.mark.parametrize(("noise", "least"), [(0, 1), (2, 0.85), (4, 0.85)])
def test_a_real_fall_is_foreseen_before_it_reaches_the_floor(rate, fall, noise, least):
    end = 30 + 22 / fall  # It holds at -60 dBm for 30 s, and then falls.
    warnings = []
    for seed in range(40):
        run = alarms(lambda now: -60 - fall * max(now - 30, 0), noise, rate, end, seed)
        warnings.append(end - next((now for now, alarm in run if alarm and now > 30), end))
    assert fmean(warning > 0 for warning in warnings) >= least
    assert median(warnings) > 0.5


def test_a_fall_that_has_ended_is_soon_forgotten():
    signal = heard(lambda second: max(-60 - 2 * second, -80), seconds=15)
    assert signal.time_above(-82, now=15) > 2 * FADING_WITHIN


@pytest.mark.parametrize("silence", [60, 1115, 1e6])
def test_one_weak_reading_after_a_silence_is_no_trend(silence):
    signal = heard(lambda second: -70 + 4 * (-1) ** second)
    signal.add(-81, 20 + silence)
    assert signal.time_above(-82, now=20 + silence) == math.inf
