"""The benchmarks on ns-3: how they judge figures, and what they play, keep and repeat."""

import json
import math

import pytest
from click.testing import CliRunner

from manetd.cli.bench import bench
from manetd.lab.bench import air_trials
from manetd.lab.bench.air_journal import Outcome
from manetd.lab.bench.air_trials import ATTEMPTS, AirTrial, measure, play_on_air
from manetd.lab.bench.trial_harness import Plan
from manetd.lab.ns3 import ns3_medium
from manetd.lab.record import AirUse, Arrival, ControlMessage, Record, StreamRecord
from manetd.lab.scenario import make_scenario

FIGURES = ("delivery", "lost_or_late", "goodput", "airtime", "control_frames", "control_rate")


@pytest.fixture
def run_bench(monkeypatch):
    """Runs the command with made-up figures in place of the runs, which are listed in `played`."""

    def run(name, *flags, figures=lambda trial: {}):
        def attempt(trial, void_runs, over):
            run.played.append(trial)
            made_up = figures(trial)
            if isinstance(made_up, Outcome):
                return made_up
            return Outcome(dict.fromkeys(FIGURES, 1.0) | made_up)

        run.played = []
        monkeypatch.setattr(air_trials, "_attempt", attempt)
        monkeypatch.setattr(air_trials, "acquire_privilege", lambda: None)
        done = CliRunner().invoke(bench, [name, "--json", *flags], catch_exceptions=False)
        found = json.loads(done.stdout)["benchmarks"][name]
        missed = [target["text"] for target in found["targets"] if not target["met"]]
        assert done.exit_code == bool(missed)
        return found["rows"], missed

    return run


def test_moving_nodes_are_judged_against_babeld_map_by_map(run_bench, tmp_path):
    def figures(trial):
        speed = trial.table["mobility"]["speed"][0]
        worse = trial.program == "auto" and speed == 10
        lost = (trial.seed - 100) * 0.025 + (0.01 if worse else 0)
        return {
            "lost_or_late": lost,
            "airtime": 31 if (trial.program, speed) == ("auto", 2) else 30,
        }

    rows, missed = run_bench("air-moving", f"--plots={tmp_path}", figures=figures)
    assert {trial.seed for trial in run_bench.played} == {101, 102, 103, 104, 105}
    assert missed == [
        "moving at 2 m/s: no more airtime than babeld",
        "moving at 5 m/s: at least 93% delivered in time",
        "moving at 5 m/s: at most a third as many packets lost or late as babeld",
        "moving at 10 m/s: no more packets lost or late than babeld",
    ]
    [row] = [row for row in rows if (row["speed"], row["routing"]) == ("10 m/s", "auto")]
    assert (row["lost_or_late"], row["lost_or_late_ci95"]) == pytest.approx(
        (0.085, 0.0491), abs=1e-4
    )
    paired = row["lost_or_late_difference"], row["lost_or_late_difference_ci95"]
    assert paired == pytest.approx((0.01, 0))
    assert (tmp_path / "air-moving.png").exists()


@pytest.mark.parametrize(("lost", "misses"), [(0.039, 0), (0.041, 1)])
def test_one_speed_can_be_played_and_judged_alone(run_bench, lost, misses):
    def figures(trial):
        return {"lost_or_late": lost if trial.program == "auto" else 0.12}

    rows, missed = run_bench("air-moving", "--case=5 m/s", figures=figures)
    assert {trial.case for trial in run_bench.played} == {"moving at 5 m/s"}
    assert [row["routing"] for row in rows] == ["auto", "babeld", "batmand", "ideal"]
    assert len(missed) == misses


def test_other_benchmarks_play_only_the_chosen_cases(run_bench):
    run_bench("air-weak-link", "--case=-82 dBm alone", "--case=-84 dBm alone")
    assert {trial.case for trial in run_bench.played} == {"-82 dBm alone", "-84 dBm alone"}


def test_a_weak_link_is_judged_against_the_better_static_route_at_each_strength(run_bench):
    def figures(trial):
        if trial.case == "-88 dBm in the middle" and trial.path == "A-X-B-Y-D":
            return {"goodput": 1.12}
        return {"goodput": 1.12 if (trial.case, trial.path) == ("-82 dBm alone", "A-D") else 1}

    rows, missed = run_bench("air-weak-link", figures=figures)
    assert len(rows) == 4 * 7
    assert [text.partition(":")[0] for text in missed] == [
        "a weak link alone",
        "a weak link in the middle",
    ]


