"""Route discoveries share what they learn, and a flood costs little where it only passes."""

from random import Random

import pytest

from manetd.lab.bench.large_maps import grid, line, random_map
from manetd.protocol.aodv.discovery_turns import WINDOW
from manetd.protocol.base.actions import Forward, InstallRoute, RemoveRoute, Report, Send
from manetd.protocol.base.events import FlowCount, Traffic
from manetd.wire.address import BROADCAST
from tests.protocol.support import ME, VETH, A, B, Bench, C, D, S, floods, mesh, on_air, ping

FAR = S + 10


@pytest.mark.parametrize("links", [grid(7, 7), line(20), random_map(50, Random(4))], ids=len)
def test_200_cold_pings_need_no_more_than_49_floods_and_leave_the_mesh_quiet(links):
    sim = mesh(*(f"{a}-{b}" for a, b in links if a < b), radio=VETH, overhear="off")
    rng, pings = Random(4), []
    for number in range(200):
        sim.run_until(2 + number / 100)
        pings.append(ping(sim, *rng.sample(list(sim.hosts), 2), patience=1))
    sim.run_until(5)
    assert all(pings)
    assert 0 < len(floods(sim)) <= 49
    sim.run_until(12)
    assert {message.kind for message in sim.log.control if message.time > 9} == {"hello"}


def relay(**changes):
    bench = Bench("auto", **changes)
    bench.meet(A, B)
    bench.clear()
    return bench


def addressees(bench):
    return [send.to for send in bench.sends("request")]


def test_a_flood_that_passes_touches_neither_the_kernel_nor_the_log_even_as_its_route_expires():
    bench = relay()
    bench.request(A)
    bench.wait(30)
    assert addressees(bench) == [BROADCAST]
    assert not bench.of(InstallRoute | RemoveRoute | Report)


def test_without_shared_discovery_a_flood_leaves_a_route_in_the_kernel():
    bench = relay(shared_discovery=False)
    bench.request(A)
    assert bench.kernel[S] == A and len(bench.reports("route_added")) == 1


def test_an_rrep_puts_both_routes_into_the_kernel_before_it_goes_on():
    bench = relay()
    bench.request(A)
    *before, last = (a for a in bench.reply(B, originator=S) if not isinstance(a, Report))
    assert set(map(repr, before)) == {repr(InstallRoute(D, B)), repr(InstallRoute(S, A))}
    assert isinstance(last, Send) and (last.kind, last.to) == ("reply", A)


def test_the_destination_installs_and_logs_the_way_back_once():
    bench = relay()
    bench.request(A, destination=ME)
    assert bench.kernel[S] == A and len(bench.reports("route_added")) == 1


def test_a_packet_in_transit_brings_a_latent_route_into_the_kernel():
    bench = relay()
    bench.request(A)
    bench.packet(source=C, destination=S, data="first")
    assert [(each.packet.data, each.next_hop) for each in bench.of(Forward)] == [("first", A)]
    assert bench.kernel[S] == A and not bench.sent("error")


@pytest.mark.parametrize(
    ("destination", "via"), [(C, (A, C)), (S, (A, C, S)), (FAR, (A, C, S, FAR))]
)
def test_a_flood_shows_a_path_to_each_node_that_it_names(destination, via):
    bench = relay()
    bench.request(A, path=(C, S), around=(FAR,), ttl=1)
    bench.packet(destination=destination)
    assert [request.via for request in bench.sent("request")] == [via]
    assert addressees(bench) == [A] and not bench.of(Forward)


def test_a_node_that_has_flooded_sends_along_a_latent_route_at_once():
    bench = relay()
    bench.packet(destination=FAR)
    assert set(bench.sent("request")[0].around) == {A, B}
    bench.request(A, path=(C, S), ttl=1)
    bench.packet(destination=S)
    assert len(bench.sent("request")) == 1 and bench.of(Forward) and bench.kernel[S] == A


