"""How `manetd nodes --hosts` and `manetd trace` show what a daemon tells them."""

import pytest
from click.testing import CliRunner

from manetd.cli import daemon_query, main


@pytest.fixture
def printed(monkeypatch):
    def printed(answer, *arguments):
        monkeypatch.setattr(daemon_query, "ask", lambda *_, **__: answer)
        return CliRunner().invoke(main, [*arguments, "--socket", "unused"])

    return printed


def test_no_name_in_a_hosts_file_can_stand_for_another_host(printed):
    names = {
        "pi": "pi",
        "PI": "pi-10-0-0-1",
        "deb.debian.org": "deb-debian-org",
        "a\n1.2.3.4 bank.example": "a-1-2-3-4-bank-example",
        "LocalHost": "localhost-10-0-0-4",
        "wpad": "wpad-10-0-0-5",
        "0x7f000001": "0x7f000001-10-0-0-6",
        "pi-10-0-0-1": "pi-10-0-0-1-10-0-0-7",
        "Zürich_2": "zurich-2",
        "東京": "node-10-0-0-9",
        "x" * 64: "x" * 63,
    }
    nodes = [
        {"name": name, "address": f"10.0.0.{n}", "hops": n} for n, name in enumerate([*names, None])
    ]
    lines = printed(nodes, "nodes", "--hosts").stdout.splitlines()
    assert [line.split() for line in lines] == [
        [f"10.0.0.{n}", label] for n, label in enumerate(names.values())
    ]


def test_a_trace_that_stops_short_says_so_and_fails(printed):
    hop = {"hops": 1, "name": None, "address": "10.0.0.2", "cost_ms": 0.7, "loss": None}
    done = printed({"destination": "10.0.0.9", "reached": False, "hops": [hop]}, "trace", "x")
    assert done.exit_code == 1 and done.stdout.splitlines()[1:] == [
        "1    -     10.0.0.2  0.7 ms  -     -",
        "The way on to 10.0.0.9 is not known.",
    ]
