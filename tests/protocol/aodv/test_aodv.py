"""RFC 3561, section by section."""

from itertools import pairwise

import pytest

from manetd.protocol.base.actions import Forward, InstallRoute, Reject, Send, Stopped
from manetd.protocol.base.events import FlowCount, Stop, Traffic
from manetd.wire.address import BROADCAST
from manetd.wire.messages import Error, Hello, ReplyAck
from tests.protocol.support import ME, PREFIX, A, B, Bench, C, D, S, finish, flow, mesh, on_air


def times_of(bench, kind):
    pairs = zip(bench.times, bench.actions, strict=True)
    return [time for time, action in pairs if isinstance(action, Send) and action.kind == kind]


def relay(**keys):
    """S is reached through A, and D through B."""
    bench = Bench(**keys)
    bench.meet(A, B, C)
    bench.request(A)
    bench.reply(B, originator=S)
    bench.wait(0.1)
    bench.clear()
    return bench


def test_the_ring_expands_then_backs_off_then_the_application_is_told():
    bench = Bench()
    bench.packet(data="first")
    bench.wait(30)
    assert [send.ttl for send in bench.sends("request")] == [1, 3, 5, 7, 35, 35, 35]
    gaps = [later - earlier for earlier, later in pairwise(times_of(bench, "request"))]
    assert gaps == pytest.approx([0.24, 0.4, 0.56, 0.72, 2.8, 5.6])
    assert [reject.packet.data for reject in bench.of(Reject)] == ["first"]
    assert len({r.id for r in bench.sent("request")}) == 7


def test_a_rediscovery_starts_from_the_last_distance_and_asks_for_the_next_number():
    bench = relay()
    bench.hear(B, Error(((D, 11),)))
    bench.packet()
    assert bench.sends("request")[0].ttl == 5
    assert bench.sent("request")[0].destination_sequence == 11


def test_held_packets_go_out_in_order_before_the_route_goes_in():
    bench = Bench()
    bench.meet(A)
    for number in range(5):
        bench.packet(data=number)
    actions = [a for a in bench.reply(A) if isinstance(a, Forward | InstallRoute)]
    assert [a.packet.data for a in actions[:-1]] == [0, 1, 2, 3, 4]
    assert actions[-1] == InstallRoute(D, A)


def test_requests_keep_to_their_rate_and_none_is_forgotten():
    bench = Bench()
    for host in range(100, 130):
        bench.packet(destination=PREFIX.network + host)
    bench.wait(0.999)
    assert 10 <= len(bench.sent("request")) <= 20  # a second's burst, and a second's rate
    bench.wait(200)
    assert len(bench.of(Reject)) == 30


def test_errors_keep_to_their_rate_and_none_is_forgotten():
    bench = Bench()
    hosts = [PREFIX.network + host for host in range(100, 200)]
    for host in hosts:
        bench.packet(source=S, destination=host)
        bench.wait(0.005)
    bench.wait(0.5)
    assert len(bench.sent("error")) <= 20
    assert [d for error in bench.sent("error") for d, _ in error.unreachable] == hosts


def test_a_request_is_passed_on_once_one_hop_further_and_not_past_its_ttl():
    bench = Bench()
    bench.meet(A, B)
    bench.request(A, ttl=4)
    bench.request(B, ttl=4)
    bench.request(A, sequence=11, ttl=1)
    bench.wait(0.1)
    assert [(send.to, send.ttl) for send in bench.sends("request")] == [(BROADCAST, 3)]
    assert bench.sent("request")[0].hops == 3


@pytest.mark.parametrize(("asked", "answered"), [(None, 40), (39, 40), (41, 41), (900, 900)])
def test_the_destination_answers_with_the_greater_number(asked, answered):
    bench = Bench(saved=40)
    bench.meet(A)
    bench.request(A, destination=ME, destination_sequence=asked)
    [reply] = bench.sent("reply")
    assert (reply.sequence, reply.hops, reply.lifetime) == (answered, 0, 6)


def test_a_node_with_a_fresh_route_answers_and_tells_the_destination():
    bench = relay()
    bench.request(C, originator=C, destination_sequence=10, gratuitous=True)
    told = [
        (s.to, r.destination, r.hops)
        for s, r in zip(bench.sends("reply"), bench.sent("reply"), strict=True)
    ]
    assert told == [(C, D, 3), (B, C, 1)]


@pytest.mark.parametrize("fields", [{"destination_sequence": 11}, {"destination_only": True}])
def test_a_node_does_not_answer_when_more_is_asked_than_it_has(fields):
    bench = relay()
    bench.request(C, originator=C, **fields)
    bench.wait(0.1)
    assert not bench.sent("reply")
    assert len(bench.sent("request")) == 1


def test_a_reply_that_improves_nothing_goes_on_with_our_own_number_and_distance():
    bench = relay()
    bench.reply(C, sequence=9, hops=1, originator=S)
    [reply] = bench.sent("reply")
    assert (bench.sends("reply")[0].to, reply.sequence, reply.hops) == (A, 10, 3)


def test_a_reply_is_passed_on_only_after_its_route_is_in_the_kernel():
    bench = Bench()
    bench.meet(A, B)
    bench.request(A)
    kinds = [type(a) for a in bench.reply(B, originator=S) if isinstance(a, InstallRoute | Send)]
    assert kinds == [InstallRoute, Send]


