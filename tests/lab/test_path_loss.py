"""The path loss that the simulator and ns-3 share."""

import math

import pytest

from manetd.lab.path_loss import TRANSMIT_POWER, PathLoss
from manetd.lab.scenario import make_scenario


def test_loss_grows_with_the_logarithm_of_the_distance():
    scenario = make_scenario(
        duration=100,
        radio={"model": "80211g", "range": 100, "path_loss_exponent": 3},
        nodes={"A": {"position": [0, 0]}, "B": {"position": [0, 0]}},
        events=[{"at": 0, "do": "move", "node": "B", "to": [600, 800], "speed": 10}],
    )
    losses = [PathLoss(scenario).between("A", "B", time) for time in (100, 10, 1, 0)]
    assert losses == pytest.approx([140, 110, 80, 40])


def test_listed_links_have_their_signals_while_they_are_not_cut():
    loss = PathLoss(
        make_scenario(
            duration=9,
            radio={"model": "80211g"},
            links=["A-B", {"between": "B-C", "signal": -92, "one_way": True}],
            events=[
                {"at": 2, "do": "cut", "link": "B-C", "one_way": True},
                {"at": 3, "do": "cut", "link": "A-B", "one_way": True},
                {"at": 4, "do": "restore", "link": "B-C-A", "one_way": True},
            ],
        )
    )

    def signals(time):
        channels = loss.channels(time).items()
        return {a + b: round(TRANSMIT_POWER - channel.path_loss) for (a, b), channel in channels}

    assert signals(4) == {"BA": -64, "BC": -92, "CA": -64}
    assert signals(2) == {"AB": -64, "BA": -64}
    assert signals(0) == {"AB": -64, "BA": -64, "BC": -92}
    assert loss.between("A", "C", 0) == math.inf
