"""The neighbour table alone: its bound, and which links may carry a route or a detour."""

import pytest

from manetd.protocol.base.actions import AddNeighbor, RemoveNeighbor, Report
from manetd.protocol.tables.neighbor_table import UNFIT, NeighborLost
from manetd.wire.cost import CABLE_HOP, CLEAN_HOP, WORST_HOP
from tests.protocol.alone import Alone
from tests.protocol.support import A


def test_a_lost_neighbour_is_dealt_with_before_the_kernel_forgets_its_link_address():
    ctx = Alone()
    ctx.neighbors.remove(ctx.neighbors.add(A), "left")
    assert [item for item in ctx.outbox if not isinstance(item, Report)] == [
        AddNeighbor(A),
        NeighborLost(A, "left"),
        RemoveNeighbor(A),
    ]
    assert len(ctx.neighbors) == 0 and not ctx.neighbors.usable(A)
    assert ctx.timers.deadline is None


def test_a_full_table_refuses_and_counts():
    ctx = Alone(max_neighbors=4)
    assert [bool(ctx.neighbors.add(A + n)) for n in range(5)] == [True] * 4 + [False]
    assert ctx.dropped("table_full") == 1


def make_poor_and_dear(neighbor):
    neighbor.link.poor, neighbor.link.cost.value = True, UNFIT * CLEAN_HOP + 1


@pytest.mark.parametrize(
    ("flaw", "state", "usable", "fit_for_detour"),
    [
        (lambda n: None, "good", True, True),
        (lambda n: setattr(n, "presence", None), "good", True, False),
        (lambda n: setattr(n, "suspect", True), "suspect", True, False),
        (lambda n: setattr(n.link, "poor", True), "poor", True, True),
        (make_poor_and_dear, "poor", True, False),
        (lambda n: setattr(n.link.cost, "drops_large", True), "good", True, False),
        (lambda n: setattr(n, "heard", n.heard - n.timeout - 0.01), "good", True, False),
        (lambda n: setattr(n.link, "fading", True), "fading", True, False),
        (lambda n: setattr(n, "two_way", False), "one-way", False, False),
    ],
)
def test_what_each_flaw_rules_out(flaw, state, usable, fit_for_detour):
    ctx = Alone()
    flaw(neighbor := ctx.meet(A))
    assert neighbor.state(ctx.now) == state
    assert (ctx.neighbors.usable(A), ctx.neighbors.fit_for_detour(A)) == (usable, fit_for_detour)


@pytest.mark.parametrize("ending", ["time", "answer", "restart"])
def test_the_ways_off_the_blacklist(ending):
    ctx = Alone()
    neighbor = ctx.meet(A)
    ctx.neighbors.bar(neighbor, 2)
    ctx.wait(1.9)
    assert not ctx.neighbors.usable(A) and ctx.reports("link_changed")[0]["state"] == "barred"
    if ending == "time":
        ctx.wait(0.2)
    else:
        (ctx.neighbors.confirm if ending == "answer" else ctx.neighbors.start_over)(neighbor)
    assert ctx.neighbors.usable(A)
    assert neighbor.two_way is (True if ending == "answer" else None)


@pytest.mark.parametrize(
    ("flaw", "reason"),
    [
        (lambda n: None, None),
        (lambda n: setattr(n, "forwards", False), "not_forwarding"),
        (lambda n: setattr(n, "suspect", True), "no_answer"),
        (lambda n: setattr(n, "two_way", False), "one_way"),
        (lambda n: setattr(n.link.cost, "drops_large", True), "large_frames"),
        (lambda n: setattr(n.link, "fading", True), "fading"),
        (lambda n: setattr(n.link.cost, "lossy", True), "loss"),
        (lambda n: setattr(n.link.cost, "airtime", 10 * CLEAN_HOP), "slow"),
    ],
)
def test_the_log_says_why_a_link_is_shunned(flaw, reason):
    ctx = Alone()
    flaw(neighbor := ctx.meet(A))
    ctx.neighbors.report_link(neighbor)
    assert ctx.reports("link_changed")[0].get("reason") == reason


@pytest.mark.parametrize(
    ("advertised", "hops", "believed", "counted"),
    [
        (None, 3, 3 * CLEAN_HOP, 0),
        (5000, 3, 5000, 0),
        (0, 0, 0, 0),
        (9, 0, 0, 1),
        (0, 3, CABLE_HOP, 1),
        (2**32 - 1, 3, 3 * WORST_HOP, 1),
    ],
)
def test_an_advertised_cost_is_bounded_by_its_hops(advertised, hops, believed, counted):
    ctx = Alone()
    assert ctx.neighbors.path_cost(advertised, hops) == believed
    assert ctx.counters["costs_bounded"] == counted
    assert Alone("lsnec").neighbors.path_cost(advertised, hops) == hops * CLEAN_HOP
