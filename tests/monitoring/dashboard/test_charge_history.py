"""Each node's charge over time: what is kept, where its line breaks, and its bound."""

import json
import math
import tracemalloc

import pytest

from manetd.monitoring.dashboard.charge_history import POINTS, SPANS
from manetd.monitoring.dashboard.mesh_picture import Picture

HOUR = 3600


def tell(picture, now, **status):
    picture.take("manetd/a/status", json.dumps({"online": True} | status).encode(), now)


def lines(picture, now, span=None):
    return picture.charges.describe(now, span)["nodes"].get("a")


def test_a_long_discharge_is_kept_whole_and_its_end_in_detail():
    picture, end = Picture(), 20 * HOUR
    for now in range(0, end + 1, 10):
        tell(picture, now, battery=100 - 100 * now / end)
    (whole,), (recent,) = lines(picture, end), lines(picture, end, 600)
    assert whole[0][1] > 99 and whole[-1] == (end, 0) and POINTS / 2 < len(whole) <= POINTS
    assert [time for time, _ in recent] == list(range(end - 600, end + 1, 10))


def test_a_week_takes_no_more_memory_than_the_docs_say():
    picture = Picture()
    tracemalloc.start()
    for now in [*range(0, 168 * HOUR, 300), *range(168 * HOUR, 169 * HOUR, 2)]:
        picture.charges.record("a", 50, now)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < 20_000
    (whole,) = lines(picture, now)
    assert now - whole[0][0] == pytest.approx(max(SPANS), rel=0.01)


@pytest.mark.parametrize(
    "status",
    [{"online": False, "battery": 50}]
    + [{"battery": value} for value in (None, -1, 101, 1e17, math.nan, "50", True)],
)
def test_a_line_breaks_while_the_node_is_offline_or_its_charge_unknown(status):
    picture = Picture()
    tell(picture, 0, battery=60)
    tell(picture, 10, **status)
    tell(picture, 20, battery=40.25)
    tell(picture, 30, battery=0)
    assert lines(picture, 30) == [[(0, 60)], [(20, 40.25), (30, 0)]]


def test_a_short_gap_survives_thinning():
    picture = Picture()
    for now in range(0, HOUR, 10):
        tell(picture, now, battery=None if now == 2000 else 50)
    assert [len(lines(picture, HOUR, span)) for span in SPANS] == [1, 2, 2, 2, 2]


def test_every_line_breaks_while_the_broker_is_away():
    picture = Picture()
    tell(picture, 0, battery=60)
    picture.lose_broker("refused")
    tell(picture, 100, battery=50)
    assert lines(picture, 100) == [[(0, 60)], [(100, 50)]]


def test_a_clock_that_is_set_back_leaves_no_points_in_the_future():
    picture = Picture()
    for now in (0, 100, 200, 50):
        tell(picture, now, battery=60)
    assert lines(picture, 50) == [[(0, 60)], [(50, 60)]]


def test_a_deleted_node_takes_its_history_with_it():
    picture = Picture()
    tell(picture, 0, battery=60)
    assert lines(picture, 0)
    picture.take("manetd/a/status", b"", 1)
    assert lines(picture, 1) is None
