"""The route table alone: what it admits, what it keeps, and what it posts."""

import pytest

from manetd.protocol.tables.route_table import (
    LABEL_MEMORY,
    MAX_HOPS,
    RouteInstalled,
    RouteWithdrawn,
    State,
)
from manetd.wire.label import HOP, Label
from tests.protocol.alone import Alone, advert
from tests.protocol.support import ME, A, B, C, D


def with_route(**changes):
    ctx = Alone(**changes)
    ctx.meet(A)
    route = ctx.routes.admit(advert(A, sequence=10, hops=2, path=(C, D)))
    ctx.outbox.clear()
    return ctx, route


def test_an_admitted_route_is_a_hop_longer_and_posts_one_notice_and_no_action():
    ctx = Alone()
    route = ctx.routes.admit(advert(A, sequence=10, hops=2, path=(C, D)))
    assert (route.next_hop, route.hops, route.path) == (A, 3, (A, C, D))
    assert (route.label, route.expires) == (Label(10, 3 * HOP), ctx.now + 3)
    assert ctx.outbox == [RouteInstalled(route, None)]
    assert ctx.timers.deadline is None


@pytest.mark.parametrize(
    ("sequence", "hops", "wanted", "taken"),
    [
        (11, 9, False, True),  # A newer sequence number wins at any distance.
        (10, 1, False, True),
        (10, 2, False, False),  # It is safe, but no shorter.
        (10, 2, True, True),
        (10, 3, True, False),  # It could be routing through us.
        (9, 1, True, False),
    ],
)
def test_another_next_hop_must_be_safe_and_either_better_or_wanted(sequence, hops, wanted, taken):
    ctx, route = with_route()
    old_path = route.path
    assert bool(ctx.routes.admit(advert(B, sequence, hops), wanted=wanted)) == taken
    assert route.next_hop == (B if taken else A)
    assert ctx.outbox == [RouteInstalled(route, A, old_path)] * taken


@pytest.mark.parametrize(
    "offer", [advert(destination=ME), advert(destination=0x08080808), advert(hops=MAX_HOPS)]
)
def test_an_advert_for_ourselves_or_a_stranger_or_too_far_is_refused(offer):
    ctx = Alone()
    assert ctx.routes.admit(offer) is None
    assert (list(ctx.routes), ctx.outbox) == ([], [])


def test_just_after_a_start_only_a_neighbour_or_a_fresh_sequence_number_is_believed():
    routes = Alone(age=1).routes
    assert not routes.admit(advert())
    assert routes.admit(advert(A, hops=0, destination=A))
    assert routes.admit(advert(fresh=True))
    assert routes.admit(advert(B, hops=1))


def test_a_withdrawn_route_keeps_its_label_and_is_announced_once():
    ctx, route = with_route()
    ctx.routes.withdraw(route, State.REPAIRING, "probe")
    ctx.routes.withdraw(route, State.BROKEN, "error")
    assert ctx.outbox == [RouteWithdrawn(route, "probe")]
    assert ctx.routes.valid(D) is None and ctx.routes.through(A) == []
    assert not ctx.routes.admit(advert(B, sequence=10, hops=3), wanted=True)


@pytest.mark.parametrize("step", [HOP, 1])
def test_resuming_restores_a_route_exactly(step):
    ctx = Alone()
    ctx.meet(A)
    route = ctx.routes.admit(advert(A, path=(C, D)), step=step)
    before = (route.next_hop, route.label, route.hops, route.path)
    ctx.routes.withdraw(route, State.EXPIRED, "idle")
    ctx.wait(2)
    assert ctx.routes.resume(route)
    assert (route.next_hop, route.label, route.hops, route.path) == before
    assert route.valid and ctx.outbox[-1] == RouteInstalled(route, None, route.path)


@pytest.mark.parametrize("obstacle", ["broken", "late", "blacklisted"])
def test_a_route_is_not_resumed_when_its_next_hop_may_not_stand_behind_it(obstacle):
    ctx, route = with_route()
    ctx.routes.withdraw(route, State.BROKEN if obstacle == "broken" else State.EXPIRED, "any")
    if obstacle == "late":
        ctx.wait(3.1)
    if obstacle == "blacklisted":
        ctx.neighbors.bar(ctx.neighbors.get(A), 5)
    assert not ctx.routes.resume(route) and not route.valid


def test_a_label_given_out_as_a_gateway_is_kept_and_never_made_worse():
    ctx = Alone()
    ctx.routes.remember(D, Label(20, 0))
    ctx.routes.remember(D, Label(19, 0))
    assert (ctx.routes.get(D).label, ctx.routes.valid(D), ctx.outbox) == (Label(20, 0), None, [])
    assert not ctx.routes.admit(advert(sequence=20, hops=1))
    assert ctx.routes.admit(advert(sequence=21, hops=1))


def test_an_idle_route_expires_and_much_later_its_label_is_forgotten():
    ctx, route = with_route()
    for seconds, state in [(3.4, State.VALID), (0.2, State.EXPIRED), (LABEL_MEMORY - 1, "expired")]:
        ctx.wait(seconds)
        ctx.routes.sweep()
        assert ctx.routes.get(D).state == state
    ctx.wait(2)
    ctx.routes.sweep()
    assert ctx.routes.get(D) is None
    assert ctx.outbox == [RouteWithdrawn(route, "idle")]


def test_a_full_table_gives_up_only_labels_that_nobody_can_be_relying_on():
    ctx = Alone(max_routes=16)
    first, *_ = [ctx.routes.admit(advert(destination=D + n)) for n in range(16)]
    ctx.routes.withdraw(first, State.BROKEN, "error")
    assert not ctx.routes.admit(advert(destination=D + 16))
    assert ctx.dropped("table_full") == 1
    ctx.wait(ctx.settings.delete_period + 1)
    assert ctx.routes.admit(advert(destination=D + 16))
    assert len(list(ctx.routes)) == 16


def test_a_path_that_leads_back_through_this_node_is_not_noted():
    assert Alone().routes.admit(advert(A, path=(ME, D))).path == (A,)


def test_a_full_table_keeps_the_labels_that_neighbours_may_keep_routes_by():
    ctx = Alone(max_routes=16)
    routes = [ctx.routes.admit(advert(destination=D + n)) for n in range(16)]
    routes[0].carried = ctx.now
    for route in routes:
        ctx.routes.withdraw(route, State.BROKEN, "error")
    ctx.wait(100)
    assert ctx.routes.admit(advert(destination=D + 99))
    assert [route.destination for route in ctx.routes] == [D, D + 99]
