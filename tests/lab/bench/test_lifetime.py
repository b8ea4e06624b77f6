"""The `lifetime` benchmark: its yardstick, and one short case from end to end."""

import pytest

from manetd.lab.bench.bench_plots import draw
from manetd.lab.bench.lifetime import lifetime
from manetd.lab.bench.lifetime_trials import cases
from manetd.lab.bench.relay_cases import Crossing, RelayCase
from manetd.lab.bench.trial_harness import Plan

LOAD = 12 * (700e-6 + 942 * 2.5e-6)
REST = 0.01 + 524e-6 + 2 * 331e-6


@pytest.mark.parametrize(
    ("joules", "stages", "seconds"),
    [
        ({"A": 10, "B": 20}, ["S A,B D"], 30 / (2 * REST + LOAD)),
        ({"A": 1, "B": 20}, ["S A,B D"], 1 / REST),
        ({"A": 10, "B": 99, "C": 99}, ["S A D", "T B,C U"], 10 / (REST + LOAD)),
    ],
)
def test_the_best_split(joules, stages, seconds):
    case = RelayCase(joules, tuple(map(Crossing, stages)))
    assert case.best_lifetime() == pytest.approx(seconds, abs=0.02)


def test_every_case_is_a_scenario():
    every = list(cases(20))
    assert len({(case.name, case.radio) for case in every}) == len(every) > 40
    assert all(case.scenario("auto", 1).streams for case in every)


def test_a_case_gives_figures_targets_and_a_plot():
    result = lifetime(Plan(cases=("25 nodes, pi-4b, no TX",)))
    assert [row["routing"] for row in result.rows] == ["aodv", "auto"]
    for row in result.rows:
        assert 32 < row["first_death"] < 100 / 3 and len(row["deaths"][0]) == 25
        assert row["millijoules"] * row["delivered"] == pytest.approx(2500e3)
    assert len(result.targets) == 2
    assert len(draw(result).axes[0].lines) == 2
