"""When a link is due for a batch of probes, with no node."""

import pytest

from manetd.protocol.sensing.batch_schedule import (
    BUSY_GAP,
    PACKETS_PER_BATCH,
    QUICK_BATCHES,
    RAMP_TIME,
    RETIME,
    BatchSchedule,
)
from manetd.protocol.sensing.probes import Probes
from manetd.protocol.tables.link_cost import WARM_TIME, LargeEcho
from tests.protocol.alone import Alone
from tests.protocol.support import A, C


def scheduled(*, bypass=True, **keys):
    ctx = Alone(echoes=True, **keys)
    neighbor = ctx.meet(A)
    ctx.meet(C).hears = frozenset([A] * bypass)
    return ctx, neighbor.link.cost, BatchSchedule(ctx, ctx.neighbors, Probes(ctx), neighbor)


def load(ctx, cost, schedule, seconds):
    """A heavy flow, and its acknowledgements."""
    for wait in (0, seconds):
        ctx.wait(wait)
        cost.note_load(100, 50, ctx.now)
        schedule.note_carried(100)


def test_a_batch_takes_both_packets_and_time():
    ctx, _, schedule = scheduled()
    schedule.note_begun()
    schedule.note_carried(PACKETS_PER_BATCH)
    assert not schedule.is_due(owes_large=False)
    ctx.wait(BUSY_GAP[1])
    assert schedule.is_due(owes_large=False)
    schedule.note_begun()
    ctx.wait(1000)
    assert not schedule.is_due(owes_large=True)


@pytest.mark.parametrize(
    ("keys", "wanted"), [({}, True), ({"bypass": False}, False), ({"top_rate": 2}, False)]
)
def test_a_link_is_timed_only_if_its_flow_could_gain_by_a_move(keys, wanted):
    ctx, cost, schedule = scheduled(**keys)
    load(ctx, cost, schedule, RAMP_TIME)
    assert schedule.wants_timing == wanted


@pytest.mark.parametrize(("first_echo", "hurried"), [(0.003, False), (0.02, True)])
def test_a_flow_is_left_to_reach_its_rate_unless_the_first_echo_is_slow(first_echo, hurried):
    ctx, cost, schedule = scheduled()
    load(ctx, cost, schedule, WARM_TIME)
    assert schedule.wants_timing
    cost.note_large_echo(LargeEcho(first_echo, 1500, 0.001, crowded=True), ctx.now)
    assert schedule.wants_timing == hurried


def test_a_series_that_brings_no_figure_ends_and_is_repeated_later():
    ctx, cost, schedule = scheduled()
    load(ctx, cost, schedule, RAMP_TIME)
    for _ in range(QUICK_BATCHES):
        schedule.note_begun()
    assert not schedule.wants_timing
    load(ctx, cost, schedule, RETIME)
    assert schedule.wants_timing
