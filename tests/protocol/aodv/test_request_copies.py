"""One relay and the copies of an RREQ: which it passes on, at what cost, and under what ceiling."""

import pytest

from manetd.protocol.aodv.request_copies import MAX_DEFERRED, POOR_LINK_DELAY
from manetd.protocol.base.events import FlowCount, Traffic
from manetd.wire.cost import CLEAN_HOP
from tests.protocol.support import ME, A, B, Bench, C, S, pin_cost


def relay(**clean_hops):
    bench = Bench("auto")
    bench.meet(A, B, C)
    for name, hops in clean_hops.items():
        pin_cost(bench.node.neighbors.get({"a": A, "b": B}[name]), hops)
    return bench


def way_back(bench, originator):
    route = bench.node.routes.valid(originator)
    return route.next_hop if route else None


def passed_on(bench):
    bench.wait(3 * POOR_LINK_DELAY)
    return [(request.path[0], request.cost / CLEAN_HOP) for request in bench.sent("request")]


def test_over_a_clean_link_nothing_waits():
    bench = relay()
    bench.request(A, cost=2 * CLEAN_HOP)
    assert way_back(bench, S) == A and passed_on(bench) == [(A, 3)]


@pytest.mark.parametrize(("cost_so_far", "taken"), [(3, (B, 4)), (9, (A, 6))])
def test_a_copy_over_a_dear_link_waits_and_the_cheapest_goes_on_alone(cost_so_far, taken):
    bench = relay(a=4)
    bench.request(A, cost=2 * CLEAN_HOP)
    bench.wait(0.005)
    bench.request(B, cost=cost_so_far * CLEAN_HOP)
    assert passed_on(bench) == [taken] and way_back(bench, S) == taken[0]


@pytest.mark.parametrize(("ceiling", "passes"), [(3 * CLEAN_HOP, True), (3 * CLEAN_HOP - 1, False)])
def test_an_rreq_goes_no_further_than_its_ceiling(ceiling, passes):
    bench = relay()
    bench.request(A, cost=2 * CLEAN_HOP, ceiling=ceiling)
    bench.wait(0.2)
    assert [request.ceiling for request in bench.sent("request")] == [ceiling] * passes
    assert (way_back(bench, S) is not None, bench.dropped("too_dear")) == (passes, not passes)


def test_a_copy_above_the_ceiling_does_not_shut_out_a_later_one_below_it():
    bench = relay()
    bench.request(A, cost=9 * CLEAN_HOP, ceiling=4 * CLEAN_HOP)
    bench.request(B, cost=2 * CLEAN_HOP, ceiling=4 * CLEAN_HOP)
    assert passed_on(bench) == [(B, 3)]


@pytest.mark.parametrize(("cost_so_far", "next_hop"), [(4, A), (2, B)])
def test_a_search_for_a_cheaper_route_spoils_none_in_use(cost_so_far, next_hop):
    bench = relay()
    bench.request(A, cost=3 * CLEAN_HOP)
    bench.tell(Traffic([FlowCount(ME, S, None, 1)]))
    bench.request(B, sequence=11, cost=cost_so_far * CLEAN_HOP, ceiling=99 * CLEAN_HOP)
    bench.wait(POOR_LINK_DELAY)
    assert way_back(bench, S) == next_hop


def test_the_copies_that_wait_are_bounded_and_a_clean_one_still_passes():
    bench = relay(a=9)
    for id_ in range(MAX_DEFERRED + 10):
        bench.request(A, id=id_, cost=2 * CLEAN_HOP)
    bench.request(B, originator=S + 1, cost=2 * CLEAN_HOP)
    assert (bench.dropped("bad_link"), way_back(bench, S + 1)) == (10, B)


def test_a_neighbour_that_never_got_a_hello_through_is_a_last_resort():
    stranger, bench = C + 40, relay()
    bench.request(stranger, cost=2 * CLEAN_HOP)
    bench.request(A, cost=20 * CLEAN_HOP)
    assert passed_on(bench) == [(A, 21)]

    bench.request(stranger, originator=S + 1, cost=2 * CLEAN_HOP)
    bench.wait(3 * POOR_LINK_DELAY)
    assert way_back(bench, S + 1) == stranger
    assert bench.node.routes.cost(bench.node.routes.get(S + 1)) > 20 * CLEAN_HOP


def test_a_search_for_a_cheaper_route_crosses_no_link_that_never_brought_a_hello():
    bench = relay()
    bench.request(C + 40, cost=2 * CLEAN_HOP, ceiling=200 * CLEAN_HOP)
    assert passed_on(bench) == [] and way_back(bench, S) is None
