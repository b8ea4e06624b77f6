"""Whole scenarios on real daemons: battery handover, and links that are bad without being dead.

They are played side by side, in batches. `manetd lab bench` repeats the main ones many times.
"""

from dataclasses import replace

import pytest

from manetd.lab.bench.steadiness import congested_path
from manetd.lab.report import Report, format_report
from manetd.lab.scenario import Scenario, load_scenario, make_scenario
from tests.kernel.support import assert_passed, play

pytestmark = pytest.mark.kernel

Reports = dict[str, Report]


def beside_a_good_path(**direct: object) -> Scenario:
    """S and D are joined by a link with some flaw, and by two sound hops."""
    return make_scenario(
        duration=14,
        links=["S-R-D", direct],
        flows=[{"from": "S", "to": "D", "rate": 100, "start": 0.5}],
        expect=[{"final_path": "S-R-D", "max_path_changes": 1}],
    )


@pytest.fixture(scope="module")
def handovers() -> Reports:
    handover = load_scenario("handover")
    return play(
        {
            "one-way": handover,
            "two-way": load_scenario("handover-two-way"),
            "flows": load_scenario("handover-flows"),
            "overhear-off": replace(handover, overhear="off"),
            "tcp": load_scenario("handover-tcp"),
            "warning": load_scenario("warning"),
            "qlr-energy": replace(handover, scheme="qlr-energy"),
            "qlr": replace(handover, scheme="qlr"),
        }
    )


@pytest.mark.parametrize("variant", ["one-way", "two-way", "flows", "overhear-off", "tcp"])
def test_a_handover_loses_and_repeats_nothing(handovers: Reports, variant: str) -> None:
    report = handovers[variant]
    assert_passed(report)
    assert report.totals.delivered == report.totals.sent > 1000
    assert report.totals.duplicates == 0
    assert report.flows[0].final_path == "A-B-C-D-E-K-G-H"
    assert report.flows[0].retransmits == (0 if variant == "tcp" else None)
    assert "F" in report.deaths


def test_a_warned_source_takes_a_longer_path_and_still_reaches_the_low_node(
    handovers: Reports,
) -> None:
    assert_passed(handovers["warning"])
    through, to_low_node = handovers["warning"].flows
    assert (through.final_path, through.lost) == ("A-B-P-Q-D-E", 0)
    assert to_low_node.delivered == to_low_node.sent > 0


def test_qlr_loses_packets_to_a_dying_battery_and_qlr_energy_none(handovers: Reports) -> None:
    assert_passed(handovers["qlr-energy"])
    assert handovers["qlr-energy"].totals.lost == 0
    assert handovers["qlr"].flows[0].first_path == "A-B-C-D-E-F-G-H"
    assert handovers["qlr"].totals.lost > 100


@pytest.fixture(scope="module")
def troubles() -> Reports:
    return play(
        {
            "heard-by-source": beside_a_good_path(between="D-S", one_way=True),
            "heard-by-destination": beside_a_good_path(between="S-D", one_way=True),
            "deaf-to-unicast": beside_a_good_path(between="S-D", unicast_loss=1.0),
            "bad-hop": beside_a_good_path(between="S-D", loss=0.4),
            # One discovery in 100 loses so many RREQs that it outlasts the usual queue.
            "lossy": replace(
                load_scenario("lossy"), protocol={"unknown_hold_time": 0, "queue_packets": 4000}
            ),
            "congested": congested_path(15),
            "moving": make_scenario(
                duration=9,
                radio={"range": 100},
                nodes={
                    "S": {"position": [0, 0]},
                    "R": {"position": [80, 0]},
                    "D": {"position": [160, 0]},
                    "K": {"position": [80, 300]},
                },
                flows=[{"from": "S", "to": "D", "start": 0.5}],
                events=[
                    {"at": 1, "do": "move", "node": "K", "to": [80, 30], "speed": 200},
                    {"at": 5, "do": "move", "node": "R", "to": [80, -300], "speed": 100},
                ],
                expect=[{"first_path": "S-R-D", "final_path": "S-K-D"}],
            ),
            "draining": make_scenario(
                duration=14,
                links=["S-R-D", "S-K-D", "R-K"],
                nodes={
                    "K": {"start": 1.5},
                    "R": {"battery": {"capacity": 100, "percent": 14, "idle": 1.0}},
                },
                protocol={"take_turns": False},
                flows=[{"from": "S", "to": "D", "start": 0.5}],
                expect=[{"first_path": "S-R-D", "final_path": "S-K-D", "max_lost": 0}],
            ),
            "turns": make_scenario(
                duration=14,
                overhear="off",
                links=["S-R-D", "S-K-L-D"],
                nodes={
                    "K": {"start": 1.5},  # Otherwise the first RREQ may come by K, if R runs late.
                    "R": {"battery": {"capacity": 20, "profile": "ns-2"}},
                },
                flows=[{"from": "S", "to": "D", "size": 900, "start": 0.5}],
                expect=[{"first_path": "S-R-D", "final_path": "S-K-L-D", "max_lost": 0}],
            ),
        }
    )


@pytest.mark.parametrize("flaw", ["heard-by-source", "heard-by-destination", "deaf-to-unicast"])
def test_a_neighbour_that_cannot_take_packets_is_not_used(troubles: Reports, flaw: str) -> None:
    assert_passed(troubles[flaw])
    assert troubles[flaw].totals.lost == 0


def test_two_good_hops_beat_a_bad_one(troubles: Reports) -> None:
    assert_passed(troubles["bad-hop"])


def test_a_lossy_path_delivers_what_its_links_allow(troubles: Reports) -> None:
    assert_passed(troubles["lossy"])


def test_saturating_tcp_changes_no_route(troubles: Reports) -> None:
    report = troubles["congested"]
    [flow] = report.flows
    assert flow.retransmits, "the queue never overflowed, so the path was not saturated"
    assert report.passed and len(flow.paths) == 1, format_report(report)


def test_links_follow_moving_nodes(troubles: Reports) -> None:
    assert_passed(troubles["moving"])


def test_a_battery_that_drains_hands_over_and_then_dies(troubles: Reports) -> None:
    assert_passed(troubles["draining"])
    assert list(troubles["draining"].deaths) == ["R"]
    assert troubles["draining"].energy == {"R": pytest.approx(14)}


def test_a_flow_leaves_a_battery_long_before_it_is_low(troubles: Reports) -> None:
    assert_passed(troubles["turns"])
    events = troubles["turns"].events
    assert "turn_over" in events and "battery_low" not in events
