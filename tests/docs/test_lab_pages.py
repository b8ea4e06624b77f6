"""The lab's pages name every key and figure, and their examples work."""

import re
from dataclasses import fields

import pytest

from manetd.lab import media, scenario
from manetd.lab.record import HostsUse, HostUse
from manetd.lab.report import FlowReport, Report, make_report
from manetd.lab.report.report_model import Totals
from manetd.lab.sweep.experiment_file import load_experiment
from manetd.sensors.emulated_battery import Drain
from tests.pages import DOCS

TABLES = [
    "Scenario",
    "Link",
    "NodeSpec",
    "RadioSpec",
    "Mobility",
    "Flow",
    "TimedEvent",
    "Expectation",
]


def example(page, language):
    return re.search(f"```{language}\n(.*?)```", (DOCS / page).read_text(), re.DOTALL)[1]


@pytest.mark.parametrize("table", [Drain, *(getattr(scenario, name) for name in TABLES)])
def test_every_key_of_a_scenario_is_documented(table):
    page = (DOCS / "scenarios.md").read_text()
    keys = [spec.metadata.get("key") or spec.name for spec in fields(table) if spec.name != "name"]
    assert [key for key in keys if f"`{key}`" not in page] == []


def test_every_figure_of_a_report_is_documented():
    page = (DOCS / "lab.md").read_text()
    names = {spec.name for table in (Report, Totals, FlowReport) for spec in fields(table)}
    assert [name for name in names if f"`{name}`" not in page] == []


def test_every_field_of_a_testbeds_report_is_documented():
    page = (DOCS / "testbed.md").read_text()
    names = {spec.name for table in (HostsUse, HostUse) for spec in fields(table)}
    assert [name for name in names if f"`{name}`" not in page] == []


def test_the_example_scenario_passes(tmp_path):
    (tmp_path / "s.toml").write_text(example("scenarios.md", "toml"))
    report = make_report(media.run(scenario.load_scenario(tmp_path / "s.toml"), "sim"))
    assert report.passed
    assert report.flows[0].first_path == "A-B-C-D"


def test_the_example_experiment_loads(tmp_path):
    (tmp_path / "e.toml").write_text(example("lab.md", "toml"))
    assert len(load_experiment(str(tmp_path / "e.toml")).jobs("sim")) == 3 * 10 * 2 * 2


def test_the_python_example_runs():
    names = {}
    exec(example("simulator.md", "python"), names)
    assert names["report"].flows[0].path_changes == 1


@pytest.mark.kernel
@pytest.mark.light
def test_the_live_mesh_example_repairs_its_route():
    names = {}
    exec(example("namespaces.md", "python"), names)
    assert {"request", "reply", "splice", "spliced"} <= {m.kind for m in names["air"].messages}
