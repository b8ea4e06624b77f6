"""How hellos and measurements become a link's cost, with no node."""

import pytest

from manetd.protocol.sensing.link_rating import CROWD, LinkRating
from manetd.protocol.tables.link_cost import CURRENT, MEMORY, airtime_at
from manetd.wire.cost import CLEAN_HOP, Rating
from tests.protocol.alone import Alone
from tests.protocol.support import ME, A, B


def rated(scheme="auto"):
    ctx = Alone(scheme)
    return ctx, LinkRating(ctx, ctx.neighbors), ctx.meet(A)


def lose_ours(neighbor):
    neighbor.link.outbound = 0.5


def lose_theirs(neighbor):
    neighbor.link.inbound.value = 0.5


def be_overdue(neighbor):
    neighbor.hello_due = neighbor.heard - 5


def be_new(neighbor):
    neighbor.newcomer = True


def be_faint(neighbor):
    neighbor.link.note_signal(-88, -95, neighbor.heard)


def be_measured_by_it(neighbor):
    neighbor.ratings = {ME: Rating(5000, measured=True)}


FLAWS = [lose_ours, lose_theirs, be_overdue, be_new, be_faint, be_measured_by_it]


@pytest.mark.parametrize("flaw", FLAWS)
def test_each_flaw_makes_a_link_dearer_and_only_with_costs(flaw):
    for scheme, dearer in (("auto", True), ("lsnec", False)):
        ctx, rating, neighbor = rated(scheme)
        rating.rate(neighbor)
        assert ctx.neighbors.cost(A) == CLEAN_HOP
        flaw(neighbor)
        rating.rate(neighbor)
        assert (ctx.neighbors.cost(A) > CLEAN_HOP) == dearer


def test_a_plain_aodv_neighbour_counts_the_default():
    ctx, rating, neighbor = rated()
    neighbor.presence = None
    be_faint(neighbor)
    rating.rate_all()
    assert ctx.neighbors.cost(A) == CLEAN_HOP


def test_a_link_is_logged_once_when_it_is_shunned_and_once_when_it_comes_back():
    ctx, rating, neighbor = rated()
    neighbor.link.cost.note_large_frames(True, ctx.now)
    neighbor.hello_due = ctx.now - 0.1  # A measurement must age though nothing more is heard.
    for _ in range(round(MEMORY) + 5):
        rating.rate_all()
        ctx.wait(1)
    logged = [(report["state"], report.get("reason")) for report in ctx.reports("link_changed")]
    assert logged == [("poor", "large_frames"), ("good", None)]


@pytest.mark.parametrize(
    ("size", "frayed", "telling"),
    [(CROWD, True, True), (CROWD - 1, True, False), (9, False, False)],
)
def test_in_a_crowd_on_fading_air_a_neighbour_that_hears_other_nodes_is_far(size, frayed, telling):
    ctx, rating, near = rated()
    far, *_, last = (ctx.meet(B + n) for n in range(size - 1))
    if frayed:
        lose_theirs(last)
    near.shares = {ME: 255} | {n.address: round(255 * rating.share(n)) for n in ctx.neighbors}
    far.shares = dict.fromkeys([ME, *range(B + 100, B + 106)], 255)
    rating.rate_all()
    assert ctx.neighbors.cost(A) == CLEAN_HOP
    assert (ctx.neighbors.cost(B) > 2 * CLEAN_HOP) == telling


@pytest.mark.parametrize("echoes", [True, False], ids=["timed", "an older node"])
def test_a_newcomer_whose_link_has_proved_itself_is_doubted_no_longer(echoes):
    ctx = Alone(echoes=echoes)
    neighbor = ctx.meet(A)
    be_new(neighbor)
    neighbor.link.cost.note_large_frames(False, ctx.now)
    if echoes:
        neighbor.link.cost.note_airtime(CLEAN_HOP, ctx.now)
    ctx.wait(CURRENT + 0.5)
    LinkRating(ctx, ctx.neighbors).rate(neighbor)
    assert ctx.neighbors.cost(A) == CLEAN_HOP


def test_on_a_slow_radio_no_link_counts_as_faster_than_its_top_rate():
    ctx = Alone(top_rate=5)
    idle, timed = ctx.meet(A), ctx.meet(B)
    timed.link.cost.note_airtime(CLEAN_HOP, ctx.now)
    LinkRating(ctx, ctx.neighbors).rate_all()
    assert idle.link.cost.value == timed.link.cost.value == pytest.approx(airtime_at(5e6), abs=50)


@pytest.mark.parametrize(("tx_status", "dearer"), [(True, False), (False, True)])
def test_with_tx_status_and_a_strong_signal_lost_hellos_are_collisions(tx_status, dearer):
    ctx = Alone(tx_status=tx_status)
    neighbor = ctx.meet(A)
    neighbor.link.note_signal(-50, -95, ctx.now)
    lose_ours(neighbor)
    LinkRating(ctx, ctx.neighbors).rate(neighbor)
    assert (ctx.neighbors.cost(A) > CLEAN_HOP) == dearer
