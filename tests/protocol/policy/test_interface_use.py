"""Nodes with cables and second radios, in virtual time."""

from itertools import pairwise
from random import Random

import pytest

from manetd.lab.sim.sim_addresses import fit_adapters, make_twin
from manetd.protocol.base.actions import UseInterface
from manetd.protocol.base.events import Datagram, Interfaces, InterfaceState
from manetd.protocol.node.node_status import describe_neighbors, describe_routes
from manetd.wire.address import format_address
from manetd.wire.codec import encode
from manetd.wire.cost import CABLE_HOP, CLEAN_HOP
from manetd.wire.messages import Hello, Links, Presence, Probe
from tests.protocol import chaos
from tests.protocol.support import ME, A, Bench, finish, flow, mesh, on_air, ping

CONTENDED = {"radio": {"model": "80211g", "fading": 3}, "overhear": "off"}


def wired(*links, cables=(), radios=(), **keys):
    interfaces = {"eth0": {"links": list(cables)}} if cables else {}
    interfaces |= {"wlan1": {"kind": "radio", "links": list(radios)}} if radios else {}
    sim = mesh(*links, interfaces=interfaces, **keys)
    fit_adapters(sim)
    return sim


def way(sim, node, neighbor):
    rows = describe_neighbors(sim[node].core, sim.now)
    address = format_address(sim[neighbor].address)
    return next(row for row in rows if row["address"] == address)["interface"]


def lost_at(stream):
    arrived = {arrival.number for arrival in stream.arrivals}
    return [time for number, time in enumerate(stream.sent) if number not in arrived]


def whole(report):
    return all((each.lost, each.duplicates) == (0, 0) for each in report.flows)


@pytest.mark.parametrize("scheme", ["auto", "aodv", "qlr-energy"])
def test_a_cable_joins_two_islands(scheme):
    sim = wired("A-B", "C-D", cables=["B-C"], scheme=scheme, flows=[flow("A", "D")], duration=6)
    assert whole(finish(sim)) and sim.path("A", "D") == "A-B-C-D"
    assert (way(sim, "B", "A"), way(sim, "B", "C")) == ("radio0", "eth0")
    assert not sim.reports("address_conflict") and not on_air(sim, "claim")


@pytest.mark.parametrize("scheme", ["auto", "aodv"])
def test_a_cable_is_preferred_to_the_radio_beside_it_and_again_when_it_is_back(scheme):
    sim = wired("A-B-C", cables=["A-B"], scheme=scheme)
    sim.run_until(3)
    assert way(sim, "A", "B") == way(sim, "B", "A") == "eth0"
    sim.apply("cut", link="A-B", interface="eth0")
    sim.run_until(7)
    assert way(sim, "A", "B") == way(sim, "B", "A") == "radio0"
    sim.apply("restore", link="A-B", interface="eth0")
    sim.run_until(12)
    assert way(sim, "A", "B") == way(sim, "B", "A") == "eth0"
    assert not sim.reports("neighbor_down") and not on_air(sim, "claim")


@pytest.mark.parametrize("air", [{}, CONTENDED], ids=["ideal", "contended"])
@pytest.mark.parametrize("fault", ["cut", "unplug B", "unplug C"])
@pytest.mark.parametrize("two_way", [False, True])
def test_pulling_a_cable_that_has_a_radio_beside_it_loses_nothing(air, fault, two_way):
    flows = [flow("A", "D", start=2, two_way=two_way)]
    sim = wired("A-B-C-D", cables=["B-C"], flows=flows, duration=9, **air)
    sim.run_until(5.003)
    assert way(sim, "B", "C") == "eth0"
    do, _, node = fault.partition(" ")
    sim.apply(do, interface="eth0", **({"node": node} if node else {"link": "B-C"}))
    report = finish(sim)
    # Contended air loses a frame now and then, whatever the cables do.
    lost = [t for stream in sim.log.streams for t in lost_at(stream) if not air or 4.5 < t < 6]
    assert not lost and not any(each.duplicates for each in report.flows)
    assert way(sim, "B", "C") == "radio0"
    assert max(each.outage for each in report.flows) < 0.4
    assert not on_air(sim, "request", "error", after=5)


