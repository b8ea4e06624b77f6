"""The neighbour table alone: its bound, and which links may carry a route or a detour."""

import pytest

from manetd.protocol.base.actions import AddNeighbor, RemoveNeighbor, Report
from manetd.protocol.tables.neighbor_table import NeighborLost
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


@pytest.mark.parametrize(
    ("flaw", "state", "usable", "fit_for_detour"),
    [
        (lambda n: None, "good", True, True),
        (lambda n: setattr(n, "presence", None), "good", True, False),
        (lambda n: setattr(n, "suspect", True), "suspect", True, False),
        (lambda n: setattr(n.link, "poor", True), "poor", True, False),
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
