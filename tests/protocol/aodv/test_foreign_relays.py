"""Routes across relays that run another AODV, as `foreign_relays` models them."""

from functools import partial
from itertools import pairwise
from random import Random

import pytest

from manetd.protocol.aodv.route_replies import ATTEMPTS
from manetd.protocol.base.events import Radio
from manetd.wire.cost import CLEAN_HOP
from manetd.wire.messages import Hello, Reply
from tests.protocol.chaos import random_links
from tests.protocol.foreign_relays import line, mixed_mesh
from tests.protocol.support import ME, SETTLED, A, B, Bench, D, S, flow, on_air, ping

both_schemes = pytest.mark.parametrize("scheme", ["aodv", "auto"])
both_kinds = pytest.mark.parametrize("kind", "nu", ids=["ns-3", "AODV-UU"])


@pytest.fixture
def mesh(monkeypatch):
    return partial(mixed_mesh, monkeypatch)


def lost(sim, *, after=0.0):
    """For each flow, the packets that were sent after that time, and never arrived."""
    counts = []
    for stream in sim.record().streams:
        due = {n for n, when in enumerate(stream.sent) if after <= when < sim.now - 0.5}
        assert due
        counts.append(len(due - {arrival.number for arrival in stream.arrivals}))
    return counts


def blacklistings(sim):
    return [each.node for each in sim.reports("link_changed") if each.fields["state"] == "barred"]


@both_schemes
@pytest.mark.parametrize(
    "kinds",
    ["AnnB", "AuuB", "AnnnnnnnnB", "AuuuuuuuuB", "ACnnnDuuuEFnunGB", f"A{'nu' * 17}B"],
)
@pytest.mark.parametrize("start", [1.5, SETTLED], ids=["just started", "settled"])
def test_traffic_crosses_any_run_of_foreign_relays(mesh, scheme, kinds, start):
    path = line(kinds)
    flows = [flow("A", "B", 4, start), flow("B", "A", 4, start + 3)]
    sim = mesh(path, scheme=scheme, flows=flows)
    sim.run_until(start + 10)
    assert lost(sim) == [0, 0]
    assert sim.path("A", "B") == path
    assert not blacklistings(sim)


@both_kinds
def test_an_answer_from_a_table_and_its_gratuitous_rrep_each_cross_a_run(mesh, kind):
    near, far = f"{kind}1-{kind}2-{kind}3", f"{kind}4-{kind}5-{kind}6"
    sim = mesh(f"A-{near}-C-{far}-B", scheme="aodv", flows=[flow("C", "B", 4, SETTLED)])
    sim.run_until(SETTLED + 5)
    since, round_trips = sim.now, ping(sim, "A", "B")
    sim.run_until(since + 2)
    assert round_trips
    assert not on_air(sim, "request", "reply", after=since, sender="B")


@both_schemes
@both_kinds
@pytest.mark.parametrize("cut", ["A-x1", "x2-x3", "x4-B"])
def test_a_break_in_a_run_leads_to_another_run(mesh, scheme, kind, cut):
    short, long = "S-A-x1-x2-x3-x4-B-D", "S-A-x5-x6-x7-C-x8-x9-B-D"
    short, long, cut = (each.replace("x", kind) for each in (short, long, cut))
    flows = [flow("S", "D", 4, SETTLED), flow("D", "S", 4, SETTLED + 2)]
    sim = mesh(short, long, scheme=scheme, flows=flows, nodes={"C": {"start": SETTLED + 3}})
    sim.run_until(SETTLED + 5)
    assert sim.path("S", "D") == short
    sim.apply("cut", link=cut)
    sim.run_until(SETTLED + 15)
    assert sim.path("S", "D") == long
    assert lost(sim, after=SETTLED + 10) == [0, 0]


