"""On a testbed, changes of route on two hosts may be noted in the wrong order."""

from pathlib import Path

import pytest

from manetd.lab.record import HostsUse, Record, RouteChange, StreamRecord
from manetd.lab.report import make_report
from manetd.lab.scenario.scenario_loader import scenario_from

TABLE = {"duration": 3, "links": ["A-B-D", "A-K-D"], "flows": [{"from": "A", "to": "D"}]}


def paths(resolution, helper_ready_at, **more):
    """A turns to K at 2 s."""
    scenario = scenario_from(TABLE | more, Path("s.toml"))
    routes = [(0, "A", "B"), (0, "B", "D"), (2, "A", "K"), (helper_ready_at, "K", "D")]
    record = Record(scenario, "testbed", [StreamRecord(scenario.streams[0], [1, 3])])
    record.routes = [RouteChange(time, node, "D", hop) for time, node, hop in routes]
    if resolution:
        record.testbed = HostsUse("imposed", False, 0.001, resolution, {})
    return [change.path for change in make_report(record).flows[0].paths]


def test_a_break_within_the_resolution_that_no_fault_caused_is_none():
    assert paths(0.02, 2.01) == ["A-B-D", "A-K-D"]


@pytest.mark.parametrize(
    ("resolution", "ready", "more"),
    [
        (0.02, 2.03, {}),
        (None, 2.0001, {}),
        (0.02, 1, {"events": [{"at": 1.999, "do": "cut", "link": "A-B"}]}),
    ],
)
def test_any_other_break_counts(resolution, ready, more):
    assert paths(resolution, ready, **more) == ["A-B-D", None, "A-K-D"]
