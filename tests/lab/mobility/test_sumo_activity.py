"""SUMO's vehicles are on the air only between entering and leaving."""

import json
import pickle
from pathlib import Path

import pytest
from click.testing import CliRunner

from manetd.cli.lab import lab
from manetd.files import FileError
from manetd.lab import media
from manetd.lab.report import make_report
from manetd.lab.scenario import load_scenario, make_scenario
from tests.lab.mobility.trace_samples import ACTIVITY, SUMO

WITHOUT = """format = 1
duration = 5
radio.range = 100
flows = [{ from = "n0", to = "n1", rate = 20, start = 0.2 }]
mobility.model = "trace"
mobility.file = "mobility.tcl"
"""
WITH = WITHOUT + 'mobility.activity = "activity.tcl"\n'
SCENARIO, ACTIVITY_FILE = Path("town/s.toml"), Path("town/activity.tcl")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("town").mkdir()
    Path("town/mobility.tcl").write_text(SUMO)
    ACTIVITY_FILE.write_text(ACTIVITY)
    SCENARIO.write_text(WITH)


def call(command, *flags):
    result = CliRunner().invoke(lab, [command, str(SCENARIO), "--medium=sim", *flags])
    assert result.exit_code == 0, result.output
    return result


def script(scenario):
    return [(event.at, event.do, event.node) for event in scenario.script]


@pytest.mark.parametrize("medium", ["sim", pytest.param("netns", marks=pytest.mark.kernel)])
def test_a_vehicle_is_heard_and_relays_only_during_its_stay(medium):
    record = media.run(load_scenario(SCENARIO), medium)
    spoke = [message.time for message in record.control if message.sender == "n2"]
    relayed = [arrival.time for arrival in record.streams[0].arrivals]
    assert all(1 <= time < 4.3 for time in spoke + relayed)
    assert spoke and len(relayed) > 20 and record.problems == []
    assert [each.path for each in make_report(record).flows[0].paths] == ["n0-n2-n1", None]


def test_without_the_activity_file_it_relays_throughout_and_there_is_a_warning():
    assert "warning" not in call("run").stderr
    SCENARIO.write_text(WITHOUT)
    result = call("run", "--json")
    assert json.loads(result.stdout)["totals"]["lost"] == 0
    for said in (result.stderr, call("compare", "--scheme=aodv,auto", "--jobs=1").stderr):
        assert said.count("warning: town/mobility.tcl looks like a SUMO trace") == 1


@pytest.mark.parametrize(
    ("keys", "start", "expected"),
    [
        ("", 1, [(1, "start", "n2"), (4, "power-off", "n2")]),
        ("nodes.n2.start = 0.5", 1, [(1, "start", "n2"), (4, "power-off", "n2")]),
        ("nodes.n2.start = 2", 2, [(2, "start", "n2"), (4, "power-off", "n2")]),
        ("nodes.n2.start = 4.5", float("inf"), [(4, "power-off", "n2")]),
    ],
)
def test_a_node_with_a_start_of_its_own_waits_for_both(keys, start, expected):
    SCENARIO.write_text(WITH + keys)
    scenario = load_scenario(SCENARIO)
    assert (scenario.setups["n2"].start, script(scenario)) == (start, expected)


def test_a_vehicle_that_enters_after_the_end_stays_off():
    ACTIVITY_FILE.write_text('$ns_ at 21600.0 "$g(2) start"\n$ns_ at 21700.0 "$g(2) stop"')
    scenario = load_scenario(SCENARIO)
    assert script(scenario) == []
    assert make_report(media.run(scenario, "sim")).totals.delivered == 0
    left_out, late = scenario.warnings
    assert "leaves out 2 of the nodes that move, such as node 0" in left_out
    assert late == "the first vehicle enters at 21600 s, and `duration` is 5"


def test_both_files_may_be_one():
    ACTIVITY_FILE.write_text(SUMO + ACTIVITY)
    SCENARIO.write_text(WITH.replace("mobility.tcl", "activity.tcl"))
    assert script(load_scenario(SCENARIO)) == [(1, "start", "n2"), (4, "power-off", "n2")]


def test_a_scenario_takes_its_activity_to_a_guest_that_lacks_the_files():
    sent = pickle.dumps(load_scenario(SCENARIO))
    Path("town").rename("elsewhere")
    assert script(pickle.loads(sent)) == [(1, "start", "n2"), (4, "power-off", "n2")]


def test_a_sweep_runs_again_when_the_activity_file_changes(monkeypatch):
    monkeypatch.setattr("manetd.cli.lab_sweep.find_spec", lambda _: None)
    flags = ("--scheme=auto", "--out=results")
    call("compare", *flags)
    assert "done before" in call("compare", *flags).stderr
    ACTIVITY_FILE.write_text(ACTIVITY.replace("4.0", "3.0"))
    assert "done before" not in call("compare", *flags).stderr


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SUMO, "starts and stops no vehicle"),
        ('\n$ns_ at 1 "$g(3) start"', "line 2: the trace has no node 3"),
        (ACTIVITY + '$ns_ at 9 "$g(2) start"', "line 7: node 2 has a second start"),
        (ACTIVITY.replace("4.0", "0.5"), "line 2: a vehicle stops at 0.5 s, before its start at 1"),
        (ACTIVITY.replace("4.0", "4,0"), "line 2: '4,0' is not a number"),
        ('$ns_ at 1 "$g(2) sta', "line 1: .* is not `"),
    ],
)
def test_a_bad_activity_file_names_itself_and_the_line(text, message):
    ACTIVITY_FILE.write_text(text)
    with pytest.raises(FileError, match=f"^town/activity.tcl: {message}"):
        load_scenario(SCENARIO)


def test_only_a_trace_has_an_activity_file():
    walk = {"model": "random-walk", "nodes": 2, "area": [9, 9], "activity": "a.tcl"}
    with pytest.raises(FileError, match="activity: the random-walk model has no use for it"):
        make_scenario(duration=1, radio={"range": 1}, mobility=walk)