def strike(sim, rng, links, cut):
    """Cut a link of a path in use, restore one, or restart a manetd node."""
    stream = rng.choice(sim.scenario.streams)
    path = sim.path(stream.source, stream.destination) or rng.choice(links)
    match rng.choice(["cut", "cut", "restore", "restore", "restart"]):
        case "cut":
            cut.append("-".join(rng.choice(list(pairwise(path.split("-"))))))
            sim.apply("cut", link=cut[-1], one_way=rng.random() < 0.3)
        case "restore" if cut:
            sim.apply("restore", link=cut.pop(rng.randrange(len(cut))))
        case "restart":
            sim.apply("restart", node=rng.choice("ABCD"), state=rng.choice(["kept", "lost"]))


@both_schemes
@pytest.mark.parametrize("seed", range(4))
def test_no_loop_and_recovery_in_a_mesh_that_is_mostly_foreign(mesh, scheme, seed):
    """The simulator raises on a loop, whichever nodes it passes through."""
    rng, cut = Random(seed), []
    names = rng.sample([*"ABCD", *(f"{rng.choice('nu')}{n}" for n in range(7))], 11)
    links = ["-".join(link) for link in random_links(rng, names)]
    flows = [flow(*rng.sample("ABCD", 2), 2, rng.uniform(0, 9)) for _ in range(3)]
    sim = mesh(*links, scheme=scheme, seed=seed, flows=flows, duration=60, radio={"jitter": 0.004})
    while sim.now < 25:
        sim.run_until(sim.now + rng.choice([0.01, 0.1, 1, 3]))
        strike(sim, rng, links, cut)
    for link in cut:
        sim.apply("restore", link=link)
    sim.run_until(60)
    assert lost(sim, after=55) == [0, 0, 0]


@both_schemes
@both_kinds
def test_a_node_is_found_by_a_stranger_after_the_routes_to_it_have_expired(mesh, scheme, kind):
    """AODV-UU then asks for a higher number, in an RREQ that still says that it knows none."""
    sim = mesh(f"A-{kind}1-{kind}2-C-B", f"S-{kind}1", scheme=scheme)
    sim.run_until(SETTLED)
    first = ping(sim, "A", "B")
    sim.run_until(SETTLED + 10)
    arrivals = sim.send_packet("S", "B")
    sim.run_until(SETTLED + 12)
    assert first and arrivals


@both_kinds
def test_a_known_path_that_leads_through_foreign_relays_gives_way_to_a_flood(mesh, kind):
    sim = mesh(f"A-C-{kind}1-{kind}2-D-E-B")
    sim.run_until(SETTLED)
    ping(sim, "B", "A")
    sim.run_until(SETTLED + 1)
    round_trips = ping(sim, "A", "E")
    sim.run_until(SETTLED + 1.25)
    assert round_trips


@both_kinds
def test_a_path_ends_at_a_foreign_relay_and_each_hop_beyond_costs_a_clean_one(mesh, kind):
    """AODV-UU passes a path and a cost on, without adding its own hop to either."""
    sim = mesh(f"A-C-{kind}1-{kind}2-D-B", flows=[flow("A", "B", 4, SETTLED)])
    sim.run_until(SETTLED + 2)
    for near, far, relay in (("C", "B", f"{kind}1"), ("D", "A", f"{kind}2")):
        routes = sim[near].core.routes
        route = routes.valid(sim[far].address)
        assert route.path == (sim[relay].address,)
        assert routes.cost(route) == 4 * CLEAN_HOP


def test_a_relay_that_passed_on_a_cost_before_its_first_hello_is_not_dear_for_ever():
    bench = Bench("auto")
    bench.request(A, cost=2 * CLEAN_HOP)
    assert bench.node.neighbors.cost(A) > CLEAN_HOP
    bench.hear(A, Hello(A, 1, 2))
    assert bench.node.neighbors.cost(A) == CLEAN_HOP


