"""The repair schemes, judged from the air, and `auto`'s ladder."""

import pytest

from manetd.protocol.base.actions import InstallRoute
from manetd.protocol.base.events import Datagram
from manetd.wire.codec import decode, kind_of
from tests.protocol.support import finish, flow, mesh, on_air, outcomes

TABLE_1 = ("1-2-3-4-5-6-7-8", "1-9-3", "9-2", "2-10-4", "10-3", "5-11-7", "11-6", "6-12-8", "12-7")
TABLE_2 = ("S-X-Y-Z-D", "X-p-Z", "p-Y", "X-q-Z", "q-Y")


def fault(what):
    return {"do": "cut", "link": what} if "-" in what else {"do": "power-off", "node": what}


def broken(links, what, ends, late, at=4, rate=20, **keys):
    events = [{"at": at, **fault(what)}]
    return mesh(
        *links, late=late, flows=[flow(*ends, rate)], events=events, duration=at + 5, **keys
    )


def repaired_locally(sim, source):
    """Traffic is back, yet nobody searched and the source heard no error about its flow."""
    stream, errors = sim.log.streams[0], []
    destination = sim[stream.stream.destination].address

    def listen(host, event, _):
        if (
            host.name == source
            and isinstance(event, Datagram)
            and kind_of(event.payload) == "error"
        ):
            errors.extend(d for d, _ in decode(event.payload).unreachable if d == destination)

    sim.after_event.append(listen)
    sim.run()
    back = stream.arrivals[-1].number == len(stream.sent) - 1
    return back and not errors and not on_air(sim, "request", after=sim.scenario.events[0].at)


@pytest.mark.parametrize("at", [4, 20])
@pytest.mark.parametrize("scheme", ["qlr", "qlr-modified"])
def test_a_repair_waits_for_a_splice_that_must_fetch_a_new_number(scheme, at):
    """At 4 s the splice goes on to the destination: 14 slow hops, where 4 would do later."""
    radio = {"delay": 0.009}
    sim = broken(TABLE_1, "1-2", "18", "9 10 11 12", at, scheme=scheme, radio=radio)
    assert repaired_locally(sim, "1")
    assert bool(on_air(sim, "spliced", sender="8", after=at)) == (at == 4)


@pytest.mark.parametrize("overhear", ["auto", "off"])
@pytest.mark.parametrize("at", [4, 20])
@pytest.mark.parametrize(
    ("what", "qlr", "modified"),
    [
        ("1-2", True, True),
        ("2-3", True, True),
        ("5-6", True, True),
        ("6-7", True, True),
        ("3-4", False, True),
        ("7-8", False, True),
        ("4", False, False),
    ],
)
def test_table_1(what, qlr, modified, at, overhear):
    for scheme, expected in (("qlr", qlr), ("qlr-modified", modified)):
        sim = broken(TABLE_1, what, "18", "9 10 11 12", at, 5, scheme=scheme, overhear=overhear)
        assert repaired_locally(sim, "1") == expected, scheme


@pytest.mark.parametrize(("what", "deafness"), [("3-4", "10-4"), ("7-8", "12-8")])
def test_table_1_needs_the_helper_to_hear_the_lost_node_still(what, deafness):
    sim = broken(TABLE_1, what, "18", "9 10 11 12", scheme="qlr-modified")
    sim.run_until(4)
    sim.apply("cut", link=deafness)
    assert not repaired_locally(sim, "1")


@pytest.mark.parametrize(
    ("what", "qlr", "modified"), [("X-Y", True, True), ("Y-Z", False, True), ("Z", False, False)]
)
def test_table_2(what, qlr, modified):
    for scheme, expected in (("qlr", qlr), ("qlr-modified", modified)):
        assert repaired_locally(broken(TABLE_2, what, "SD", "p q", scheme=scheme), "S") == expected


@pytest.mark.parametrize("at", [4, 20])
def test_auto_repairs_the_last_row_when_10_and_11_hear_each_other(at):
    sim = broken((*TABLE_1, "10-11"), "4", "18", "9 10 11 12", at)
    assert repaired_locally(sim, "1")


@pytest.mark.parametrize(("what", "repaired"), [("B-C", True), ("C", False)])
def test_patch_reaches_only_the_lost_next_hop(what, repaired):
    sim = broken(("A-B-C-D", "B-K-C", "K-D"), what, "AD", "K", scheme="patch")
    assert repaired_locally(sim, "A") == repaired


def test_a_qlr_helper_that_can_overhear_helps_only_with_flows_that_it_has_overheard():
    sim = broken(TABLE_2[:3], "X-Y", "SD", "p", scheme="qlr")
    sim.run_until(1)
    sim["p"].start()
    sim["p"].kernel.overhear = lambda *_: None
    assert not repaired_locally(sim, "S")


