"""The break benchmarks: what they count, what they repeat, and how they judge."""

import json
from contextlib import nullcontext
from dataclasses import replace
from itertools import pairwise
from random import Random

import pytest
from click.testing import CliRunner

from manetd.cli.bench import bench
from manetd.lab.bench import batch_player, path_capacity
from manetd.lab.bench.air_journal import Outcome
from manetd.lab.bench.batch_player import ATTEMPTS, LAGGED, VoidRun
from manetd.lab.bench.break_cases import Case
from manetd.lab.bench.break_figures import damage
from manetd.lab.bench.break_trials import BreakTrial
from manetd.lab.bench.hwsim_breaks import Breaker
from manetd.lab.bench.trial_harness import Plan
from manetd.lab.media import MediumError
from manetd.lab.mesh.medium_interface import both_ways
from manetd.lab.mesh.routing_programs import Manetd
from manetd.lab.netns import Mesh
from manetd.lab.record import Arrival, Record, RouteChange, StreamRecord
from manetd.lab.scenario import Stream
from manetd.lab.topology import link_changes
from manetd.lab.traffic.route_log import RouteWatch

CASE = Case("link cut", "udp", 64, "100/s", 100)
CLEAN = dict.fromkeys(["lost", "lost_at_break", "duplicates", "reordered", "delay", "silence"], 0)


def flow(arrivals, kind="udp", sent=range(10)):
    stream = Stream("A>E", "A", "E", kind, 1, 64, 0, 10)
    return StreamRecord(stream, list(sent), [Arrival(*each) for each in arrivals])


def test_only_packets_of_the_window_count_however_late_they_come():
    out = flow([(1, 1), (1, 1.5), (2, 2), (5, 5), (5, 5.5), (6, 6), (3, 9)])
    back = flow([(number, number) for number in range(3, 10)])
    figures = damage([out, back], 2, 7)
    assert figures == {
        "sent": 10,
        "lost": 2,
        "duplicates": 1,
        "reordered": 1,
        "delay": 6,
        "silence": 2,
    }


def test_a_flow_that_never_recovers_is_silent_to_the_end():
    assert damage([flow([(2, 2), (3, 3)], "tcp", sent=range(4))], 2, 10)["silence"] == 6


def test_a_tcp_block_is_late_from_when_it_was_due():
    assert damage([flow([(0, 0), (1, 4)], "tcp", sent=[0, 4])], 0, 2)["delay"] == 3


def record_of(trial, out="ABCDE", back="EDCBA", missed=0):
    scenario = trial.scenario()
    record = Record(scenario, "netns", links=link_changes(scenario))
    record.streams = [
        StreamRecord(each, [0] * each.count, missed=missed) for each in scenario.streams
    ]
    for time, path in ((1, out), (1, back), (trial.fault_time + 0.2, "ABKDE")):
        record.routes += [RouteChange(time, node, path[-1], hop) for node, hop in pairwise(path)]
    return record


@pytest.mark.parametrize("paths", [{"out": "ABKDE"}, {"back": "EDKBA"}, {"back": "EDCKBA"}])
def test_a_fault_must_hit_both_directions(paths):
    trial = BreakTrial(CASE, "auto", 1, on_air=False)
    figures = trial.measure(record_of(trial))
    assert (figures["lost"], figures["lost_at_break"]) == (700, 120)
    with pytest.raises(VoidRun):
        trial.measure(record_of(trial, **paths))


def test_the_pilot_traffic_on_ns3_does_not_count():
    trial = BreakTrial(CASE, "auto", 1, on_air=True)
    record = record_of(trial)
    for each in record.streams[2:]:
        each.sent = [each.stream.start + n / 100 for n in range(each.stream.count)]
        each.arrivals = [Arrival(*arrival) for arrival in enumerate(each.sent)]
    figures = trial.measure(record)
    assert (figures["sent"], figures["lost"], figures["silence"]) == (700, 0, 0)
    assert record.scenario.duration == pytest.approx(trial.fault_time + 2.5 + 2)


def test_what_the_lab_drops_is_not_blamed_on_the_routing():
    trial = BreakTrial(CASE, "auto", 1, on_air=False)
    with pytest.raises(MediumError, match="lab's sockets dropped 2"):
        trial.measure(record_of(trial, missed=1))


