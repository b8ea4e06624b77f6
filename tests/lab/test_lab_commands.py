"""`manetd lab run`, `list`, `compare` and `sweep`, as a user meets them."""

import csv
import json
import re
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest
from click.testing import CliRunner

from manetd.cli.lab import lab
from manetd.lab import media
from manetd.lab.record import AirUse
from manetd.lab.scenario import shipped
from manetd.lab.sweep import run_journal
from manetd.lab.sweep.experiment_file import EXPERIMENTS, load_experiment
from manetd.lab.sweep.sweep_results import estimate

SCENARIO = """format = 1
duration = 3
links = ["A-B-C"]
flows = [{ from = "A", to = "C", rate = 20 }]
"""
EXPERIMENT = """format = 1
scenario = "line.toml"
schemes = ["aodv", "chatty"]
seeds = 2
variants.chatty = { scheme = "aodv", protocol.hello_interval = 0.25 }
[vary]
radio.loss = [0, 0.1]
"flows.1.rate" = [10]
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("line.toml").write_text(SCENARIO)
    Path("trial.toml").write_text(EXPERIMENT)


@pytest.fixture
def no_plots(monkeypatch):
    monkeypatch.setattr("manetd.cli.lab_sweep.find_spec", lambda _: None)


def call(line, status=0, *more):
    result = CliRunner().invoke(lab, [*line.split(), *more], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def test_run_prints_both_paths_and_the_loss():
    text = call("run handover --medium sim").stdout
    assert text.index("A-B-C-D-E-F-G-H") < text.index("A-B-C-D-E-K-G-H")
    assert "PASSED: 0 lost" in text


def test_a_run_of_which_nothing_is_expected_gets_no_verdict():
    line = "run handover --medium sim --scheme aodv"
    last = call(line).stdout.splitlines()[-1]
    assert re.fullmatch(r"[1-9]\d* lost of 1800, no expectation applies", last)
    report = json.loads(call(f"{line} --json").stdout)
    assert (report["verdict"], report["passed"]) == (None, True)


def test_compare_counts_passes_only_where_something_is_expected():
    expect = '[{schemes = ["auto"], max_lost = 0}, {schemes = ["qlr"], min_lost = 1}]'
    Path("line.toml").write_text(f"{SCENARIO}expect = {expect}")
    line = "compare line.toml --scheme aodv,auto,qlr --jobs 1"
    rows = call(line, 1).stdout.splitlines()
    assert [row.split()[-1] for row in rows] == ["passed", "-", "1/1", "0/1"]
    runs = json.loads(call(f"{line} --json", 1).stdout)["runs"]
    assert [run["verdict"] for run in runs] == [None, "passed", "failed"]


def test_run_takes_its_flags_and_exits_1_on_a_failed_expectation():
    Path("line.toml").write_text(SCENARIO + "expect = [{ min_lost = 1 }]")
    line = "run line.toml --medium sim --scheme qlr --overhear off --seed 7 --json"
    report = json.loads(call(line, 1).stdout)
    assert [report[key] for key in ("scheme", "overhear", "seed")] == ["qlr", "off", 7]
    assert (report["passed"], report["totals"]["delivered"]) == (False, 30)


def test_run_and_compare_read_set_alike_and_leave_the_file_alone():
    flags = "--set flows.1.rate=40 --set duration=4 --set protocol.hello_interval=0.25 --json"
    plain = json.loads(call("run line.toml --medium sim --json").stdout)["totals"]
    totals = json.loads(call(f"run line.toml --medium sim {flags}").stdout)["totals"]
    [run] = json.loads(call(f"compare line.toml --scheme auto --jobs 1 {flags}").stdout)["runs"]
    assert (plain["sent"], totals["sent"], run["sent"]) == (30, 100, 100)
    assert run["hello_packets"] == totals["hello_packets"] > 2 * plain["hello_packets"]
    assert Path("line.toml").read_text() == SCENARIO


@pytest.mark.parametrize("medium", media.MEDIA)
def test_every_medium_is_handed_the_scenario_as_set(medium, monkeypatch):
    handed, simulate = [], import_module("manetd.lab.sim").run

    def spy(scenario, options):
        handed.append(scenario)
        return simulate(scenario, options)

    monkeypatch.setattr(".".join(media.MEDIA[medium]), spy)
    flags = "--set nodes.B.protocol.jitter=0.5 --scheme qlr"
    hosts = "--inventory line.toml" if medium == "testbed" else ""
    call(f"run line.toml --medium {medium} {flags} {hosts}")
    [scenario] = handed
    assert (scenario.name, scenario.scheme) == ("line", "qlr")
    assert scenario.setups["B"].settings.jitter == 0.5


@pytest.mark.kernel
def test_set_reaches_the_traffic_and_the_config_of_real_daemons():
    flags = "--set flows.1.rate=40 --set protocol.fast_detection=false --json"
    command = [sys.executable, "-m", "manetd", "lab", "run", "line.toml", *flags.split()]
    report = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
    assert (report["medium"], report["totals"]["sent"]) == ("netns", 60)
    # Two echoes measure each link now and then. Fast detection would send about 40 in this time.
    assert "request" in report["control"] and report["control"]["echo"]["packets"] <= 16


@pytest.mark.parametrize(
    ("awkward", "clean"),
    [
        ([" flows.1.rate = 40 "], "flows.1.rate=40"),
        (["flows[1].rate=40"], "flows.1.rate=40"),
        (["flows.1.rate=5", "flows.1.rate=40."], "flows.1.rate=40"),
        (["radio.loss=0.1", "radio={loss=0.2}", "radio.loss=.3"], "radio.loss=0.3"),
        (["protocol.fast_detection=False"], "protocol.fast_detection=false"),
        (["flows.1.to=B"], 'flows.1.to="B"'),
        (["description=a=b, c", 'links=["A-C", "B"]'], 'links=["A-C","B"]'),
    ],
)
def test_an_awkward_set_does_what_the_clean_one_does(awkward, clean):
    def report(*items):
        return call("run line.toml --medium sim", 0, *(f"--set={item}" for item in items)).stdout

    assert report(*awkward) == report(clean) != report()


@pytest.mark.parametrize(
    ("item", "message"),
    [
        *((item, "write KEY=VALUE") for item in ("", "duration", "=3", "radio..loss=0", "a.=1")),
        ("radio.los=1", "--set: radio.los: unknown key; did you mean 'loss'?"),
        ("Duration=4", "did you mean 'duration'? Letter case matters"),
        ("duration=", "--set: duration: must be a number, not ''"),
        ("duration=4s", "--set: duration: must be a number, not '4s'"),
        ("duration=nan", "--set: duration: must be a finite number"),
        ("duration=4\nseed=2", "--set: duration: must be a number"),
        ("radio.loss=2", "--set: radio.loss: must be from 0 to 1, not 2"),
        ("duration.x=1", "--set: duration.x: has a plain value"),
        ("flows.0.rate=1", "--set: flows.0.rate: needs a number from 1 to 1"),
        ("flows.1.to=Z", "--set: flows[1].to: there is no node 'Z'"),
        ("protocol.battery_low=50", "--set: protocol.battery_low: must not be above"),
        ("format=2", "--set: format: must be 1"),
        ("\x1b[2J\udcff=1", "--set: \\x1b[2J\\udcff: unknown key"),
        ("scheme=aodv", "use --scheme to choose the scheme"),
        ("seed=2", "use --seed to choose the seed"),
        pytest.param("links=" + "[" * 5000, "too long or too deeply nested", id="deep"),
        pytest.param("duration=" + "9" * 5000, "too long or too deeply nested", id="long"),
        pytest.param("a." * 5000 + "a=1", "--set: a: unknown key", id="dotted"),
    ],
)
def test_a_bad_set_is_refused_before_any_node_is_built(item, message):
    complaint = call("run line.toml", 2, f"--set={item}").stderr
    assert message in complaint and "building" not in complaint


def test_a_mistake_in_the_file_is_not_blamed_on_set():
    Path("line.toml").write_text(SCENARIO + "sed = 2")
    assert "line.toml: sed: unknown key" in call("run line.toml --set duration=4", 2).stderr


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("compare line.toml --set seed=2", "use --seeds to choose the seed"),
        ("run handovr", "did you mean 'handover'?"),
        ("run missing.toml", "missing.toml: cannot be read"),
        ("run trial.toml", "trial.toml: is an experiment"),
        ("run handover --shell Z", "--shell: there is no node 'Z'"),
        ("run handover-tcp --medium sim --pcap x", "sim medium cannot do TCP flows, --pcap"),
        ("compare handover-tcp --jobs 2", "sim medium cannot do TCP flows"),
        ("compare line.toml --scheme aodb", "did you mean 'aodv'?"),
        ("compare line.toml --seeds 5-2", "give a count such as 10"),
        ("compare line.toml --set flows.2.rate=1", "needs a number from 1 to 1"),
        ("compare line.toml --medium netns --jobs 2", "one scenario at a time"),
        ("sweep line.toml", "is a scenario, not an experiment"),
        ("sweep trial.toml --set radio.los=1", "radio.los: unknown key; did you mean 'loss'?"),
    ],
)
def test_bad_input_exits_2_before_anything_is_written(line, message):
    assert message in call(line, 2).stderr
    assert sorted(path.name for path in Path().iterdir()) == ["line.toml", "trial.toml"]


def test_list_describes_everything_that_ships():
    listing = json.loads(call("list --json").stdout)
    assert {"handover", "qlr-table", "lossy"} <= {each["name"] for each in listing["scenarios"]}
    assert "LSNEC's Table 1" in call("list").stdout


@pytest.mark.parametrize("name", shipped(EXPERIMENTS))
def test_shipped_experiments_run_when_made_small(no_plots, name):
    small = "--set mobility.nodes=5 --set duration=17 --set flows.1.stop=16"
    fixed = "--set mobility.area=[300,300] --set mobility.model=random-walk --set mobility.pause=0"
    if name == "lifetime":
        fixed += " --set battery.profile=ns-3 --set radio.feedback=false"
    output = call(f"sweep {name} {small} {fixed} --seeds 1 --jobs 1 --json").stdout
    runs = json.loads(output)["runs"]
    assert tuple(run["scheme"] for run in runs) == load_experiment(name).schemes
    assert all(run["sent"] > 0 and run["hello_packets"] > 0 for run in runs)


def test_compare_sets_schemes_side_by_side():
    table, _lifetimes = call("compare handover --scheme aodv,auto --jobs 1").stdout.split("\n\n")
    rows = table.splitlines()[1:]
    (_, _, _, aodv_lost, *_), (name, _, _, auto_lost, *_) = map(str.split, rows)
    assert int(aodv_lost) > 100
    assert (name, auto_lost) == ("auto", "0")


def test_packets_held_through_a_partition_are_delivered_but_late():
    cut = '[{at = 2, do = "cut", link = "B-C"}, {at = 4, do = "restore", link = "B-C"}]'
    Path("line.toml").write_text(SCENARIO.replace("= 3", "= 9") + f"events = {cut}")
    totals = json.loads(call("run line.toml --medium sim --json").stdout)["totals"]
    patient = json.loads(call("run line.toml --medium sim --json --deadline 8").stdout)["totals"]
    assert totals["on_time"] + 10 < totals["delivered"] == patient["on_time"]
    for flag, expected in (("", totals), ("--deadline 8", patient)):
        heading, row = call(f"compare line.toml --scheme auto {flag}").stdout.splitlines()
        assert "delivery %  on time %" in heading and "airtime" not in heading
        assert row.split()[2] == f"{expected['on_time_delivery'] * 100:.2f}"


def test_a_void_run_exits_1_stays_out_of_the_means_and_is_tried_again(no_plots, monkeypatch):
    run = media.run

    def lagging_on_seed_1(scenario, *rest):
        record = run(scenario, *rest)
        record.air = AirUse(scenario.seed, 100, 0.5, void=scenario.seed == 1)
        return record

    monkeypatch.setattr(media, "run", lagging_on_seed_1)
    assert "VOID" in call("run line.toml --medium sim", 1).stdout
    line = "compare line.toml --scheme aodv --seeds 2 --jobs 1 --out out"
    result = call(line, 1)
    assert "aodv, seed 1: the run is void" in result.stderr
    assert "airtime s" in result.stdout and result.stdout.split()[-2:] == ["2.00", "1/2"]
    assert "of which 1 were done" in call(line, 1).stderr


def test_a_journal_without_the_newer_figures_is_resumed(no_plots):
    call("sweep trial.toml --jobs 1")
    journal = Path("trial-results/journal.jsonl")
    entries = [json.loads(line) for line in journal.read_text().splitlines()]
    for entry in entries:
        for figure in ("on_time", "on_time_delivery", "airtime"):
            del entry["result"][figure]
    journal.write_text("".join(json.dumps(entry) + "\n" for entry in entries))
    resumed = call("sweep trial.toml --jobs 1")
    assert "of which 8 were done" in resumed.stderr
    assert resumed.stdout.splitlines()[2].split()[:4] == ["aodv", "100.00", "±0.00", "-"]


def test_sweep_writes_csv_json_and_plots():
    call("sweep trial.toml --jobs 1")
    out = Path("trial-results")
    runs = list(csv.DictReader((out / "runs.csv").read_text().splitlines()))
    summary = list(csv.DictReader((out / "summary.csv").read_text().splitlines()))
    assert len(runs) == len(json.loads((out / "results.json").read_text())["runs"]) == 8
    assert {run["sent"] for run in runs} == {"15"}
    cases = [(row["scheme"], row["radio.loss"]) for row in summary]
    assert cases == [("aodv", "0"), ("chatty", "0"), ("aodv", "0.1"), ("chatty", "0.1")]
    assert float(summary[1]["hello_packets"]) > 3 * float(summary[0]["hello_packets"])
    assert (summary[0]["delivery"], summary[0]["first_death_n"]) == ("1.0", "0")
    assert summary[0]["on_time_delivery"] == runs[0]["on_time_delivery"] == "1.0"
    assert (out / "plot-1-flows.1.rate-10.png").read_bytes().startswith(b"\x89PNG")


def test_an_interrupted_sweep_carries_on_to_the_same_results(no_plots, monkeypatch):
    whole = call("sweep trial.toml --jobs 1 --json --out whole").stdout
    played, run = [], media.run

    def interrupted_once(*arguments):
        played.append(arguments)
        if len(played) == 4:
            raise KeyboardInterrupt
        return run(*arguments)

    monkeypatch.setattr(media, "run", interrupted_once)
    call("sweep trial.toml --jobs 1", 1)
    with Path("trial-results/journal.jsonl").open("a") as file:
        file.write('{"key": "torn')
    resumed = call("sweep trial.toml --jobs 1 --json")
    assert "8 runs, of which 3 were done before" in resumed.stderr
    assert (resumed.stdout, len(played)) == (whole, 9)
    assert "of which 8 were done" in call("sweep trial.toml --jobs 1").stderr


def test_results_of_another_scenario_or_version_are_not_reused(no_plots, monkeypatch):
    call("sweep trial.toml --jobs 1")
    assert "done before" not in call("sweep trial.toml --jobs 1 --set duration=4").stderr
    monkeypatch.setattr(run_journal, "source_digest", lambda: "newer")
    assert "done before" not in call("sweep trial.toml --jobs 1").stderr


def test_a_run_that_crashes_spares_the_others_and_is_tried_again(no_plots, monkeypatch):
    run = media.run
    with monkeypatch.context() as patch:
        patch.setattr(media, "run", lambda s, *rest: run(s, *rest) if s.seed == 1 else 1 / 0)
        assert "4 of 8 runs went wrong" in call("sweep trial.toml --jobs 1", 1).stderr
    assert "of which 4 were done" in call("sweep trial.toml --jobs 1").stderr


@pytest.mark.parametrize("workers", ["--jobs 2", "--jobs 1 --dask local"])
def test_workers_give_the_results_of_a_single_process(no_plots, workers):
    alone = call("sweep trial.toml --jobs 1 --json --out alone").stdout
    assert call(f"sweep trial.toml --json {workers}").stdout == alone


def test_a_missing_extra_is_named(no_plots, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "pip install 'manetd[dask]'" in call("sweep trial.toml --dask local", 1).stderr
    assert "pip install 'manetd[plots]'" in call("sweep trial.toml --jobs 1").stderr


@pytest.mark.parametrize(("count", "student"), [(2, 12.706), (10, 2.262), (12, 2.201), (30, 2.045)])
def test_intervals_follow_the_printed_tables_of_t(count, student):
    # Half at 4 and half at 6: the standard error is 1 / sqrt(count - 1).
    result = estimate([4, 6] * (count // 2))
    assert result.mean == 5
    assert result.ci95 * (count - 1) ** 0.5 == pytest.approx(student, abs=0.001)


def test_a_sweep_is_narrowed_and_widened_from_the_command_line(no_plots):
    flags = "--scheme chatty --seeds 4-4 --vary radio.loss=0.2 --vary radio.model=plain,wifi"
    runs = json.loads(call(f"sweep trial.toml {flags} --jobs 1 --json").stdout)["runs"]
    assert [(run["scheme"], run["seed"], *run["point"].values()) for run in runs] == [
        ("chatty", 4, 0.2, 10, "plain"),
        ("chatty", 4, 0.2, 10, "wifi"),
    ]
