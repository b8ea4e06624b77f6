"""Listing the mesh, and tracing a route, in virtual time."""

import pytest

from manetd.protocol.base.actions import Tell
from manetd.protocol.base.events import Ask
from manetd.protocol.policy.node_queries import QUERY_BURST
from manetd.wire.address import format_address
from manetd.wire.service_messages import NodeInfo, NodeQuery, Reach
from tests.protocol.support import ME, A, B, Bench, S, grid, mesh, on_air


def ask(sim, node, destination=None):
    """The answer, and the seconds that it took."""
    told, began = [], sim.now

    def note(host, _, actions):
        told.extend((a.result, sim.now - began) for a in actions if isinstance(a, Tell))

    sim.after_event.append(note)
    address = sim[destination].address if isinstance(destination, str) else destination
    sim[node].tell(Ask(address))
    sim.run_until(began + 11)
    sim.after_event.remove(note)
    (answer,) = told
    return answer


def test_every_node_is_listed_after_one_flood_and_none_is_sent_unasked():
    sim = mesh(*grid(5), nodes={"r4c4": {"battery": 37}})
    sim.run_until(10)
    assert not on_air(sim, "node_query", "node_info")
    nodes, seconds = ask(sim, "r0c0")
    assert {row["name"]: row["hops"] for row in nodes} == {
        name: int(name[1]) + int(name[3]) for name in sim.hosts
    }
    address = format_address(sim["r4c4"].address)
    last = {"name": "r4c4", "address": address, "hops": 8, "battery": 37, "answered": True}
    assert nodes[-1] == last and seconds < 0.7
    assert len(on_air(sim, "node_query")) == 25


@pytest.mark.parametrize("seed", range(3))
def test_every_node_is_listed_on_contended_air(seed):
    air = {"radio": {"model": "80211g", "fading": 3}, "overhear": "off", "seed": seed}
    sim = mesh(*grid(5, diagonals=True), **air)
    sim.run_until(5)
    nodes, _ = ask(sim, "r0c0")
    assert {row["name"] for row in nodes} == set(sim.hosts)


def test_a_lost_answer_is_asked_for_again_and_the_others_are_not():
    sim = mesh("A-B-C-D")
    sim.run_until(3)
    lose = [()]
    sim.tamper = lambda m: lose.pop() if lose and (m.kind, m.sender) == ("node_info", "D") else None
    nodes, _ = ask(sim, "A")
    assert [row["name"] for row in nodes] == list("ABCD")
    assert len(on_air(sim, "node_info", sender="B")) == 3


def test_a_node_that_cannot_answer_is_shown_as_its_neighbour_knows_it():
    sim = mesh("A-B-P-D", nodes={"P": {"scheme": "aodv"}})
    sim.run_until(3)
    nodes, seconds = ask(sim, "A")
    assert [(row["name"], row["hops"], row["answered"]) for row in nodes] == [
        ("A", 0, True),
        ("B", 1, True),
        (None, 2, False),
    ]
    assert seconds < 4


def test_a_trace_finds_a_route_and_gives_each_links_cost_and_loss_and_each_battery():
    lossy = {"between": "B-C", "loss": 0.1}
    sim = mesh("A-B", lossy, "C-D", nodes={"C": {"battery": 55}})
    sim.run_until(20)
    trace, _ = ask(sim, "A", "D")
    hops = trace["hops"]
    assert trace["reached"] and [(h["hops"], h["name"], h["battery"]) for h in hops] == [
        (1, "B", 100),
        (2, "C", 55),
        (3, "D", 100),
    ]
    assert (
        [h["loss"] > 0 for h in hops] == [h["cost_ms"] > 0.7 for h in hops] == [False, True, False]
    )


def test_a_trace_to_nobody_to_oneself_and_to_a_stranger():
    sim = mesh("A-B")
    sim.run_until(3)
    for destination, reached in [(sim["B"].address + 9, False), ("A", True), (1, False)]:
        trace, seconds = ask(sim, "A", destination)
        assert (trace["reached"], trace["hops"]) == (reached, []) and seconds < 4


def test_a_hostile_name_comes_out_as_one_plain_word():
    bench = Bench("auto")
    bench.meet(A)
    bench.tell(Ask())
    bench.wait(0)
    (query,) = bench.sent("node_query")
    name = "www.bank.example\n\x1b[2J \u202e".encode() + b"\xff"
    bench.hear(A, NodeInfo(query.id, ME, A, 0, None, name, (Reach(ME, 700, 0, None),), False))
    (told,) = bench.of(Tell)
    assert told.result[1]["name"] == "www-bank-example---2J---"


def test_queries_are_bounded_and_an_answer_needs_a_query():
    bench = Bench("auto")
    bench.meet(A, B)
    bench.hear(B, NodeInfo(1, S, B, 0, None, b"b", (), False))
    for number in range(2 * QUERY_BURST):
        bench.hear(A, NodeQuery(number, S, None, 1, ()), broadcast=True)
    bench.wait(1)
    assert len(bench.sends("node_query")) == len(bench.sends("node_info")) == QUERY_BURST
    assert (bench.dropped("flood"), bench.dropped("no_way_back")) == (QUERY_BURST, 1)
