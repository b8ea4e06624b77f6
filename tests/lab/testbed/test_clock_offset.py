"""A node's clock is known to within the error that is stated."""

from random import Random

import pytest

from manetd.lab.testbed.clock_offset import NodeClock, Reading


def measured(rng, there, seconds, delay):
    clock = NodeClock()
    for asked in range(seconds):
        out, back = delay(rng), delay(rng)
        half, read = (out + back) / 2, there(asked + out)
        clock.add(Reading(read, read - asked - half, 0.0, half))
    return clock


@pytest.mark.parametrize("seed", range(20))
def test_minutes_of_offset_drift_and_lopsided_delays_stay_within_the_error(seed):
    rng = Random(seed)
    offset, drift = rng.uniform(-600, 600), rng.uniform(-150e-6, 150e-6)

    def there(time):
        return offset + time * (1 + drift)

    clock = measured(rng, there, 600, lambda rng: 2e-4 + rng.choice([0, 0, 0.05]) * rng.random())
    worst = max(abs(clock.to_local(there(time / 2)) - time / 2) for time in range(1198))
    assert worst <= clock.error < 0.005, "a slow answer must not widen the error"
    assert clock.to_node(599) == pytest.approx(there(599), abs=clock.error)


def test_a_path_that_is_slow_in_one_direction_shows_in_the_error():
    clock = NodeClock()
    clock.add(Reading(time=300.1, offset=300.05, wall_offset=-90, error=0.05))  # read at 0.1
    assert clock.to_local(300.1) == pytest.approx(0.05)
    assert (clock.error, clock.wall_offset) == (0.05, -90)
