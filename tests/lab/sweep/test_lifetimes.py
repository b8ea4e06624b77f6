"""What `compare` and `sweep` show when batteries run out."""

import csv
import json
from pathlib import Path

import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure

from manetd.cli.lab import lab
from manetd.lab.sweep import sweep_plots
from manetd.lab.sweep.experiment_file import Job
from manetd.lab.sweep.sweep_results import format_summaries, summarize

SCENARIO = """format = 1
duration = 3
links = ["A-B-C"]
flows = [{ from = "A", to = "C", rate = 20 }]
events = [{ at = 2, do = "battery", node = "B", level = 0 }]
"""


@pytest.fixture
def drawn(tmp_path, monkeypatch):
    """The panels and node counts of each plot of nodes alive. Drawing is slow, so none is drawn."""
    calls = []

    def note(title, panels, nodes):
        calls.append((panels, nodes))
        return Figure(figsize=(1, 1))

    monkeypatch.chdir(tmp_path)
    Path("line.toml").write_text(SCENARIO)
    monkeypatch.setattr(sweep_plots, "draw_alive", note)
    monkeypatch.setattr(sweep_plots, "write_plots", lambda *_: [])
    return calls


def compare(flags=""):
    line = f"compare line.toml --scheme aodv --jobs 1 --out out {flags}"
    result = CliRunner().invoke(lab, line.split(), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result


def job(seed=1, **point):
    return Job("aodv", seed, point, {}, Path(), "sim")


def test_deaths_reach_the_table_the_files_and_the_plot(drawn):
    text = compare("--seeds 2 --vary events.1.at=2,2.25").stdout
    assert text.count("scheme  first death s  first partition s  delivered") == 2
    assert text.split("\n\n")[1].splitlines()[1].split()[1:5] == ["2.0", "±0.0", "2.0", "±0.0"]
    run = json.loads(Path("out/results.json").read_text())["runs"][0]
    assert (run["deaths"], run["nodes"]) == ({"B": 2}, 3)
    row = next(csv.DictReader(Path("out/runs.csv").read_text().splitlines()))
    assert float(row["first_partition"]) == 2
    assert float(row["energy_per_packet"]) == run["energy"] / run["delivered"]
    panels = {f"events.1.at = {time}": {"aodv": [[time], [time]]} for time in (2, 2.25)}
    assert drawn == [(panels, dict.fromkeys(panels, 3))]
    assert Path("out/alive.png").exists()


def test_nothing_is_added_if_no_node_died(drawn):
    assert "first death" not in compare("--set events.1.level=50").stdout
    assert drawn == []


def test_a_journal_without_death_times_is_resumed_and_its_runs_are_not_drawn(drawn):
    compare()
    journal = Path("out/journal.jsonl")
    entry = json.loads(journal.read_text())
    for key in ("deaths", "nodes", "first_partition", "energy_per_packet"):
        del entry["result"][key]
    journal.write_text(json.dumps(entry) + "\n")
    resumed = compare("--seeds 2")
    assert "of which 1 were done" in resumed.stderr and "2.0 (1 of 2)" in resumed.stdout
    assert drawn[-1] == ({"": {"aodv": [[2]]}}, {"": 3})


def test_a_cell_says_if_only_some_seeds_have_a_value():
    usual = {"passed": True, "delivered": 50, "energy_per_packet": 0.0125}
    results = [usual | {"first_death": time} for time in (10, 12, None)]
    text = format_summaries(summarize([job(seed) for seed in range(3)], results))
    assert text.splitlines()[-2:] == [
        "scheme        first death s  first partition s  delivered    mJ/packet",
        "aodv    11.0 ±12.7 (2 of 3)                  -      50 ±0  12.50 ±0.00",
    ]


def test_many_points_fill_several_sheets_and_one_that_crashed_gets_no_panel(drawn):
    results = [{"passed": False}] + [{"deaths": {"B": 1}, "nodes": 3}] * 13
    paths = sweep_plots.write_alive_plots(Path(), "", [job(x=x) for x in range(14)], results)
    assert [path.name for path in paths] == ["alive.png", "alive-2.png"]
    assert [len(panels) for panels, _ in drawn] == [12, 1]
