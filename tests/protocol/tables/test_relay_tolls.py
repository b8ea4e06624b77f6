"""What batteries add to a path's cost."""

import pytest

from manetd.protocol.tables.relay_tolls import toll, with_relay


def test_a_toll_goes_by_the_ratio_of_lifetimes_and_is_bounded():
    assert toll(None) == 0
    for seconds in (10, 1000):
        assert toll(seconds) - toll(2 * seconds) == pytest.approx(1, abs=0.02)
    assert toll(0) == toll(1) < 17


def test_a_path_lasts_a_little_less_than_its_weakest_relay():
    assert with_relay(None, None) is None
    assert with_relay(100, 100) == pytest.approx(84, abs=0.1)
    assert [with_relay(100, 1e6), with_relay(None, 100)] == pytest.approx([100, 100])
