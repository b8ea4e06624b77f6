"""Which host plays which node, and what a testbed refuses before it logs in."""

from dataclasses import replace
from pathlib import Path

import pytest
from click.testing import CliRunner

from manetd.cli import main
from manetd.lab.media import Unsupported
from manetd.lab.scenario.scenario_loader import scenario_from
from manetd.lab.testbed import casting
from manetd.lab.testbed.agent_protocol import NodeFacts
from manetd.lab.testbed.inventory import Host

FACTS = NodeFacts("1", "mesh0", "02:00:00:00:00:01", "10.0.0.1/24", True, can_rejoin=False)


def host(name, node=None):
    return Host(name, ("ssh",), node=node)


def scenario(**table):
    return scenario_from({"duration": 5, "links": ["A-B-C-D"], **table}, Path("s.toml"))


def test_a_host_plays_the_node_that_it_is_given_or_named_after_and_the_rest_follow():
    hosts = [host("one"), host("B"), host("two", node="Z"), host("three", node="A"), host("spare")]
    parts = casting.cast("ABCD", hosts)
    assert [each.name for each in parts.values()] == ["three", "B", "one", "two"]


@pytest.mark.parametrize(
    ("hosts", "cause"),
    [
        ([host("one")], "has 2 nodes, and there are 1 hosts"),
        ([host("A"), host("one", node="A")], "both A and one are to play the node A"),
    ],
)
def test_a_cast_that_cannot_be_is_refused(hosts, cause):
    with pytest.raises(Unsupported, match=cause):
        casting.cast("AB", hosts)


def test_hosts_that_cannot_form_one_mesh_are_named():
    facts = {
        host("a"): FACTS,
        host("b"): replace(FACTS, link_address="02:00:00:00:00:02"),
        host("c"): replace(FACTS, address="10.0.1.3/24"),
    }
    assert casting.misfits(facts) == [
        "a and b: they share the address 10.0.0.1",
        "a and c: they share the link address 02:00:00:00:00:01",
        "c: the mesh's prefix is 10.0.1.0/24 there, and 10.0.0.0/24 on the others",
    ]


def test_only_a_node_that_may_be_switched_off_must_be_able_to_join_again():
    events = [
        {"at": 1, "do": "battery", "node": "A", "level": 5},
        {"at": 1, "do": "battery", "node": "B", "level": 0},
        {"at": 1, "do": "power-off", "node": "D"},
    ]
    played = scenario(events=events, nodes={"C": {"start": 1}})
    facts = dict.fromkeys("ABC", FACTS) | {"D": replace(FACTS, can_rejoin=True)}
    assert casting.cannot_be_switched_off(played, facts) == ["B", "C"]


def test_a_vehicle_that_never_enters_is_switched_off_too(tmp_path):
    (tmp_path / "trace").write_text("0 0 0\n0 5 0\n")
    (tmp_path / "activity").write_text('$ns_ at 9000 "$g(1) start"\n')
    mobility = {"model": "trace", "file": tmp_path / "trace", "activity": tmp_path / "activity"}
    played = scenario(links=[], radio={"range": 50}, mobility=mobility)
    assert casting.cannot_be_switched_off(played, dict.fromkeys(["n0", "n1"], FACTS)) == ["n1"]


def test_a_link_that_comes_only_later_must_be_heard_too():
    nodes = {"A": {"position": [0, 0]}, "B": {"position": [500, 0]}}
    move = {"at": 1, "do": "move", "node": "B", "to": [5, 0]}
    played = scenario(links=[], radio={"range": 50}, nodes=nodes, events=[move])
    problems = casting.missing_links(played, {"A": host("a"), "B": host("b")}, {"A": "B", "B": ""})
    assert problems[:-1] == ["b: it does not hear a, as B must hear A"]


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("run link-cut --medium testbed", "give --inventory FILE"),
        ("compare link-cut --medium testbed", "give --inventory FILE"),
        ("run link-cut --inventory x", "--inventory is only for --medium testbed"),
        ("run link-cut --medium sim --logs x", "--logs is only for --medium testbed"),
        ("compare link-cut --links real", "--links is only for --medium testbed"),
        ("run link-cut TESTBED", "nowhere.yml: there is no such file"),
        ("run link-cut TESTBED --overhear monitor", "give --overhear off, or --links real"),
        ("run link-cut TESTBED --links real", "cannot play cut events"),
        ("run lossy TESTBED --links real", "cannot do random loss; try --links imposed"),
        ("run link-cut TESTBED --peer babeld", "cannot do --peer"),
        ("run air-chain TESTBED", 'cannot do radio.model = "80211g"'),
    ],
)
def test_what_a_testbed_cannot_do_is_refused(command, cause):
    words = command.replace("TESTBED", "--medium testbed --inventory nowhere.yml").split()
    result = CliRunner().invoke(main, ["lab", *words])
    assert result.exit_code == 2 and cause in result.output, result.output