@pytest.mark.parametrize("overhear", ["auto", "off"])
@pytest.mark.parametrize(
    ("detour", "step", "path"),
    [
        (("X-H-Z", "H-Y", "X-K-Y"), "helper", "S-W-X-H-Z-D"),
        (("X-H-Y", "W-K-Y"), "bridge", None),
        (("W-H-Y", "X-K-L-Z"), "previous", "S-W-H-Y-Z-D"),
        (("X-H-K-Z",), "search", "S-W-X-H-K-Z-D"),
    ],
)
def test_auto_takes_the_cheapest_step_that_works(detour, step, path, overhear):
    late = " ".join({name for link in detour for name in link.split("-")} - set("WXYZ"))
    sim = broken(("S-W-X-Y-Z-D", *detour), "X-Y", "SD", late, rate=100, overhear=overhear)
    assert repaired_locally(sim, "S")
    assert outcomes(sim, node="X")[0]["step"] == step
    assert path in (None, sim.path("S", "D"))


def test_only_then_is_the_source_told_and_the_stranded_packets_are_rescued():
    links = ("S-W-X-Y-Z-D", "S-a-b-c-f-e-D")
    sim = broken(links, "X-Y", "SD", "a", rate=100)
    [report] = finish(sim).flows
    [failure] = outcomes(sim, node="X", outcome="failed")
    assert report.final_path == "S-a-b-c-f-e-D"
    assert on_air(sim, "error", sender="X")[0].time > on_air(sim, "help")[-1].time - 0.1
    assert (failure["dropped"], sim["X"].core.counters["dropped.no_route"]) == (0, 0)


def test_a_repair_is_an_event_that_says_what_happened():
    sim = broken(("S-X-Y-Z-D", "X-H-Y", "X-K-L-Z"), "Y", "SD", "H K", rate=100, scheme="lsnec")
    sim.run()
    [event] = outcomes(sim, node="X")
    address = {name: f"10.77.0.{host.address & 255}" for name, host in sim.hosts.items()}
    assert event.pop("held") == pytest.approx(100 * event.pop("duration"), abs=1)
    assert event == {
        "destination": address["D"],
        "trigger": "silence",
        "outcome": "repaired",
        "step": "request",
        "old_next_hop": address["Y"],
        "new_next_hop": address["K"],
        "dropped": 0,
        "resent": 0,
        "unrecovered": 0,
    }


@pytest.mark.parametrize("scheme", ["qlr", "patch", "lsnec", "drsr", "auto"])
def test_every_flow_over_the_link_is_repaired_both_ways_and_in_order(scheme):
    flows = [flow("A", "E", two_way=True), flow("F", "G", two_way=True)]
    sim = mesh(
        *("A-B-C-D-E", "F-B", "D-G", "B-K-D", "K-C"),
        scheme=scheme,
        late="K",
        flows=flows,
        events=[{"at": 4, **fault("B-C")}],
        duration=8,
    )
    report = finish(sim)
    assert all(each.final_path and "K" in each.final_path for each in report.flows)
    assert (report.totals.duplicates, report.totals.reordered) == (0, 0)
    assert not on_air(sim, "request", after=4)


def test_the_idle_reverse_route_moves_too():
    sim = broken(TABLE_2[:3], "Y", "SD", "p")
    sim.run_until(4.5)
    assert sim.path("D", "S") == "D-Z-p-X-S"


def test_the_first_approval_wins():
    sim = broken(TABLE_2, "X-Y", "SD", "p q", at=20, scheme="qlr")
    sim.run()
    assert {
        message.sender for message in on_air(sim, "spliced") if message.addressee == "X"
    } == set("pq")
    assert len([c for c in sim.log.routes if (c.node, c.next_hop) in {("X", "p"), ("X", "q")}]) == 1


def test_a_detour_is_installed_from_its_far_end():
    sim = broken(("S-X-Y-Z-D", "X-H-K-Z"), "Y", "SD", "H K")
    sim.run_until(4)
    order = []

    def note(host, _, actions):
        ours = [
            a for a in actions if isinstance(a, InstallRoute) and a.destination == sim["D"].address
        ]
        order.extend(host.name for _ in ours)

    sim.after_event.append(note)
    sim.run()
    assert order == ["K", "H", "X"]


def test_repairs_that_keep_lengthening_a_route_split_ranks_until_a_new_number_is_needed():
    """Each helper hears the last one and D. Hop counts alone would refuse the very first."""
    helpers = [f"H{number}" for number in range(20)]
    chain = ["S", *helpers]
    links = ["-".join(chain), *(f"{name}-D" for name in chain)]
    sim = mesh(*links, flows=[flow("S", "D", 20)], protocol={"shortening": False}, duration=45)
    for step, name in enumerate(chain[:-1]):
        sim.run_until(20 + step)
        sim.apply("cut", link=f"{name}-D")
    assert finish(sim).flows[0].final_path == "-".join([*chain, "D"])
    assert not on_air(sim, "request", after=20)


def test_plain_neighbours_are_sent_only_the_rfc_and_are_repaired_around():
    plain = {"Y": {"scheme": "aodv"}}
    sim = broken(TABLE_2[:3], "Y", "SD", "p", nodes=plain, at=20)
    assert repaired_locally(sim, "S")
    assert {m.kind for m in sim.log.control if m.addressee == "Y"} <= {
        "reply",
        "reply_ack",
        "error",
    }
