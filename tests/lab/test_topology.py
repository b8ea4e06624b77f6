"""Links over time, from events and from motion, and the tracks that motion follows."""

import math
from itertools import pairwise, permutations

import pytest

from manetd.lab.scenario import load_scenario, make_scenario
from manetd.lab.topology import Channel, Topology, link_changes
from tests.lab.mobility.trace_samples import BONNMOTION, SETDEST


def comings_and_goings(scenario, sender):
    changes = link_changes(scenario)
    return [(round(c.time, 3), c.hearer, bool(c.channel)) for c in changes if c.sender == sender]


def mobile(model, **keys):
    mobility = {"model": model, "nodes": 12, "area": [400, 300], "speed": [5, 30]} | keys
    return make_scenario(duration=60, radio={"range": 100}, mobility=mobility)


def test_events_cut_restore_and_spoil_links_one_way_or_both():
    scenario = make_scenario(
        duration=9,
        links=[{"between": "A-B", "unicast_loss": 0.2}, {"between": "B-C", "one_way": True}],
        events=[
            {"at": 1, "do": "cut", "link": "B-A", "one_way": True},
            {"at": 2, "do": "loss", "link": "A-B", "loss": 0.5},
            {"at": 3, "do": "restore", "link": "A-B"},
        ],
    )
    assert link_changes(scenario) == [
        (0, "A", "B", Channel(0, 0.2)),
        (0, "B", "A", Channel(0, 0.2)),
        (0, "B", "C", Channel()),
        (1, "B", "A", None),
        (2, "A", "B", Channel(0.5, 0.2)),
        (3, "B", "A", Channel(0.5, 0.2)),
    ]


def test_a_scripted_move_changes_links_at_the_edge_of_the_range():
    scenario = make_scenario(
        duration=99,
        radio={"range": 50},
        nodes={"A": {"position": [0, 0]}, "B": {"position": [-140, 30]}},
        events=[
            {"at": 1, "do": "move", "node": "B", "to": [200, 30], "speed": 10},
            {"at": 50, "do": "move", "node": "A", "to": [200, 0]},
        ],
    )
    assert comings_and_goings(scenario, "A") == [(11, "B", True), (19, "B", False), (50, "B", True)]
    assert scenario.tracks["A"].position(60) == (0, 0), "a run must not change its scenario"


@pytest.mark.parametrize("model", ["random-waypoint", "random-walk"])
def test_links_agree_with_distances_at_every_sampled_moment(model):
    topology = Topology(mobile(model, pause=1))
    changes = 0
    for step in range(300):
        now = step / 5
        changes += len(topology.advance(now))
        places = {name: topology.position(name, now) for name in topology.hearers}
        near = {(a, b) for a, b in permutations(places, 2) if math.dist(places[a], places[b]) < 100}
        assert {(link.sender, link.hearer) for link in topology.links(now)} == near
    assert changes > 200


@pytest.mark.parametrize("model", ["random-waypoint", "random-walk"])
def test_nodes_keep_to_the_area_the_speeds_and_the_pause(model):
    rests = []
    for track in mobile(model, pause=2).tracks.values():
        places = [track.position(step / 10) for step in range(600)]
        assert all(-1e-6 <= x <= 400 + 1e-6 and -1e-6 <= y <= 300 + 1e-6 for x, y in places)
        assert 0.5 <= max(math.dist(a, b) for a, b in pairwise(places)) <= 3
        time = 0.0
        while time < 50:
            _, _, vx, vy, until = track.motion(time)
            rests += [until - time] if (vx, vy) == (0, 0) and until - time > 1e-6 else []
            time = until
    assert rests and rests == pytest.approx([2] * len(rests))


def traced(tmp_path, text):
    (tmp_path / "moves.tcl").write_text(text)
    (tmp_path / "s.toml").write_text(
        "format = 1\nduration = 20\nradio.range = 100\n[mobility]\nmodel='trace'\nfile='moves.tcl'"
    )
    return load_scenario(tmp_path / "s.toml")


@pytest.mark.parametrize("text", [SETDEST, BONNMOTION], ids=["setdest", "bonnmotion"])
def test_a_trace_beside_the_scenario_moves_its_nodes(tmp_path, text):
    scenario = traced(tmp_path, text)
    assert [scenario.tracks["n1"].position(t) for t in (1, 7, 19)] == [
        (30, 40),
        (60, 80),
        (90, 120),
    ]
    assert comings_and_goings(scenario, "n0") == [(0, "n1", True), (7, "n1", False)]


def test_a_timed_set_in_a_trace_is_a_jump(tmp_path):
    scenario = traced(tmp_path, BONNMOTION + '$ns_ at 3.0 "$node_(0) set X_ 900"')
    assert comings_and_goings(scenario, "n0") == [(0, "n1", True), (3, "n1", False)]
