"""A node that is behind takes on less, waits longer, and blames no link for it."""

from itertools import pairwise

import pytest

from manetd.protocol.aodv.flood_pace import ROOM
from manetd.protocol.aodv.flooding import SHED_AFTER
from manetd.protocol.aodv.route_replies import ATTEMPTS
from manetd.protocol.base.actions import Forward, Send
from manetd.protocol.base.events import FlowCount, Traffic
from manetd.wire.codec import decode
from manetd.wire.messages import Hello, Presence, ProbeAck, ReplyAck
from tests.protocol.support import ME, A, B, Bench, C, D, S

FAR = S + 10


def node(scheme="auto", **changes):
    bench = Bench(scheme, **changes)
    bench.meet(A, B)
    bench.clear()
    return bench


def fall_behind(bench, seconds):
    for _ in range(30):
        bench.hear(B, ProbeAck(0), waited=seconds)


def hear_floods(bench, count):
    for _ in range(count):
        bench.heard = getattr(bench, "heard", 100) + 1
        bench.request(A, destination=FAR - 1, sequence=bench.heard, ttl=30)


def own_floods(bench):
    sent = zip(bench.times, bench.actions, strict=True)
    requests = [(t, a) for t, a in sent if isinstance(a, Send) and a.kind == "request"]
    return [time for time, send in requests if decode(send.payload).originator == ME]


@pytest.mark.parametrize("scheme", ["aodv", "auto"])
def test_an_rreq_that_waited_too_long_is_shed_unless_it_ends_here(scheme):
    bench = node(scheme)
    bench.request(A, waited=SHED_AFTER + 0.1)
    bench.request(A, destination=ME, sequence=11, waited=SHED_AFTER + 0.1)
    bench.wait(0.04)
    assert (bench.dropped("overloaded"), bench.sent("request")) == (1, [])
    assert len(bench.sent("reply")) == 1


def test_an_rreq_that_may_mend_a_steady_flow_is_not_shed():
    bench = node()
    for neighbor in (A, B):
        bench.hear(neighbor, Hello(neighbor, 1, 500, Presence(7, 1, keeps_routes=True)))
    bench.tell(Traffic([FlowCount(S, D, A, 50)]))
    bench.request(A, waited=SHED_AFTER + 0.1)
    bench.wait(0.04)
    assert len(bench.sent("request")) == 1


def test_in_a_crowd_of_floods_a_node_waits_and_learns_from_them():
    bench = node()
    hear_floods(bench, ROOM + 5)
    bench.packet(destination=FAR)
    bench.wait(0.1)
    bench.request(A, originator=FAR, ttl=1)
    bench.wait(1)
    assert own_floods(bench) == [] and bench.of(Forward)


def test_a_second_flood_waits_for_the_answer_to_the_first_or_for_a_quarter_second():
    bench = node()
    began = bench.now
    for destination in (FAR, FAR + 1, FAR + 2):
        bench.packet(destination=destination)
    bench.wait(0.1)
    bench.reply(A, destination=FAR)
    bench.wait(0.16)
    assert [time - began for time in own_floods(bench)] == pytest.approx([0, 0.1, 0.25])


def test_a_node_that_is_far_behind_tries_one_path_at_a_time_and_keeps_what_floods_bring():
    bench, ends = node(), (FAR, FAR + 1, FAR + 2)
    fall_behind(bench, 0.2)
    bench.request(A, path=(C, S), around=ends, ttl=1)
    for end in ends:
        bench.packet(destination=end)
    assert sum(bool(request.via) for request in bench.sent("request")) == 1
    bench.wait(12)
    assert bench.node.routes.valid(S)


def test_floods_that_keep_no_pace_delay_a_discovery_but_do_not_starve_it():
    bench = node()
    hear_floods(bench, 30)
    began = bench.now
    bench.packet(destination=FAR)
    for _ in range(10):
        hear_floods(bench, 5)
        bench.wait(0.05)
    assert 0.2 < own_floods(bench)[0] - began < 0.4


def test_a_steady_flow_that_lost_its_route_does_not_wait_behind_new_discoveries():
    bench = node(repair=())
    bench.reply(B)
    bench.tell(Traffic([FlowCount(ME, D, None, 50)]))
    hear_floods(bench, 30)
    bench.hear(B, Hello(B, 1, 0))
    bench.packet()
    assert own_floods(bench) == [bench.now]


@pytest.mark.parametrize("overloaded", [False, True])
def test_retries_back_off_further_while_the_mesh_is_overloaded(overloaded):
    bench = node(hold_time=60)
    bench.packet(destination=FAR)
    for _ in range(400):
        hear_floods(bench, 4 * overloaded)
        bench.wait(0.1)
    gaps = [later - earlier for earlier, later in pairwise(own_floods(bench))]
    assert gaps[0] < gaps[1] < gaps[2]
    assert max(gaps) > 8.9 if overloaded else max(gaps) < 2.3


def test_a_node_that_is_behind_waits_longer_for_an_rrep_and_recovers():
    bench = node(hold_time=60)
    fall_behind(bench, 0.1)
    bench.packet(destination=FAR)
    bench.wait(10)
    bench.packet(destination=FAR + 1)
    first, second = own_floods(bench)[:2]
    assert second - first > 2
    bench.clear()
    bench.wait(0.3)
    assert FAR + 1 in [request.destination for request in bench.sent("request")]


@pytest.mark.parametrize(("lag", "suspected"), [(0.0, True), (0.2, False)])
def test_an_answer_that_is_late_by_our_own_lag_casts_no_doubt_on_a_link(lag, suspected):
    bench = node()
    bench.reply(A)
    bench.wait(5)
    bench.reply(A, sequence=11)
    fall_behind(bench, lag)
    bench.tell(Traffic([FlowCount(ME, D, None, 50)]))
    bench.wait(0.3)
    assert bench.sent("probe")
    assert any(e["state"] == "suspect" for e in bench.reports("link_changed")) == suspected


def test_a_dead_link_is_still_found_by_a_node_that_stays_behind():
    bench = node()
    bench.reply(A)
    for _ in range(40):
        fall_behind(bench, 0.1)
        bench.tell(Traffic([FlowCount(ME, D, None, 50)]))
        bench.wait(0.1)
    assert "suspect" in [event["state"] for event in bench.reports("link_changed")]


@pytest.mark.parametrize(("lag", "repeats"), [(0.0, 3), (0.2, 0)])
def test_an_rrep_is_not_repeated_for_an_ack_that_may_be_waiting_here(lag, repeats):
    bench = node()
    bench.hear(C, Hello(C, 1, 500, Presence(7, 0)))
    fall_behind(bench, lag)
    bench.request(A, destination=ME)
    bench.wait(0.3)
    assert len(bench.sent("reply")) == 1 + repeats


def test_a_later_rrep_may_time_out_before_one_that_was_sent_while_behind():
    bench = node("aodv", extensions=True)
    bench.node.neighbors.get(A).two_way = None
    fall_behind(bench, 0.5)
    bench.request(A, destination=ME)
    fall_behind(bench, 1e-6)
    bench.request(A, destination=ME, sequence=11)
    bench.wait(0.15)
    bench.hear(A, ReplyAck())
    bench.wait(5)
    assert [reply.sequence for reply in bench.sent("reply")].count(1) == 1 + ATTEMPTS