@both_schemes
def test_aodv_uu_stays_usable_although_it_does_not_acknowledge_a_useless_rrep(mesh, scheme):
    """B and C both have a route to D, and offer it to u2. The later offer improves nothing."""
    flows = [flow("B", "D", 4, SETTLED), flow("C", "D", 4, SETTLED)]
    nodes = {"A": {"scheme": "aodv"}}
    sim = mesh("A-u1-u2-B-D", "u2-C-D", scheme=scheme, flows=flows, nodes=nodes)
    sim.run_until(since := SETTLED + 7)
    arrivals = sim.send_packet("A", "D")
    sim.run_until(since + 2)
    offers = [each for each in on_air(sim, "reply", after=since) if each.addressee == "u2"]
    assert arrivals and len(offers) > ATTEMPTS
    assert not blacklistings(sim)


@both_schemes
def test_aodv_uu_stays_usable_when_its_only_acknowledgement_is_lost(mesh, scheme):
    sim = mesh("A-u1-u2-B", scheme=scheme, flows=[flow("A", "B", 4, 1.5)])
    losses = [()]
    sim.tamper = lambda message: losses.pop() if losses and message.kind == "reply_ack" else None
    sim.run_until(6)
    assert not losses and not blacklistings(sim)
    assert lost(sim) == [0]


@both_schemes
@both_kinds
def test_a_foreign_relay_that_does_not_hear_us_is_blacklisted(mesh, scheme, kind):
    long = f"A-{kind}2-{kind}3-{kind}4-B"
    sim = mesh(f"A-{kind}1-B", long, scheme=scheme, flows=[flow("A", "B", 4, SETTLED)])
    sim.apply("cut", link=f"B-{kind}1", one_way=True)
    sim.run_until(SETTLED + 4)
    assert blacklistings(sim) == ["B"]
    assert sim.path("A", "B") == long
    assert lost(sim) == [0]


def test_an_rrep_lasts_the_way_back_even_if_that_is_longer_than_our_own_rreqs_may_go():
    bench = Bench(net_diameter=5)
    bench.request(A, destination=ME, hops=9)
    assert bench.sends("reply")[0].ttl == 10


@both_schemes
def test_a_manetd_node_acknowledges_every_rrep_and_so_gets_no_further_test(scheme):
    bench = Bench(scheme)
    bench.request(A, destination=ME)
    bench.wait(1)
    assert [reply.originator for reply in bench.sent("reply")] == [S] * ATTEMPTS


def test_many_unacknowledged_rreps_share_one_test_of_the_link():
    bench = Bench("auto")
    bench.hear(A, Hello(A, 1, 500))
    for originator in (S, B, D):
        bench.request(A, originator, destination=ME)
    bench.wait(1)
    tests = [reply for reply in bench.sent("reply") if reply.originator == A]
    assert len({reply.sequence for reply in tests}) == len(tests) == ATTEMPTS
    assert len(bench.reports("link_changed")) == 1


@both_schemes
@pytest.mark.parametrize("originator", [0, A, ME, 0xFFFFFFFF, 0xC0A80001])
def test_a_hello_is_known_whatever_its_originator_field_holds(scheme, originator):
    bench = Bench(scheme)
    bench.hear(A, Reply(0, A, 7, originator, 30), ttl=1, broadcast=True)
    bench.wait(20)
    assert bench.node.counters["received.hello"] == 1
    assert bench.node.neighbors.get(A)
    assert not any(name.startswith("dropped.") for name in bench.node.counters)


def test_hellos_are_not_spaced_out_beside_a_foreign_node():
    """Both implementations give a neighbour up after 2 s, whatever lifetime its hello gives."""

    def hellos(meet):
        bench = Bench("auto")
        bench.tell(Radio(overhearing=False, feedback=False, rest_frames=1.0))
        meet(bench)
        bench.wait(30)
        return len(bench.sent("hello"))

    assert hellos(lambda bench: bench.meet(A)) < 15
    assert hellos(lambda bench: bench.hear(A, Hello(A, 1, 500))) >= 30
