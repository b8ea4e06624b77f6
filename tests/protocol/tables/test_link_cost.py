"""The cost of one link, from its echoes, its losses and what the neighbour says."""

import pytest

from manetd.protocol.tables.link_cost import (
    CURRENT,
    HYSTERESIS,
    MEMORY,
    WARM_FRAMES,
    LargeEcho,
    LinkCost,
    airtime_at,
)
from manetd.protocol.tables.link_load import FIRST_BURSTS
from manetd.wire.cost import CLEAN_HOP, WORST_HOP, Rating

SMALL_ECHO = 0.001


def settled(cost, now=0.0, estimated=CLEAN_HOP, theirs=None):
    cost.settle(now, CLEAN_HOP, estimated, theirs)
    return cost.value


def timed(*rates, warm=True, crowded=False):
    """A link over which a full-sized echo has gone at each of these rates."""
    cost = LinkCost()
    cost.frames = WARM_FRAMES * warm
    for rate in rates:
        cost.note_small_echo(SMALL_ECHO)
        round_trip = SMALL_ECHO + 2 * 8 * 1500 / rate
        cost.note_large_echo(LargeEcho(round_trip, 1500, SMALL_ECHO, crowded), 0.0)
    return cost


def losing(one_in, frames=2000):
    cost = LinkCost()
    for frame in range(frames):
        cost.note_frames(1, frame % one_in == one_in // 2, 0.0)
    return cost


def test_the_top_rate_costs_a_clean_hop():
    assert airtime_at(54e6) == pytest.approx(CLEAN_HOP, rel=0.05)


@pytest.mark.parametrize("rate", [1e6, 6e6, 18e6])
def test_echoes_of_two_sizes_give_the_airtime_of_a_full_frame(rate):
    cost = timed(*[rate] * 6)
    assert settled(cost) == pytest.approx(airtime_at(rate), abs=1)
    assert cost.measured and cost.rating == Rating(cost.value, True)


def test_one_echo_is_no_measurement():
    assert timed(1e6).airtime is None


def test_echoes_that_met_a_busy_channel_do_not_raise_the_cost():
    assert settled(timed(*[6e6, 1e6] * 3)) == pytest.approx(airtime_at(6e6), abs=1)


def test_behind_a_heavy_flow_the_few_echoes_that_met_no_queue_decide():
    queued = settled(timed(*[6e6, 1e6, 1e6, 1e6] * 3, crowded=True))
    assert queued == settled(timed(*[6e6] * 12, crowded=True))
    assert airtime_at(6e6) <= queued < 2 * airtime_at(6e6)


def test_slow_echoes_do_not_count_until_rate_control_has_had_traffic_to_learn_from():
    assert settled(timed(*[1e6] * 6, warm=False)) == CLEAN_HOP


def test_a_full_sized_probe_is_put_off_while_a_cold_link_is_at_the_lowest_rate():
    cost = LinkCost()
    cost.note_small_echo(0.003)
    assert not cost.affords_large
    cost.frames = WARM_FRAMES
    assert cost.affords_large


def test_a_link_that_loses_one_frame_in_twenty_costs_more_than_two_clean_hops():
    cost = losing(one_in=20)
    assert settled(cost) > 2 * CLEAN_HOP
    assert cost.lossy and cost.loss == pytest.approx(0.05, abs=0.01)


def test_one_lost_frame_costs_nothing():
    cost = losing(one_in=10, frames=10)
    assert (settled(cost), cost.lossy) == (CLEAN_HOP, False)


def test_a_lossy_link_that_begins_to_deliver_is_cheap_again():
    cost = losing(one_in=5)
    settled(cost)
    for _ in range(2000):
        cost.note_frames(1, 0, 0.0)
    assert settled(cost) < HYSTERESIS**2 * CLEAN_HOP and not cost.lossy


def test_losses_count_for_less_while_echoes_queue_behind_a_heavy_flow():
    calm, saturated = LinkCost(), LinkCost()
    for cost, delay in ((calm, 0), (saturated, 0.02)):
        cost.note_load(100, 100, -FIRST_BURSTS - 1)
        cost.note_load(100, 100, 0.0)
        for round_trip in (SMALL_ECHO, SMALL_ECHO + delay):
            cost.note_small_echo(round_trip)
        cost.note_frames(100, 10, 0.0)
    assert saturated.loss < calm.loss / 2


@pytest.mark.parametrize(("when", "lossy"), [(-0.1, False), (1, False), (FIRST_BURSTS + 0.1, True)])
def test_losses_in_the_first_bursts_of_a_heavy_flow_do_not_count(when, lossy):
    cost = LinkCost()
    if when < 0:
        cost.note_frames(8, 3, when)
    for now in (0.0, max(when, 0.0)):
        cost.note_load(100, 50, now)
    if when > 0:
        cost.note_frames(8, 3, when)
    assert cost.lossy == lossy


def test_an_echo_at_the_top_rate_of_a_slow_radio_is_brisk():
    cost, clean = LinkCost(), round(airtime_at(2e6))
    cost.frames = WARM_FRAMES
    cost.note_large_echo(LargeEcho(0.0135, 1500, SMALL_ECHO, True, clean), 0.0)
    cost.settle(0.0, clean, clean, None)
    assert (cost.value, cost.measured, cost.looks_slow) == (clean, True, False)


def test_a_link_that_drops_large_frames_is_the_worst_there_is():
    cost = timed(*[54e6] * 6)
    cost.note_large_frames(True, 0.0)
    assert (settled(cost), cost.rating.measured) == (WORST_HOP, True)


@pytest.mark.parametrize("flaw", ["slow", "lossy", "large frames"])
def test_every_measurement_is_forgotten_so_that_a_shunned_link_comes_back(flaw):
    cost = timed(*[1e6] * 6) if flaw == "slow" else losing(5 if flaw == "lossy" else 10_000)
    cost.note_large_frames(flaw == "large frames", 0.0)
    assert settled(cost, MEMORY - 0.1) > 2 * CLEAN_HOP
    assert (settled(cost, MEMORY + 0.1), cost.measured) == (CLEAN_HOP, False)


def test_a_measurement_overrules_a_worse_estimate_only_while_it_is_current():
    cost = timed(*[54e6] * 6)
    cost.note_load(100, 100, -FIRST_BURSTS - 1)
    cost.note_load(100, 100, 0.0)
    assert settled(cost, CURRENT - 0.1, estimated=5000) < HYSTERESIS * CLEAN_HOP
    assert settled(cost, CURRENT + 0.1, estimated=5000) == 5000


def test_the_neighbours_measurement_counts_and_is_not_passed_on_as_ours():
    cost = LinkCost()
    assert settled(cost, theirs=Rating(5000, measured=False)) == CLEAN_HOP
    assert settled(cost, theirs=Rating(5000, measured=True)) == 5000
    assert cost.measured and not cost.rating.measured


def test_a_small_change_leaves_the_cost_as_it_is():
    cost, small = LinkCost(), HYSTERESIS**0.9
    estimates = (5000, 5000 * small, 5000 / small, 10_000)
    assert [settled(cost, estimated=each) for each in estimates] == [5000, 5000, 5000, 10_000]


@pytest.mark.parametrize(("claimed", "believed"), [(0, CLEAN_HOP), (10**9, WORST_HOP)])
def test_no_figure_takes_a_cost_out_of_its_range(claimed, believed):
    assert settled(LinkCost(), estimated=claimed) == believed
    assert settled(LinkCost(), theirs=Rating(claimed, True)) == believed
