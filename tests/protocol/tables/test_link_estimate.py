"""What an idle link is thought to cost."""

import math
from itertools import pairwise

import pytest

from manetd.protocol.tables.link_estimate import APART_FREE, NEWCOMER_TIME, apartness, estimate
from manetd.wire.cost import CLEAN_HOP
from tests.protocol.support import A, B, C


def cost(delivery=1.0, signal=None, apart=0.0, age=math.inf):
    return estimate(CLEAN_HOP, delivery, signal, apart, age)


@pytest.mark.parametrize("keys", [{}, {"apart": APART_FREE}, {"apart": 0.01}, {"signal": -50}])
def test_a_link_with_nothing_against_it_costs_a_clean_hop(keys):
    assert cost(**keys) == pytest.approx(CLEAN_HOP, rel=0.01)


@pytest.mark.parametrize(
    ("evidence", "ever_worse"),
    [
        ("delivery", [1, 0.9, 0.5, 0.1]),
        ("signal", [-60, -80, -86, -92]),
        ("apart", [APART_FREE, APART_FREE + 0.1, 1]),
        ("age", [math.inf, NEWCOMER_TIME, 0]),
    ],
)
def test_worse_evidence_makes_a_link_dearer(evidence, ever_worse):
    costs = [cost(**{evidence: each}) for each in ever_worse]
    assert all(better < worse for better, worse in pairwise(costs))


def test_a_link_that_no_hello_crosses_has_a_finite_cost():
    assert cost(delivery=0.5) < cost(delivery=0) < math.inf


def test_signal_strength_replaces_the_guesses_at_distance_and_not_the_loss():
    assert cost(signal=-50, apart=1, age=0) == cost(signal=-50)
    assert cost(signal=-50, delivery=0.5) == cost(delivery=0.5)


def test_apartness_runs_from_alike_to_disjoint():
    ours = {A: 255, B: 255}
    assert (apartness(ours, ours), apartness(ours, {C: 255}), apartness({}, {})) == (0, 1, 0)
    assert 0 < apartness(ours, {A: 255, B: 100}) < apartness(ours, {A: 255})
    assert apartness(ours, {A: 90, C: 9}) == apartness({A: 90, C: 9}, ours)