@pytest.mark.parametrize(
    ("name", "goodputs", "control_rate", "misses"),
    [
        ("air-chain", {"auto": 0.95}, 60, []),
        ("air-chain", {"auto": 0.94}, 61, ["static routes", "frames a second"]),
        ("air-grid", {}, 0, []),
        ("air-grid", {"babeld": 1.1}, 0, ["babeld"]),
        ("air-grid", {"aodv": 1.1, "batmand": 2}, 0, ["aodv"]),
    ],
)
def test_bulk_transfers_are_judged(run_bench, name, goodputs, control_rate, misses):
    def figures(trial):
        return {"goodput": goodputs.get(trial.program, 1), "control_rate": control_rate}

    _, missed = run_bench(name, "--runs=1", figures=figures)
    assert len(missed) == len(misses)
    assert all(map(str.endswith, missed, misses))


def test_a_later_call_plays_only_what_the_journal_lacks(run_bench, tmp_path, monkeypatch):
    def played(*flags):
        _, missed = run_bench("air-chain", "--seed=1", f"--journal={tmp_path}", *flags)
        return sorted((trial.program, trial.seed) for trial in run_bench.played), len(missed)

    assert played("--runs=1", "--program=static") == ([("static", 1)], 2)
    assert played("--runs=1", "--program=auto") == ([("auto", 1)], 0)
    assert played("--runs=1") == ([("babeld", 1), ("batmand", 1)], 0)
    assert played("--runs=2", "--program=auto") == ([("auto", 2)], 1)
    monkeypatch.setattr(air_trials, "source_digest", lambda: "another manetd")
    assert played("--runs=1") == ([("auto", 1)], 0)
    next(tmp_path.glob("*babeld*")).write_text('{"figures": {"good')
    assert played("--runs=1") == ([("babeld", 1)], 0)


def test_a_trial_without_figures_is_a_miss_and_is_not_averaged_away(run_bench):
    def figures(trial):
        return Outcome(None, 3, "void") if (trial.program, trial.seed) == ("auto", 102) else {}

    rows, missed = run_bench("air-grid", figures=figures)
    assert (rows[0]["routing"], rows[0]["runs"], rows[0]["void_runs"]) == ("auto", 4, 3)
    assert missed == [
        "air-grid, auto, seed 102: void",
        "no less goodput than babeld (not measured in full)",
        "no less goodput than aodv (not measured in full)",
    ]


def test_rates_count_only_what_happens_while_the_flows_run():
    flow = {"from": "A", "to": "B", "rate": 2, "size": 1000, "start": 1, "stop": 3}
    scenario = make_scenario(duration=5, links=["A-B"], flows=[flow])
    arrivals = [Arrival(0, 1.1), Arrival(0, 1.2), Arrival(1, 2.6), Arrival(3, 3.1)]
    record = Record(scenario, "ns3", air=AirUse(1, 1))
    record.streams = [StreamRecord(scenario.streams[0], [1, 1.5, 2, 2.5], arrivals)]
    record.control = [ControlMessage(time, "A", None, "hello", 1, 50) for time in (-1, 0.5, 2, 4)]
    figures = measure(record)
    assert (figures["goodput"], figures["control_rate"]) == pytest.approx((0.008, 0.5))
    assert (figures["delivery"], figures["lost_or_late"]) == (0.75, 0.5)


@pytest.mark.kernel
@pytest.mark.light
def test_void_runs_are_repeated_and_counted(tmp_path, monkeypatch):
    def play(max_lag):
        monkeypatch.setattr(ns3_medium, "MAX_LAG", max_lag)
        return play_on_air([trial], Plan(journal=tmp_path))[trial]

    flow = {"from": "A", "to": "D", "start": 0, "stop": 0.8}
    table = {"duration": 1, "links": ["A-B-C-D"], "radio": {"model": "80211g"}, "flows": [flow]}
    trial = AirTrial("line", "static", 1, table, "A-B-C-D")
    assert play(0) == Outcome(None, ATTEMPTS, f"void {ATTEMPTS} times; lower --jobs")
    outcome = play(math.inf)
    assert (outcome.void_runs, outcome.problem) == (ATTEMPTS, "")
    assert outcome.figures["delivery"] > 0