def test_a_silent_next_hop_is_reported_to_the_one_precursor_with_a_raised_number():
    bench = relay()
    bench.hear(B, Hello(B, 1, lifetime=2))
    bench.wait(1.99)
    assert D in bench.kernel
    bench.wait(0.02)
    assert [send.to for send in bench.sends("error")] == [A]
    assert bench.sent("error")[0].unreachable == ((D, 11),)


def test_an_error_for_several_users_is_broadcast():
    bench = relay()
    bench.tell(Traffic([FlowCount(C, D, C, 1)]))
    bench.hear(B, Error(((D, 11),)))
    bench.wait(0)
    assert [send.to for send in bench.sends("error")] == [BROADCAST]


@pytest.mark.parametrize("acknowledged", [True, False])
def test_a_neighbour_that_never_acknowledges_is_ignored_for_a_while(acknowledged):
    bench = Bench()
    bench.request(A, destination=ME)
    assert bench.sent("reply")[0].ack_required
    if acknowledged:
        bench.hear(A, ReplyAck())
    bench.wait(1)
    bench.clear()
    bench.request(A, destination=ME, sequence=11)
    assert bool(bench.sent("reply")) == acknowledged


def test_a_stopping_node_tells_its_users_and_then_does_nothing():
    bench = relay()
    actions = bench.tell(Stop())
    assert {d for d, _ in bench.sent("error")[0].unreachable} == {D, S}
    assert actions[-1] == Stopped()
    assert (bench.kernel, bench.node.deadline, bench.packet()) == ({}, None, [])


def test_plain_aodv_sends_nothing_but_the_rfc():
    sim = mesh("A-B-C-D", "B-K-D", scheme="aodv", flows=[flow("A", "D", 10)], duration=10)
    sizes = set()
    sim.tamper = lambda message: sizes.add((message.kind, len(message.payload)))
    sim.run()
    assert sizes == {("hello", 20), ("request", 24), ("reply", 20), ("reply_ack", 2)}


@pytest.mark.parametrize(("scheme", "keys"), [("aodv", {}), ("auto", {"active_route_timeout": 3})])
def test_a_route_in_use_lives_without_rediscovery_and_an_idle_one_expires(scheme, keys):
    sim = mesh("A-B-C-D", scheme=scheme, protocol=keys, flows=[flow("A", "D", rate=0.4, stop=30)])
    assert finish(sim).totals.lost == 0
    assert not on_air(sim, "request", after=2)
    assert [name for name in "AB" if "D" in sim[name].routes] == []


@pytest.mark.parametrize("gap", [5.5 + tenth / 10 for tenth in range(25)])
def test_no_packet_falls_between_two_nodes_that_expire_a_route(gap):
    starts = {name: {"start": place / 5} for place, name in enumerate("EDCB")}
    sim = mesh("A-B-C-D-E", scheme="aodv", nodes=starts)
    sim.run_until(2)
    sent = []
    for _ in range(4):
        sent.append(sim.send_packet("A", "E"))
        sim.run_until(sim.now + gap)
    assert [len(arrivals) for arrivals in sent] == [1] * 4


@pytest.mark.parametrize("scheme", ["aodv", "qlr", "auto"])
@pytest.mark.parametrize("heard", ["A-D", "D-A"])
def test_a_one_way_link_is_routed_around(scheme, heard):
    links = ("A-B-C-D", {"between": heard, "one_way": True})
    sim = mesh(*links, scheme=scheme, flows=[flow("A", "D", 10, start=3)], duration=15)
    [report] = finish(sim).flows
    assert (report.lost, report.final_path) == (0, "A-B-C-D")


@pytest.mark.parametrize("switch", [True, False])
def test_local_repair_is_a_switch(switch):
    sim = mesh(
        *("A-B-C-D-E", "C-K-L-E"),
        scheme="aodv",
        protocol={"local_repair": switch},
        flows=[flow("A", "E")],
        events=[{"at": 4, "do": "power-off", "node": "D"}],
        duration=9,
    )
    assert finish(sim).flows[0].final_path == "A-B-C-K-L-E"
    assert on_air(sim, "request", after=4)[0].sender == ("C" if switch else "A")
    assert bool(sim.reports("route_lost", "A")) != switch


@pytest.mark.parametrize("scheme", ["aodv", "auto"])
@pytest.mark.parametrize("state", ["kept", "lost"])
@pytest.mark.parametrize("node", ["A", "B", "D"])
def test_traffic_is_back_within_three_seconds_of_a_restart(scheme, state, node):
    sim = mesh("A-B-C-D", scheme=scheme, flows=[flow("A", "D", 20, two_way=True)], duration=30)
    for at, kept in ((5, "kept"), (22, state)):
        sim.run_until(at)
        sim.apply("restart", node=node, state=kept)
    assert max(each.outage for each in finish(sim).flows) < 3


@pytest.mark.parametrize("away", [1, 5, 12, 40])
def test_auto_finds_the_only_relay_within_three_seconds_of_its_return(away):
    sim = mesh("A-B-C-D", flows=[flow("A", "D", 2)], duration=60)
    sim.run_until(3)
    sim.apply("power-off", node="C")
    sim.run_until(3 + away)
    sim.apply("start", node="C")
    sim.run_until(6 + away)
    assert sim.log.streams[0].arrivals[-1].time > 3 + away
