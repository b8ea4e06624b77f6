"""No routing loop at any instant, and delivery again once the faults stop. See `chaos`."""

import pytest

from manetd.lab.sim import RoutingLoop
from manetd.lab.sim.sim_copies import Ring
from manetd.protocol.tables import route_table
from manetd.wire.label import is_newer
from tests.protocol import chaos


@pytest.mark.parametrize("seed", range(10 * len(chaos.MIX)))
def test_no_loop_and_recovery(seed):
    assert chaos.run(seed).sim.reports("route_added")


def test_an_rreq_that_waited_out_a_stall_closes_no_loop_at_a_node_that_restarted_meanwhile():
    chaos.run(681, "auto")


def ignores_rank(advert, route):
    return not is_newer(route.label.sequence, advert.label.sequence)


def forgets_dead_routes(advert, route):
    return not route.valid or advert.label.beats(route.label)


@pytest.mark.parametrize("rule", [ignores_rank, forgets_dead_routes])
def test_a_broken_admission_rule_is_caught(monkeypatch, rule):
    monkeypatch.setattr(route_table, "is_feasible", rule)
    with pytest.raises(RoutingLoop):
        for seed in range(60):
            chaos.Chaos(seed).stir()


def test_a_destination_that_lets_everything_in_is_caught(monkeypatch):
    monkeypatch.setattr(Ring, "admits", lambda *_: True)
    with pytest.raises(AssertionError, match="doubled"):
        for seed in range(10):
            chaos.run(seed, "auto")