def test_what_a_silent_cable_swallowed_would_be_lost_without_sending_it_again():
    keys = {"flows": [flow("A", "D")], "duration": 9, "protocol": {"resend": False}}
    sim = wired("A-B-C-D", cables=["B-C"], **keys)
    sim.run_until(5)
    sim.apply("cut", link="B-C", interface="eth0")
    assert 0 < finish(sim).flows[0].lost < 40


def test_a_route_is_repaired_across_a_cable_when_its_radio_link_breaks():
    keys = {"flows": [flow("A", "D")], "late": "K", "duration": 9}
    sim = wired("A-B-C-D", "K-D", cables=["B-K"], **keys)
    sim.run_until(1.4)
    assert sim.path("A", "D") == "A-B-C-D"
    sim.run_until(1.9)
    sim.apply("power-off", node="C")
    assert whole(finish(sim)) and sim.path("A", "D") == "A-B-K-D"


def test_a_low_relay_hands_over_to_a_helper_on_another_channel():
    keys = {"flows": [flow("A", "E")], "late": "K", "duration": 12}
    sim = wired("A-B-C-D-E", "K-C", radios=["B-K-D"], **keys)
    sim.run_until(4)
    sim.apply("battery", node="C", level=8)
    assert whole(finish(sim)) and sim.path("A", "E") == "A-B-K-D-E"
    assert sim.reports("handover")


@pytest.mark.parametrize("seed", range(4))
def test_a_flow_takes_the_path_with_a_cable_over_an_equal_one_by_radio(seed):
    keys = {"flows": [flow("A", "D", start=2)], "duration": 10, "seed": seed}
    sim = wired("A-C-D", "B-D", cables=["A-B"], **keys)
    assert whole(finish(sim)) and sim.path("A", "D") == "A-B-D"
    (route,) = [r for r in describe_routes(sim["A"].core, sim.now) if r["in_use"]]
    assert (route["interface"], route["cost_ms"]) == (
        "eth0",
        round((CABLE_HOP + CLEAN_HOP) / 1e3, 2),
    )


def test_a_lossy_channel_is_left_for_a_clean_one():
    lossy = {"between": "A-B", "loss": 0.2}
    sim = wired(lossy, radios=["A-B"], flows=[flow("A", "B")], duration=30)
    sim.run_until(10)
    switches = len(sim.reports("link_switched", "A"))
    assert way(sim, "A", "B") == "wlan1"
    sim.run_until(30)
    assert len(sim.reports("link_switched", "A")) == switches


@pytest.mark.parametrize(("rate", "alternates"), [(400, True), (20, False)])
def test_a_busy_flow_changes_channel_at_each_hop_and_stays_so(rate, alternates):
    line = "A-B-C-D"
    sim = wired(line, radios=[line], flows=[flow("A", "D", rate, start=2)], duration=12)
    sim.run_until(6)
    switches = len(sim.reports("link_switched"))
    assert whole(finish(sim)) and len(sim.reports("link_switched")) == switches
    channels = [way(sim, *hop) for hop in pairwise("ABCD")]
    assert [one != other for one, other in pairwise(channels)] == [alternates] * 2


def test_a_neighbour_that_restarts_is_noticed_on_whichever_link_still_works():
    sim = wired("A-B-C", cables=["A-B"], flows=[flow("A", "C")])
    sim.run_until(5)
    sim.apply("cut", link="A-B", interface="eth0")
    sim.apply("restart", node="B")
    sim.run_until(5.01)
    assert [e.fields["reason"] for e in sim.reports("neighbor_down", "A")] == ["restart"]
    sim.run_until(8)
    assert sim.path("A", "C") == "A-B-C"


