"""A cost in a message is believed only within what its hops can cost, and an excess is counted."""

import pytest

from manetd.protocol.base.events import FlowCount, Traffic
from manetd.wire.cost import CABLE_HOP, CLEAN_HOP, RATINGS, WORST_HOP, Rating
from manetd.wire.label import HOP, Label
from manetd.wire.messages import Hello, Links, PathUpdate, Presence, Splice, Spliced
from tests.protocol.support import ME, A, B, Bench, C, D, S


def in_rreq(bench, cost):
    bench.request(A, originator=D, destination=S, cost=cost)
    return "request"


def in_rrep(bench, cost):
    bench.request(B)
    bench.reply(A, originator=S, cost=cost)
    return "reply"


def in_spliced(bench, cost):
    bound, path = Label(10, 9 * HOP), (B, ME, A)
    bench.hear(B, Splice(1, D, bound, False, None, path))
    bench.hear(A, Spliced(1, D, bound, Label(10, 2 * HOP), 2, path, (C, D), cost))
    return "spliced"


def in_path_update(bench, cost):
    bench.reply(A)
    bench.tell(Traffic([FlowCount(S, D, B, 1)]))
    bench.hear(A, PathUpdate(D, 2, (C, D), cost))
    return "path_update"


@pytest.mark.parametrize("tell", [in_rreq, in_rrep, in_spliced, in_path_update])
@pytest.mark.parametrize(
    ("claimed", "believed"),
    [(5000, 5000), (None, 2 * CLEAN_HOP), (0, CABLE_HOP), (2**32 - 1, 2 * WORST_HOP)],
)
def test_the_cost_of_two_hops(tell, claimed, believed):
    bench = Bench("auto")
    bench.meet(A, B)
    kind = tell(bench, claimed)
    bench.wait(0.01)
    assert bench.node.routes.get(D).onward_cost == believed
    assert bench.sent(kind)[-1].cost == believed + CLEAN_HOP
    assert bench.node.counters["costs_bounded"] == (claimed not in (None, believed))


@pytest.mark.parametrize(("rating", "counted"), [(RATINGS[-1], 1), (Rating(WORST_HOP, True), 0)])
def test_a_rating_in_a_hello(rating, counted):
    bench = Bench("auto")
    bench.meet(A)
    links = Links(dict.fromkeys([ME, B], 255), dict.fromkeys([ME, B], rating))
    bench.hear(A, Hello(A, 1, 500, Presence(7, 1), links))
    neighbors = bench.node.neighbors
    assert 0.95 * WORST_HOP < neighbors.cost(A) <= WORST_HOP
    assert neighbors.cost_beyond(neighbors.get(A), B) <= WORST_HOP
    assert bench.node.counters["costs_bounded"] == counted


def test_a_neighbour_cannot_talk_a_lossy_link_cheap():
    bench = Bench("auto")
    bench.meet(A)
    bench.node.neighbors.get(A).link.cost.note_frames(100, 20, bench.now)
    links = Links({ME: 255}, {ME: Rating(CLEAN_HOP, measured=True)})
    bench.hear(A, Hello(A, 1, 500, Presence(7, 1), links))
    assert bench.node.neighbors.cost(A) > 2 * CLEAN_HOP
