"""Scenarios on the ns-3 medium: what it plays, what it reports, and when a run is void."""

import math
import time
from contextlib import closing

import pytest

from manetd.lab import media
from manetd.lab.mesh.routing_programs import StaticRoutes
from manetd.lab.ns3 import Ns3Stage, ns3_medium
from manetd.lab.report import format_report, make_report
from manetd.lab.scenario import make_scenario
from tests.lab.ns3.raw_radios import RawRadios, stalled

RADIO = {"model": "80211g"}


@pytest.mark.parametrize("medium", ["netns", "hwsim", "mininet-wifi", "wmediumd"])
def test_other_real_media_refuse_the_model(medium):
    with pytest.raises(media.Unsupported, match=r'cannot do radio\.model = "80211g"'):
        media.run(make_scenario(duration=1, links=["A-B"], radio=RADIO), medium)


@pytest.mark.parametrize(
    ("keys", "message"),
    [({}, r"add --set radio\.model=80211g"), ({"radio": RADIO, "overhear": "monitor"}, "monitor")],
)
def test_ns3_refuses_what_it_does_not_model(keys, message):
    with pytest.raises(media.Unsupported, match=message):
        media.run(make_scenario(duration=1, links=["A-B"], **keys), "ns3")


@pytest.mark.kernel
def test_real_daemons_route_across_it_and_the_report_gives_the_airtime(tmp_path, monkeypatch):
    monkeypatch.setattr(ns3_medium, "MAX_LAG", math.inf)  # A slow machine is no fault here.
    flow = {"from": "A", "to": "C", "rate": 20, "start": 0.5, "stop": 2}
    scenario = make_scenario(duration=5, links=["A-B-C"], radio=RADIO, flows=[flow])
    report = make_report(media.run(scenario, "ns3", media.RunOptions(pcap=tmp_path / "air.pcap")))
    assert (report.medium, report.passed) == ("ns3", True)
    assert (report.flows[0].first_path, report.flows[0].hops) == ("A-B-C", 2)
    assert 0 < report.air.control_airtime < report.air.airtime < scenario.duration
    assert report.air.frames > 4 * report.totals.delivered  # two hops, each acknowledged
    assert "behind real time" in format_report(report)
    assert (tmp_path / "air.pcap").stat().st_size > 2 * 64 * report.totals.delivered


@pytest.mark.kernel
def test_the_signal_follows_moves_and_cuts():
    scenario = make_scenario(
        duration=2,
        radio=RADIO | {"range": 100},
        nodes={name: {"position": [0, 0]} for name in "ABC"},
        events=[
            {"at": 0, "do": "move", "node": "B", "to": [200, 0], "speed": 200},
            {"at": 1.2, "do": "move", "node": "B", "to": [10, 0]},
            {"at": 1.5, "do": "cut", "link": "A-B"},
            {"at": 1.8, "do": "restore", "link": "A-B"},
        ],
    )
    heard = {}

    def listen(now, message):
        """No link changes until this returns."""
        radios.send("A", size=100)
        radios.flush("A", "C")
        heard[now] = bool(radios.heard()["B"])

    with (
        Ns3Stage(scenario, peer=StaticRoutes({})) as stage,
        closing(RawRadios(stage.mesh)) as radios,
    ):
        stage.play(listen)
    clear = {now: was for now, was in heard.items() if not 0.4 < now < 0.55}  # of the range's edge
    assert clear == {now: now <= 0.4 or 1.2 <= now < 1.5 or now >= 1.8 for now in clear}


@pytest.mark.kernel
def test_a_run_in_which_the_model_fell_behind_is_void():
    flow = {"from": "A", "to": "B", "start": 0}
    scenario = make_scenario(
        duration=0.6, links=["A-B"], radio=RADIO, flows=[flow], expect=[{"min_delivery": 0}]
    )
    stall = 2 * ns3_medium.MAX_LAG

    def hold_up(now, message):
        with stalled(stage.mesh.medium):
            time.sleep(stall)

    with Ns3Stage(scenario, peer=StaticRoutes({})) as stage:
        report = make_report(stage.play(hold_up))
    assert (report.void, report.passed, report.expectations) == (True, False, [])
    assert report.air.worst_lag > 0.9 * stall