def test_a_twin_on_another_interface_is_not_taken_for_a_second_link():
    sim = wired("A-B", "T", cables=["A-T"], late="T")
    make_twin(sim["T"], sim["B"])
    sim.run_until(8)
    assert not sim["A"].core.neighbors.get(sim["B"].address).spares
    assert sim.reports("address_conflict", "A")


def bench_with(*kinds):
    bench = Bench("auto")
    states = [
        InterfaceState(f"if{n}", b"\2mine" + bytes([n]), k, True) for n, k in enumerate(kinds)
    ]
    bench.tell(Interfaces(states))
    return bench, states


def hear(bench, sender, message, interface, link_address):
    broadcast = isinstance(message, Hello)
    datagram = Datagram(sender, encode(message), 1, broadcast, interface=interface)
    datagram.link_address = link_address
    return bench.tell(datagram)


def test_an_interface_that_hears_an_earlier_one_stands_by_for_as_long_as_it_does():
    bench, states = bench_with(False, False)
    for _ in range(3):
        hear(bench, ME, Hello(ME, 1, 4, Presence(7, 0)), 1, states[0].link_address)
        hear(bench, ME, Hello(ME, 1, 4, Presence(7, 0)), 0, states[1].link_address)
        hear(bench, A, Hello(A, 1, 4, Presence(7, 0)), 1, b"\2other")
        bench.wait(1)
    assert bench.reports("interface_standby") == [{"interface": "if1", "twin": "if0"}]
    assert {send.interface for send in bench.sends("hello")} == {0}
    assert not bench.node.neighbors.get(A) and not bench.node.owners.disputes
    bench.wait(5)
    assert {send.interface for send in bench.sends("hello")} == {0, 1}


def test_an_answer_goes_back_by_the_link_that_asked_and_data_waits_for_a_probe():
    bench, _ = bench_with(False, True)
    hello = Hello(A, 1, 50, Presence(7, 0), Links({ME: 255}))
    hear(bench, A, hello, 0, b"\2radio")
    hear(bench, A, hello, 1, b"\2cable")
    bench.clear()
    hear(bench, A, Probe(9), 1, b"\2cable")
    hear(bench, A, Probe(10), 1, b"\2alien")
    assert [send.interface for send in bench.sends("probe_ack")] == [1]
    assert not bench.of(UseInterface) and bench.dropped("bad_link") == 1


@pytest.mark.parametrize("seed", range(12))
def test_no_loop_and_recovery_whatever_becomes_of_the_interfaces(seed):
    """The simulator raises on a loop."""
    rng, names = Random(seed), [f"n{i}" for i in range(8)]
    links = ["-".join(link) for link in chaos.random_links(rng, names)]
    further = {"eth0": rng.sample(links, 4), "wlan1": rng.sample(links, 5)}
    pairs = [rng.sample(names, 2) for _ in range(3)]
    flows = [flow(*pair, rate=20) for pair in pairs]
    sim = wired(*links, cables=further["eth0"], radios=further["wlan1"], flows=flows, seed=seed)
    for step in range(40):
        sim.run_until(1 + step / 2 + rng.random() / 2)
        interface = rng.choice(list(further))
        link, do = rng.choice(further[interface]), rng.choice(["cut", "unplug", "radio", "restart"])
        node = rng.choice(link.split("-"))
        if do == "restart":
            sim.apply(do, node=node)
            continue
        where = {"cut": {"link": link, "interface": interface}, "radio": {"link": link}}
        keys = where.get(do, {"node": node, "interface": interface})
        sim.apply("unplug" if do == "unplug" else "cut", **keys)
        undo = "plug" if do == "unplug" else "restore"
        sim.clock.at(sim.now + rng.uniform(0, 3), lambda u=undo, k=keys: sim.apply(u, **k))
    sim.run_until(32)
    answers = [ping(sim, *pair) for pair in pairs]
    sim.run_until(35)
    assert all(answers) and not sim.reports("address_conflict")
    assert all(each.duplicates == 0 for each in finish(sim).flows)
