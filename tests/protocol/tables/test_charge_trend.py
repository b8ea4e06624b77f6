"""Time to empty from readings as real gauges give them. Each battery here lasts ten hours."""

import math
from random import Random

import pytest

from manetd.protocol.tables.charge_trend import WINDOW, ChargeTrend

HOUR, LIFE, PERIOD = 3600, 36_000, 4


def true_percent(time):
    return 100 - 100 * time / LIFE


def follow(gauge, until, trend=None, since=0, claims=False):
    trend = trend or ChargeTrend()
    for time in range(since, until + 1, PERIOD):
        trend.add(gauge(time), time, claims_charging=claims)
    return trend


def sag(time):
    """Eight points at once under five minutes' load in every twenty, and a slow recovery."""
    phase = time % 1200 - 600
    return 0 if phase < 0 else 8 * math.exp(-max(phase - 300, 0) / 40)


def noisy(sigma):
    rng = Random(1)
    return lambda time: round(true_percent(time) + rng.gauss(0, sigma))


@pytest.mark.parametrize(
    ("gauge", "tolerance"),
    [
        pytest.param(true_percent, 0.01, id="exact"),
        pytest.param(lambda t: int(true_percent(t)), 0.03, id="whole percents"),
        pytest.param(lambda t: 5 * math.ceil(true_percent(t) / 5), 0.25, id="steps of five"),
        pytest.param(noisy(1), 0.25, id="noise"),
        pytest.param(lambda t: 0 if t % 1000 == 500 else true_percent(t), 0.01, id="wild readings"),
        pytest.param(lambda t: round(true_percent(t) - sag(t)), 0.3, id="sag under load"),
    ],
)
def test_the_estimate_holds_through_a_discharge(gauge, tolerance):
    trend, since = ChargeTrend(), 0
    for until in range(3 * HOUR, 7 * HOUR, 700):
        follow(gauge, until, trend, since)
        since = until + PERIOD
        assert trend.time_to_empty(until) == pytest.approx(LIFE - until, rel=tolerance)
        assert not trend.charging
    assert len(trend._marks) <= WINDOW + 1


def test_whole_percents_give_an_estimate_after_three_steps_and_none_before():
    def gauge(time):
        return int(true_percent(time + 350))

    assert follow(gauge, 700).time_to_empty(700) is None
    assert follow(gauge, 760).time_to_empty(760) == pytest.approx(LIFE - 1110, rel=0.03)


@pytest.mark.parametrize("jump", [-15, 10])
def test_a_jump_changes_what_is_left_and_not_the_rate(jump):
    trend = follow(lambda t: true_percent(t) - 12 + jump * (t > 1800), HOUR)
    assert trend.time_to_empty(HOUR) == pytest.approx(LIFE * (78 + jump) / 100, rel=0.02)


@pytest.mark.parametrize("gauge", [lambda _: 80, lambda t: 80 - sag(t) * (t < 1200)])
def test_a_charge_that_does_not_fall_has_no_time_to_empty(gauge):
    trend = follow(gauge, HOUR)
    assert (trend.time_to_empty(HOUR), trend.charging) == (None, False)


def test_noise_alone_shows_neither_drain_nor_charging():
    rng, trend = Random(2), ChargeTrend()
    for time in range(0, HOUR, PERIOD):
        trend.add(50 + rng.gauss(0, 1), time)
        assert not trend.charging
        assert time < 60 or (trend.time_to_empty(time) or math.inf) > 5 * time


def test_a_swapped_pack_is_judged_by_its_own_rate():
    swap = 8 * HOUR

    def gauge(time):
        return true_percent(time) if time < swap else 100 - 100 * (time - swap) / HOUR

    trend = follow(gauge, swap + 12)
    assert trend.time_to_empty(swap + 12) is None
    follow(gauge, swap + 300, trend, swap + 16)
    assert trend.time_to_empty(swap + 300) == pytest.approx(HOUR - 300, rel=0.01)


def test_the_estimate_grows_when_the_drain_stops():
    trend = follow(lambda t: true_percent(min(t, HOUR)), 3 * HOUR)
    assert trend.time_to_empty(3 * HOUR) > 2.5 * (LIFE - HOUR)


def test_a_steady_rise_is_charging_though_the_source_does_not_say_so():
    def gauge(time):
        return int(8 + time / 60) if time < 900 else int(23 - (time - 900) / 60)

    trend = follow(gauge, 260)
    assert (trend.charging, trend.time_to_empty(260)) == (True, None)
    follow(gauge, 1400, trend, 264)
    assert (trend.charging, trend.time_to_empty(1400)) == (False, pytest.approx(840, rel=0.1))


def test_a_claim_to_be_charging_holds_only_while_the_charge_does_not_fall():
    trend = follow(lambda t: 8 - (t % 40 == 20), 600, claims=True)
    assert trend.charging
    assert not follow(lambda _: 6, 620, trend, 604, claims=True).charging
    assert follow(lambda _: 8, 640, trend, 624, claims=True).charging
    assert not follow(lambda _: 8, 644, trend, 644).charging


@pytest.mark.parametrize("claims", [False, True])
@pytest.mark.parametrize("level", [5, 50])
def test_a_cell_that_collapses_is_no_longer_charging(claims, level):
    trend = follow(lambda t: min(50 + t / 60, 60), 1200, claims=claims)
    assert trend.charging
    assert not follow(lambda _: level, 1212, trend, 1204, claims=claims).charging