def test_a_path_that_brings_no_answer_is_followed_by_a_flood():
    bench = relay()
    bench.request(A, path=(C, S), ttl=1)
    bench.packet(destination=C)
    bench.wait(0.15)
    assert addressees(bench) == [A, BROADCAST]


def test_only_a_few_paths_are_tried_at_once_and_each_answer_makes_room():
    bench, ends = relay(), tuple(range(FAR, FAR + 8))
    bench.packet(destination=FAR - 1)
    bench.request(A, path=(C, S), around=ends, ttl=1)
    bench.clear()
    for end in ends:
        bench.packet(destination=end)
    assert addressees(bench) == [A] * WINDOW
    bench.reply(A, destination=FAR)
    assert addressees(bench) == [A] * (WINDOW + 1)


def test_a_relay_passes_an_rreq_along_its_path_and_asks_no_ack_for_the_answer():
    bench = relay()
    bench.request(A, via=(ME, B, C, D))
    assert addressees(bench) == [B] and bench.sent("request")[0].via == (B, C, D)
    bench.reply(B, originator=S)
    assert [reply.ack_required for reply in bench.sent("reply")] == [False]


def test_an_rrep_retraces_its_rreq_although_a_later_one_has_moved_the_way_back():
    bench = relay()
    bench.meet(C)
    bench.request(A, via=(ME, B, D))
    bench.request(C, destination=FAR, sequence=11)
    bench.reply(B, originator=S)
    bench.reply(B, originator=S, sequence=11)
    assert [send.to for send in bench.sends("reply")] == [A, C]


@pytest.mark.parametrize("via", [(ME, C, D), (ME,)])
def test_a_path_that_leads_nowhere_from_here_is_a_counted_drop(via):
    bench = relay()
    bench.request(A, via=via)
    bench.wait(0.1)
    assert (addressees(bench), bench.dropped("bad_link")) == ([], 1)


def test_a_path_that_a_foreign_node_has_copied_into_a_flood_is_ignored():
    bench = relay()
    bench.request(A, via=(C, B, D))
    bench.wait(0.1)
    assert addressees(bench) == [BROADCAST] and bench.sent("request")[0].via == ()


def test_an_rreq_follows_a_steady_flow_instead_of_moving_it():
    bench = relay()
    bench.meet(C)
    bench.reply(C, path=(FAR, D))
    bench.tell(Traffic([FlowCount(ME, D, None, 50)]))
    bench.request(A, via=(ME, B, D), destination_only=True)
    assert [request.via for request in bench.sent("request")] == [(C, FAR, D)]


def taught_by_a_flood(*links, **keys):
    """E has flooded for B, so A knows a path to D through B and C."""
    sim = mesh("A-B-C-D-E", *links, radio=VETH, **keys)
    sim.run_until(1)
    sim.send_packet("E", "X")
    sim.run_until(5)
    return sim


def test_a_node_that_does_not_share_discoveries_floods_the_rreq_from_there():
    sim = taught_by_a_flood("A-X", nodes={"B": {"protocol": {"shared_discovery": False}}})
    arrivals = sim.send_packet("A", "D")
    sim.run_until(5.05)
    assert arrivals and not floods(sim, after=5)
    assert [m.addressee for m in on_air(sim, "request", after=5)][:2] == ["B", None]


@pytest.mark.parametrize(
    "fault", [{"do": "cut", "link": "C-D"}, {"do": "battery", "node": "C", "level": 5}]
)
def test_a_known_path_that_has_gone_bad_costs_a_moment_and_is_not_taken(fault):
    sim = taught_by_a_flood("A-X", "B-K-L-D")
    sim.apply(**fault)
    sim.run_until(7.1)
    arrivals = sim.send_packet("A", "D")
    sim.run_until(7.4)
    assert arrivals and sim.path("A", "D") == "A-B-K-L-D"
    assert on_air(sim, "request", after=7)[0].addressee == "B"
