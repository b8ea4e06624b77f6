"""The time to empty in `manetd status` and `manetd neighbors`, from daemons of any age."""

import math
import re

import pytest
from click.testing import CliRunner

from manetd.cli import main

OLDER_STATUS = {
    **dict.fromkeys(("name", "address", "prefix", "interface", "scheme", "overhear_reason"), "x"),
    **dict.fromkeys(("uptime", "keys", "neighbors", "routes", "flows", "queued_packets"), 0),
    "ready": True,
    "interface_up": True,
    "overhear": "off",
    "feedback": "none",
    "announces": [],
    "networks": [],
    "counters": {},
    "battery": 42.2,
    "low": False,
    "battery_source": "auto",
}
UNKNOWN = [None, -1, 1e12, 10**400, math.nan, math.inf, True, "60", [60]]


def printed(monkeypatch, command, answer):
    monkeypatch.setattr("manetd.cli.daemon_query.ask", lambda *_: answer)
    result = CliRunner().invoke(main, [command, "--socket", "unused"], catch_exceptions=False)
    return [re.split(" {2,}", line) for line in result.output.splitlines()]


@pytest.mark.parametrize(
    ("fields", "line"),
    [
        ({}, "42%"),
        ({"time_to_empty": 11_400, "charging": False}, "42%, empty in about 3 h 10 min"),
        ({"battery": 8, "time_to_empty": None, "charging": True}, "8%, charging"),
        ({"battery": 8, "low": True, "time_to_empty": 300}, "8%, low, empty in about 5 min"),
        ({"time_to_empty": 60, "charging": True}, "42%, charging"),
        ({"battery": None, "charging": "yes"}, "unknown"),
        *(({"time_to_empty": value}, "42%") for value in UNKNOWN),
    ],
)
def test_the_battery_line(monkeypatch, fields, line):
    assert ["Battery", f"{line} (auto)"] in printed(monkeypatch, "status", OLDER_STATUS | fields)


@pytest.mark.parametrize(
    ("fields", "cell"),
    [({}, "-"), ({"time_to_empty": 0}, "0 s"), ({"time_to_empty": 11_400}, "3 h 10 min")]
    + [({"time_to_empty": value}, "-") for value in UNKNOWN],
)
def test_the_neighbours_column(monkeypatch, fields, cell):
    headings, cells = printed(monkeypatch, "neighbors", [{"address": "10.0.0.2", **fields}])
    assert cells[headings.index("EMPTY IN")] == cell
