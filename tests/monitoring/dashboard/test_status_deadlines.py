"""A node is offline once no fresh status comes, whatever any wall clock says."""

import json
from dataclasses import fields

import pytest

from manetd.daemon.config.config_file import Config
from manetd.monitoring.dashboard.mesh_picture import Picture
from manetd.monitoring.dashboard.metrics import as_metrics
from manetd.monitoring.dashboard.status_deadlines import MAX_INTERVAL, USUAL_INTERVAL
from tests.monitoring.dashboard.published import STATUS

DAY = 86_400


class Watched:
    """The node `a`, in virtual time."""

    def __init__(self):
        self.elapsed = 0.0
        self.picture = Picture(lambda: self.elapsed)

    def says(self, wall=0, retained=False, **status):
        payload = json.dumps(STATUS | status).encode()
        self.picture.take("manetd/a/status", payload, wall + self.elapsed, retained=retained)

    def is_up_after(self, seconds):
        self.elapsed += seconds
        self.picture.expire()
        return 'manetd_up{node="a"} 1' in as_metrics(self.picture)


@pytest.fixture
def node():
    return Watched()


@pytest.mark.parametrize("retained", [True, False])
@pytest.mark.parametrize(
    ("interval", "allowed"),
    [(0.5, 16), (600, 1215), *((wrong, 19) for wrong in (None, 0, -5, 1e9, "60", True))],
)
def test_a_status_is_believed_for_two_intervals_and_15_s(node, retained, interval, allowed):
    node.says(retained=retained, mqtt_interval=interval, uptime=5, time_to_empty=900)
    assert node.is_up_after(allowed - 0.5) and not node.is_up_after(1)
    left = node.picture.nodes["a"]
    assert (left["address"], left["neighbors"], left["empty_in"]) == ("10.0.0.1", [], None)
    assert "manetd_battery_percent{" not in as_metrics(node.picture)
    node.says(uptime=9)
    assert node.is_up_after(1)


def test_wall_clocks_that_are_wrong_and_jump_change_nothing(node):
    for uptime, (its, ours) in enumerate([(0, 2e9), (2e9, 2e9 + DAY), (-DAY, 0), (4e9, DAY)]):
        node.says(wall=ours, time=its, uptime=2 * uptime, mqtt_interval=2)
        assert node.is_up_after(2)
    assert not node.is_up_after(18)


def test_an_earlier_releases_interval_is_learned_and_outlasts_its_restart(node):
    node.says(retained=True, uptime=1000)
    assert not node.is_up_after(100)
    for uptime in (1300, 1600, 0.4, 300.4):
        node.says(uptime=uptime)
        assert node.is_up_after(300)
    assert not node.is_up_after(316)


def test_a_day_of_silence_is_not_taken_for_the_interval(node):
    node.says(uptime=1)
    node.says(uptime=DAY)
    assert not node.is_up_after(2 * MAX_INTERVAL + 16)


@pytest.mark.parametrize("uptime", [None, 77.125])
def test_a_broker_that_repeats_a_retained_status_revives_nobody(node, uptime):
    for up in (True, False, False):
        node.says(retained=True, uptime=uptime)
        assert node.is_up_after(10) == up
        node.picture.lose_broker("the broker hung up")
    node.says(retained=True, uptime=107.125)
    assert node.is_up_after(10)


def test_a_deleted_node_starts_afresh(node):
    node.says(retained=True, uptime=5)
    node.picture.take("manetd/a/status", b"", 0)
    assert not node.is_up_after(DAY)
    node.says(retained=True, uptime=5)
    assert node.is_up_after(1)


def test_the_chart_has_no_retained_reading_and_a_gap_for_a_silence(node):
    node.says(retained=True, battery=99, uptime=1, mqtt_interval=5)
    for battery, wait in ((50, 5), (49, 5), (48, 100)):
        node.is_up_after(wait)
        node.says(battery=battery, mqtt_interval=5)
    lines = node.picture.charges.describe(node.elapsed)["nodes"]["a"]
    assert lines == [[(5, 50), (10, 49)], [(110, 48)]]


def test_the_intervals_are_those_of_the_config():
    key = next(each for each in fields(Config) if each.name == "mqtt_interval")
    assert (key.default, key.metadata["within"][1]) == (USUAL_INTERVAL, MAX_INTERVAL)
