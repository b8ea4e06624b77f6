"""Discovery, repair, handover and shortening all take the cheapest path; the papers' schemes don't.

Where two candidates differ only in cost, each is tried as the dear one, so no tie-break can pass.
"""

import pytest

from manetd.protocol.base.schemes import SCHEMES
from manetd.wire.codec import decode
from manetd.wire.cost import CLEAN_HOP
from tests.protocol.support import VETH, finish, flow, mesh, on_air, outcomes, path_times, pin_costs

DEAR_OR_CHEAP = pytest.mark.parametrize(("dear", "cheap"), ["PQ", "QP"])
PAPERS = [scheme for scheme in SCHEMES if scheme != "auto"]


def paths(sim):
    return [path for _, path in path_times(sim) if path]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("dear", ["S-A", "A-B", "B-D"])
def test_discovery_takes_more_hops_if_they_cost_less(dear, seed):
    sim = mesh("S-A-B-D", "S-K-L-M-D", flows=[flow("S", "D", 5, start=4)], duration=5, seed=seed)
    sim.run_until(2)
    pin_costs(sim, {dear: 5})
    sim.run()
    assert paths(sim) == ["S-K-L-M-D"]
    assert sim["S"].core.routes.cost(sim["S"].core.routes.get(sim["D"].address)) == 4 * CLEAN_HOP


def test_a_dear_path_is_found_if_there_is_no_other():
    sim = mesh("S-A-B-D", flows=[flow("S", "D", 5, start=4)], duration=6)
    sim.run_until(2)
    pin_costs(sim, dict.fromkeys(["S-A", "A-B", "B-D"], 100))
    assert finish(sim).totals.lost == 0


@DEAR_OR_CHEAP
@pytest.mark.parametrize("end", "XZ")
@pytest.mark.parametrize("occasion", ["repair", "repair by a call", "handover"])
def test_the_helper_with_the_cheaper_links_takes_a_relays_place(occasion, end, dear, cheap):
    sim = mesh(
        *("S-X-Y-Z-D", "X-P-Z", "X-Q-Z", "P-Y-Q"),
        late="P Q",
        flows=[flow("S", "D", 20)],
        protocol={"volunteer": occasion != "repair by a call"},
        overhear="off",
        duration=8,
    )
    sim.run_until(3)
    pin_costs(sim, {f"{dear}-{end}": 3})
    sim.run_until(6)
    if occasion == "handover":
        sim.apply("battery", node="Y", level=5)
    else:
        sim.apply("power-off", node="Y")
    sim.run_until(9)
    assert paths(sim) == ["S-X-Y-Z-D", f"S-X-{cheap}-Z-D"]


SHORTCUTS = {"one link": (("A-C",), "A-C", "S-A-C-E-D"), "two": (("A-K-E",), "K-E", "S-A-K-E-D")}


@pytest.mark.parametrize("shortcut", SHORTCUTS)
@pytest.mark.parametrize(("clean_hops", "taken"), [(1, True), (2.5, False)])
@pytest.mark.parametrize("rate", [10, 50])
def test_a_shortcut_is_taken_only_if_it_is_cheaper(shortcut, clean_hops, taken, rate):
    links, new_link, shorter = SHORTCUTS[shortcut]
    sim = mesh("S-A-B-C-E-D", *links, flows=[flow("S", "D", rate, stop=11)], duration=12)
    sim.apply("cut", link=new_link)
    sim.run_until(2)
    sim.apply("restore", link=new_link)
    while not all(sim[a].core.neighbors.get(sim[b].address) for a, b in both_ways(new_link)):
        sim.run_until(sim.now + 0.01)
    pin_costs(sim, {new_link: clean_hops})
    assert finish(sim).totals.lost == 0
    assert paths(sim) == ["S-A-B-C-E-D", *[shorter] * taken]


def both_ways(link):
    ends = link.split("-")
    return ends, ends[::-1]


@pytest.mark.parametrize("seed", range(1, 3))
@pytest.mark.parametrize("radio", [VETH, {}], ids=["quick", "slow"])
def test_no_shortcut_is_taken_over_a_link_that_carries_hellos_and_loses_data(radio, seed):
    links = ("S-A-B-D", {"between": "A-D", "unicast_loss": 0.3})
    sim = mesh(*links, radio=radio, flows=[flow("S", "D", 20)], seed=seed, duration=60)
    sim.apply("cut", link="A-D")
    sim.run_until(2)
    sim.apply("restore", link="A-D")
    assert (finish(sim).totals.lost, outcomes(sim, "shortcut")) == (0, [])


@pytest.mark.parametrize("scheme", ["aodv", "qlr"], ids=["foreign", "older"])
def test_a_hop_across_nodes_that_know_no_cost_counts_the_default(scheme):
    nodes = {name: {"scheme": scheme} for name in "PQ"}
    sim = mesh("S-A-P-Q-D", nodes=nodes, flows=[flow("S", "D", 20, start=3)], duration=8)
    sim.run_until(2)
    pin_costs(sim, {"S-A": 2})
    assert finish(sim).totals.lost == 0
    source = sim["S"].core
    assert source.routes.cost(source.routes.get(sim["D"].address)) == (2 + 3) * CLEAN_HOP
    assert not any(host.core.counters["costs_bounded"] for host in sim.hosts.values())


@pytest.mark.parametrize("scheme", PAPERS)
def test_a_papers_scheme_goes_by_hops_and_sends_no_cost_or_echo(scheme):
    links, flows = ("S-A-B-D", "S-K-L-M-N-D", "A-H-D", "H-B"), [flow("S", "D", 50, size=1400)]
    sim = mesh(*links, scheme=scheme, late="H", flows=flows, duration=9)
    sim.limit_size("A-B", 1000)
    said = []
    sim.tamper = lambda message: said.append(message)
    sim.run_until(5)
    assert paths(sim) == ["S-A-B-D"]
    sim.apply("power-off", node="B")
    sim.run_until(12)
    assert not on_air(sim, "echo")
    for message in (decode(each.payload) for each in said):
        ratings = getattr(getattr(message, "links", None), "ratings", None)
        assert not ratings and not getattr(message, "padding", 0)
        assert (getattr(message, "cost", None), getattr(message, "ceiling", None)) == (None, None)
