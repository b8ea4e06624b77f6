import pytest

from manetd.lab.bench.air_journal import AirJournal, Outcome
from manetd.lab.bench.air_trials import AirTrial
from manetd.lab.bench.contended_air import moving_trials
from manetd.lab.bench.simulator_agreement import air_simulator, compare
from manetd.lab.bench.trial_harness import Plan


def outcomes(**deliveries):
    return {
        AirTrial("case", scheme, 1, {}): Outcome(value and {"delivery": value, "airtime": 9.0})
        for scheme, value in deliveries.items()
    }


@pytest.mark.parametrize(
    ("real", "simulated", "met"),
    [
        ((0.90, 0.70), (0.94, 0.66), [True, True, True]),
        ((0.90, 0.70), (0.96, 0.64), [False, False, True]),
        ((0.80, 0.74), (0.76, 0.78), [True, True, False]),
        ((0.80, 0.76), (0.76, 0.80), [True, True]),
        ((0.80, None), (0.80, None), [True, False]),
    ],
    ids=["agree", "far apart", "other order", "too close to order", "not measured"],
)
def test_delivery_must_be_close_and_a_clear_order_kept(real, simulated, met):
    result = compare(*(outcomes(auto=auto, aodv=aodv) for auto, aodv in (real, simulated)))
    assert [target.met for target in result.targets] == met


def test_runs_in_the_journal_are_simulated_on_the_same_map(tmp_path, monkeypatch):
    monkeypatch.setattr("manetd.lab.bench.simulator_agreement.REPEATS", 1)
    plan = Plan(programs=("aodv",), journal=tmp_path)
    (trial,) = moving_trials(plan, 5, ("aodv",))
    AirJournal(tmp_path).put(trial.name, trial.facts(), Outcome({"delivery": 0.1, "airtime": 1.0}))
    *others, row = air_simulator(plan).rows
    assert [each["simulated_delivery"] for each in others] == [None, None]
    assert row["delivery_difference"] == pytest.approx(row["simulated_delivery"] - 0.1)
    assert 0.5 < row["simulated_delivery"] < 0.95 and 15 < row["airtime_ratio"] < 50
