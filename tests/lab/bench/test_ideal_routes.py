"""The routes that the lab sets from the true path losses."""

import math

import pytest

from manetd.lab.bench.ideal_paths import link_cost, next_hops
from manetd.lab.bench.ideal_routes import IdealStage
from manetd.lab.path_loss import TRANSMIT_POWER
from manetd.lab.report import make_report
from manetd.lab.scenario import make_scenario


@pytest.mark.parametrize(
    ("direct", "detour", "hop"), [(-80, -64, "C"), (-89, -84, "B"), (-92, -120, "C")]
)
def test_a_marginal_link_is_only_a_last_resort(direct, detour, hop):
    signals = {"AC": direct, "CA": direct} | dict.fromkeys(["AB", "BA", "BC", "CB"], detour)
    costs = {tuple(pair): link_cost(TRANSMIT_POWER - dbm, 3) for pair, dbm in signals.items()}
    assert next_hops(costs, "C")["A"] == hop


def test_a_link_must_work_both_ways():
    costs = {("A", "C"): 1, ("B", "C"): 1, ("C", "B"): 1, ("C", "A"): math.inf}
    assert next_hops(costs, "C") == {"B": "C"}


@pytest.mark.kernel
def test_the_kernels_follow_the_links_with_no_control_traffic():
    scenario = make_scenario(
        duration=2,
        radio={"model": "80211g"},
        links=["A-B-D", "A-K-L-D"],
        flows=[{"from": "A", "to": "D", "rate": 20, "start": 0.2}],
        events=[{"at": 0.8, "do": "cut", "link": "B-D"}],
    )
    with IdealStage(scenario) as stage:
        record = stage.play()
    [flow] = make_report(record).flows
    assert (flow.first_path, flow.final_path) == ("A-B-D", "A-K-L-D")
    assert flow.delivered > flow.sent / 2
    assert record.control == []
