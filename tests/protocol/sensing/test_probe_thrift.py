"""Probes spend airtime only where they buy something, and noise is taken for no event."""

import pytest

from manetd.protocol.sensing.batch_schedule import BUSY_GAP
from manetd.protocol.sensing.probe_schedule import ONE_WAY_TRUST
from tests.protocol.support import VETH, finish, flow, mesh, on_air, probes


def test_data_that_comes_back_over_a_link_spares_nearly_all_its_probes():
    def a_second(*flows):
        sim = mesh("A-B", radio=VETH, flows=flows, duration=14, overhear="off")
        sim.run()
        return len(probes(sim, "A", after=3, before=13)) / 10

    assert a_second(flow("A", "B")) > 5
    assert a_second(flow("A", "B"), flow("B", "A")) <= 1 / ONE_WAY_TRUST + 1 / BUSY_GAP[0]


def test_an_idle_link_beside_a_good_route_is_not_probed():
    sim = mesh("A-B-C", "A-K-C", "K-B", late="K", flows=[flow("A", "C", 10)], duration=30)
    sim.run()
    assert not [m for m in on_air(sim, "echo", "probe", after=4) if m.addressee == "K"]


@pytest.mark.parametrize("seed", range(2))
def test_a_saturated_chain_is_probed_less_and_no_link_of_it_is_taken_for_broken(seed):
    flows = [flow("A", "E", 60, start=1, stop=4), flow("A", "E", 900, start=4, size=1400)]
    sim = mesh("A-B-C-D-E", radio={"model": "80211g"}, flows=flows, duration=9, seed=seed)
    report = finish(sim)
    assert report.flows[1].delivery < 0.9, "the chain is not saturated"
    on_quiet_air = 4 / sim["A"].core.settings.probe_interval
    assert len(probes(sim, after=5, before=8)) / 3 < 0.75 * on_quiet_air
    assert not [e for e in sim.reports("link_changed") if e.fields["state"] == "barred"]
    assert not [change for change in sim.log.routes if change.time > 4]


@pytest.mark.parametrize("seed", range(3))
def test_a_neighbour_at_the_edge_of_range_does_not_come_and_go(seed):
    sim = mesh("A-B-C", {"between": "A-C", "loss": 0.55}, seed=seed, duration=200)
    sim.run()
    assert len(sim.reports("neighbor_down", "A")) <= 1
