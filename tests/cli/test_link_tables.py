"""`manetd neighbors` and `manetd routes` as text, from the answers of daemons of any age."""

import re

import pytest
from click.testing import CliRunner

from manetd.cli import main
from manetd.monitoring.link_wording import SHUNNED_BECAUSE
from tests.pages import documented


@pytest.fixture
def shown(monkeypatch):
    """Gives a function from a daemon's one entry to the cells of its row, by heading."""

    def show(command, **entry):
        monkeypatch.setattr("manetd.cli.daemon_query.ask", lambda *_: [entry])
        result = CliRunner().invoke(main, [command, "--socket", "unused"], catch_exceptions=False)
        headings, cells = (re.split(" {2,}", line) for line in result.output.splitlines())
        return dict(zip(headings, cells, strict=True))

    return show


@pytest.mark.parametrize(
    ("link", "cells"),
    [
        ({"cost_ms": 0.71, "loss": 0, "measured": True}, ["0.7 ms", "0.0%", "-"]),
        ({"cost_ms": 1.5, "loss": None, "measured": False}, ["~1.5 ms", "-", "-"]),
        ({"cost_ms": 100, "loss": 0.254, "shunned": "loss"}, ["100.0 ms", "25.4%", "loses data"]),
        ({"cost_ms": None, "measured": False, "shunned": None}, ["-", "-", "-"]),
        ({"shunned": "newer\x1b[2J"}, ["-", "-", "newer?[2J"]),
        ({}, ["-", "-", "-"]),
    ],
)
def test_a_neighbour_has_its_cost_loss_and_reason(shown, link, cells):
    row = shown("neighbors", address="10.0.0.2", **link)
    assert [row[heading] for heading in ("COST", "LOSS", "WHY SHUNNED")] == cells


def test_a_route_has_its_cost_if_the_daemon_gives_one(shown):
    assert shown("routes", cost_ms=2.14)["COST"] == "2.1 ms"
    assert shown("routes", hops=2)["COST"] == "-"


def test_the_docs_give_every_reason_in_its_words():
    rows = documented("commands.md", "Shunned links")
    assert {reason: row[0] for reason, row in rows.items()} == SHUNNED_BECAUSE
