"""The one rule by which routes are admitted, and the numbers that it rests on."""

from itertools import combinations

import pytest

from manetd.protocol.base.actions import SaveSequence
from manetd.protocol.base.events import RouteRefused
from manetd.protocol.tables.sequence_numbers import RESERVE
from manetd.wire.label import HOP, Label
from manetd.wire.messages import Error, Hello, Presence
from tests.protocol.support import ME, SETTLED, A, B, Bench, D, S, mesh, on_air


def with_route(sequence=10, hops=2, **keys):
    bench = Bench(**keys)
    bench.meet(A, B)
    bench.reply(A, sequence, hops)
    assert bench.kernel[D] == A
    return bench


@pytest.mark.parametrize(
    ("held", "offered", "hops", "taken"),
    [
        (10, 11, 9, True),
        (10, 10, 1, True),
        (10, 10, 2, False),
        (10, 10, 3, False),
        (10, 9, 1, False),
        (2**32 - 1, 0, 9, True),
        (0, 2**32 - 1, 1, False),
    ],
)
def test_a_valid_route_yields_to_a_newer_number_or_a_shorter_path(held, offered, hops, taken):
    bench = with_route(held)
    bench.reply(B, offered, hops)
    assert bench.kernel[D] == (B if taken else A)


@pytest.mark.parametrize("end", ["error", "expiry"])
@pytest.mark.parametrize(
    ("offered", "hops", "taken"), [(11, 9, 1), (10, 2, 1), (10, 3, 0), (9, 1, 0)]
)
def test_a_dead_route_still_refuses_what_could_be_upstream_of_it(end, offered, hops, taken):
    bench = with_route()
    if end == "error":
        bench.hear(A, Error(((D, 11),)))
    else:
        bench.wait(100)
    assert D not in bench.kernel
    bench.reply(B, offered, hops)
    assert (D in bench.kernel) == taken


def test_a_route_to_a_neighbour_keeps_the_stored_number_and_asks_the_neighbour_to_catch_up():
    bench = with_route(sequence=50, scheme="qlr")
    bench.meet(D)
    assert bench.kernel[D] == D
    assert bench.node.routes.get(D).label == Label(50, HOP)
    [reminder] = bench.sent("request")
    assert (reminder.destination, reminder.destination_sequence) == (D, 51)


@pytest.mark.parametrize("number", [0, 9, 10, 11, 5000])
def test_an_error_from_the_next_hop_takes_the_route_down_whatever_its_number(number):
    bench = with_route()
    bench.hear(A, Error(((D, number),)))
    assert D not in bench.kernel
    assert bench.node.routes.get(D).label.sequence == 10


def test_an_error_from_another_neighbour_or_marked_no_delete_leaves_the_route():
    bench = with_route()
    bench.hear(B, Error(((D, 99),)))
    bench.hear(A, Error(((D, 99),), no_delete=True))
    assert bench.kernel[D] == A


def test_a_request_with_an_old_number_makes_no_route_and_its_originator_is_reminded():
    bench = Bench()
    bench.meet(A, B)
    bench.request(A, sequence=500)
    bench.wait(2)
    bench.clear()
    bench.request(B, sequence=2)
    bench.wait(0.1)
    assert bench.kernel[S] == A
    [reminder] = bench.sent("request")
    assert (reminder.originator, reminder.destination_sequence) == (ME, 501)


@pytest.mark.parametrize(
    ("identifier", "pause", "reminders"),
    [(2**32 - 1, 5, 0), (2**32 - 1, 25, 1), (2, 5, 1), (70_000, 5, 1)],
    ids=["overtaken", "too long ago", "a later one", "from another start"],
)
def test_an_old_number_that_a_delay_explains_gets_no_reminder(identifier, pause, reminders):
    bench = Bench()
    bench.request(A, sequence=11, id=1)
    bench.wait(pause)
    bench.clear()
    bench.request(B, sequence=10, id=identifier)
    assert [each.originator for each in bench.sent("request")] == [ME] * reminders


@pytest.mark.parametrize("scheme", ["aodv", "auto"])
def test_a_request_that_sat_in_a_radios_queue_starts_no_floods(scheme):
    """Each node that heard it would flood, and those floods would hold up more RREQs."""
    sim = mesh(*map("-".join, combinations("ABCDEF", 2)), "X-Y", scheme=scheme)
    delays = [(4.0,)]
    sim.tamper = lambda message: delays.pop() if delays and message.kind == "request" else None
    sim.run_until(SETTLED)
    sim.send_packet("A", "X")
    sim.run_until(SETTLED + 4.1)
    assert sim["B"].core.counters["dropped.stale"] == 1
    assert {each.sender for each in on_air(sim, "request", after=SETTLED + 4)} <= {"A"}


def test_a_request_overtaken_by_the_next_one_is_still_passed_on():
    bench = Bench()
    bench.meet(A)
    bench.request(A, sequence=11)
    bench.request(A, sequence=10)
    bench.wait(0.1)
    assert sorted(r.originator_sequence for r in bench.sent("request")) == [10, 11]


def test_a_node_that_just_started_takes_only_a_reply_that_it_demanded_of_the_destination():
    bench = Bench(age=1)
    bench.meet(A)
    bench.reply(A)
    assert D not in bench.kernel
    bench.packet()
    assert bench.sent("request")[0].destination_only
    bench.reply(A)
    assert bench.kernel[D] == A


def test_a_settled_node_lets_others_answer():
    bench = Bench()
    bench.packet()
    assert not bench.sent("request")[0].destination_only


def test_a_neighbour_that_restarted_loses_the_routes_through_it():
    bench = with_route(scheme="qlr")
    bench.hear(A, Hello(A, 1, 2, Presence(boot=8, count=0)))
    assert D not in bench.kernel


def test_a_route_that_the_kernel_refuses_is_given_up():
    bench = with_route()
    bench.tell(RouteRefused(D))
    assert not bench.node.routes.valid(D)


def test_the_number_is_saved_far_ahead_and_seldom():
    bench = Bench(age=0, saved=700)
    assert bench.sent("hello")[0].sequence == 700
    for _ in range(RESERVE):
        assert bench.node.number.increment() <= bench.of(SaveSequence)[-1].sequence
        bench.wait(0.0001)
        bench.tell(RouteRefused(D))  # any event collects the actions
    assert len(bench.of(SaveSequence)) == 3


def test_a_request_passed_on_before_a_restart_gives_no_route_when_it_comes_back():
    bench = Bench("qlr", age=0.3)
    bench.meet(A)
    bench.request(A, path=(ME, S))
    assert S not in bench.kernel
    bench.request(A, sequence=11, path=(B, S))
    assert bench.kernel[S] == A
