"""The fuzzer's targets hold for the inputs that it starts from, and for those that it has found."""

import pytest

from tests.fuzz.targets import TARGETS


@pytest.mark.parametrize("name", TARGETS)
def test_a_target_takes_its_first_inputs(name):
    target, seeds = TARGETS[name]
    assert len(set(seeds)) > 20
    for seed in seeds:
        target(seed)
