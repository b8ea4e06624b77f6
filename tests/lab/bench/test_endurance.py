"""Short runs of the soak and flood benchmarks, whose targets concern behaviour and not speed."""

import pytest

from manetd.lab.bench import flood, soak
from manetd.lab.bench.trial_harness import Plan

pytestmark = pytest.mark.kernel


@pytest.mark.parametrize(
    ("measure", "seconds"), [pytest.param(soak, 20, marks=pytest.mark.light), (flood, 5)]
)
def test_real_daemons_endure(measure, seconds):
    result = measure(Plan(duration=seconds))
    assert [target.met for target in result.targets] == [True] * 4, result.rows
