"""A time to empty is rounded to two units, and never to "60 min"."""

import pytest

from manetd.monitoring.battery_wording import time_left


@pytest.mark.parametrize(
    ("seconds", "text"),
    [
        (44.6, "45 s"),
        (59.6, "1 min"),
        (170, "3 min"),
        (3590, "1 h"),
        (11_410, "3 h 10 min"),
        (86_390, "1 d"),
        (190_000, "2 d 5 h"),
    ],
)
def test_rounding(seconds, text):
    assert time_left(seconds) == text