@pytest.fixture
def run_bench(monkeypatch):
    """Runs `breaks` with made-up figures in place of the runs, which are listed in `batches`."""

    def run(*flags, figures=lambda trial: {}):
        def play_together(trials):
            run.batches.append(trials)
            return [Record(None, "netns") for _ in trials]

        run.batches = []
        monkeypatch.setattr(batch_player, "play_together", play_together)
        monkeypatch.setattr(BreakTrial, "stage", lambda trial, attempt: nullcontext(trial))
        monkeypatch.setattr(BreakTrial, "measure", lambda t, _: CLEAN | {"sent": 1} | figures(t))
        done = CliRunner().invoke(bench, ["breaks", "--json", *flags], catch_exceptions=False)
        found = json.loads(done.stdout)["benchmarks"]["breaks"]
        return found["rows"], [each["text"] for each in found["targets"] if not each["met"]]

    return run


def test_one_bad_run_or_a_slow_tcp_is_a_miss(run_bench):
    special = {
        ("relay off, UDP, 64 B, 100/s", 3): {"lost": 1},
        ("link cut, UDP, 64 B, 2000/s", 4): {"duplicates": 1},
    }

    def figures(trial):
        stall = {"relay off": 0.24, "link cut": 0.26 if trial.heavy else 0.1}[trial.case.fault]
        silence = stall if trial.case.kind == "tcp" else trial.case.size / 7000
        lost = {"lost": 0 if trial.program == "auto" else 9}
        return {"silence": silence} | lost | special.get((trial.case.name, trial.seed), {})

    rows, missed = run_bench("--runs=4", figures=figures)
    assert missed == [
        "relay off, UDP, 64 B, 100/s: nothing lost or doubled in any run",
        "link cut, UDP, 64 B, 2000/s: nothing lost or doubled in any run",
        "link cut, TCP, 1400 B, 2000/s: median stall at most 50 ms longer than UDP's",
    ]
    assert [(row["routing"], row["runs"], row["flawless"]) for row in rows[:3]] == [
        ("auto", 4, 3),
        ("auto", 4, 4),
        ("babeld", 1, 0),
    ]
    assert max(sum(trial.heavy for trial in batch) for batch in run_bench.batches) == 2
    assert len(run_bench.batches[0]) == 4


def test_void_runs_are_repeated_and_finished_ones_are_not(run_bench, tmp_path):
    def figures(trial):
        if trial.seed == 2:
            raise VoidRun("missed")
        return {}

    flags = (
        "--runs=2",
        "--case=cut, UDP, 1400 B, 100/s",
        "--program=auto",
        f"--journal={tmp_path}",
    )
    [row], missed = run_bench(*flags, figures=figures)
    assert (row["runs"], row["void_runs"], len(missed)) == (1, ATTEMPTS, 2)
    [row], missed = run_bench(*flags)
    assert (row["runs"], row["void_runs"], missed) == (2, ATTEMPTS, [])
    assert [[trial.seed for trial in batch] for batch in run_bench.batches] == [[2]]


@pytest.mark.parametrize("name", ["breaks", "breaks-hwsim", "air-breaks", "air-moving", "air-grid"])
def test_a_case_that_does_not_exist_is_an_error(name):
    done = CliRunner().invoke(bench, [name, "--case=7 m/s"])
    assert done.exit_code != 0
    assert "--case matches none of these cases" in done.stderr


def test_capacity_is_bisected_once_and_says_if_the_model_set_it(monkeypatch, tmp_path):
    def play(probes, plan, attempts):
        fine, lossy = Outcome(CLEAN), Outcome(CLEAN | {"lost": 1})
        limits = {64: (300, Outcome(None, 2, LAGGED)), 1400: (100, lossy)}
        return {p: fine if p.rate <= limits[p.size][0] else limits[p.size][1] for p in probes}

    monkeypatch.setattr(path_capacity, "play_batches", play)
    found = path_capacity.capacities(Plan(journal=tmp_path), [64, 1400])
    assert 280 <= found[64]["rate"] <= 300 and found[64]["set_by_lag"]
    assert 93 <= found[1400]["rate"] <= 100 and not found[1400]["set_by_lag"]
    assert path_capacity.capacities(Plan(journal=tmp_path), []) == found


@pytest.mark.kernel
def test_faults_that_follow_each_other_hit_whichever_relay_is_in_use():
    program = Manetd(overhear="off")
    with Mesh("ABCDEK") as mesh, RouteWatch(mesh) as routes:
        mesh.set_links(both_ways([*pairwise("ABCDE"), *pairwise("BKD"), ("K", "C")]))
        mesh.start(program)
        breaker = Breaker(mesh, routes, program, Random(1))
        outcomes = list(breaker.play(replace(CASE, fault="relay off"), 2))
    assert [each.figures["sent"] for each in outcomes] == [700, 700]
    assert all(0.03 < each.figures["silence"] < 2 for each in outcomes)
