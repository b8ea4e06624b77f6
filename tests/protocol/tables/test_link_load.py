"""How much data a link carries, from the kernel's reports."""

import pytest

from manetd.protocol.base.events import TRAFFIC_INTERVAL
from manetd.protocol.tables.link_load import FIRST_BURSTS, HEAVY_FLOW, Load


def carrying(sent, received, seconds=5.0):
    """So many packets a second. Returns the load, and whether it was heavy at each report."""
    load, heavy = Load(), []
    for report in range(round(seconds / TRAFFIC_INTERVAL)):
        counts = [round(rate * TRAFFIC_INTERVAL) for rate in (sent, received)]
        load.add(*counts, report * TRAFFIC_INTERVAL)
        heavy.append(load.heavy)
    return load, heavy


def test_a_light_flow_is_never_heavy_however_long_it_lasts():
    assert not any(carrying(12, 12, seconds=100)[1])


def test_a_flow_that_only_opens_like_a_heavy_one_is_taken_for_one_once():
    heavy = carrying(16, 16, seconds=100)[1]
    assert heavy[0] and not any(heavy[8:])


@pytest.mark.parametrize(("sent", "received"), [(40, 0), (4, 40)])
def test_a_heavy_flow_is_noticed_at_its_first_report_at_either_end(sent, received):
    assert all(carrying(sent, received)[1])


def test_a_flow_starts_once_though_it_pauses():
    load = Load()
    assert load.add(HEAVY_FLOW, 0, 0.0) and load.starting
    load.advance(FIRST_BURSTS + 1)
    assert not load.heavy
    assert not load.add(HEAVY_FLOW, 0, FIRST_BURSTS + 1)
    assert load.heavy and not load.starting
    assert load.add(HEAVY_FLOW, 0, 60.0)


@pytest.mark.parametrize(
    ("sent", "received", "capacity"), [(400, 200, 400), (200, 400, 400), (4000, 0, 0)]
)
def test_only_what_is_known_to_have_crossed_shows_capacity(sent, received, capacity):
    assert carrying(sent, received)[0].capacity == pytest.approx(capacity, abs=1)


def test_reports_that_come_early_give_the_same_rate():
    load = Load()
    for report in range(200):
        load.add(10, 5, report / 40)
    assert (load.sent, load.received) == pytest.approx((400, 200), abs=1)


@pytest.mark.parametrize("rate", [400, 40_000])
def test_capacity_outlasts_a_stall_and_not_a_lasting_fall(rate):
    load, _ = carrying(rate, rate / 2)
    load.advance(6)
    assert load.capacity > 360
    load.advance(60)
    assert load.capacity < 100


@pytest.mark.parametrize(("one", "other"), [(400, 200), (400, 400), (400, 380)])
@pytest.mark.parametrize("lower_address", [True, False])
def test_exactly_one_end_leads(one, other, lower_address):
    near, far = carrying(one, other)[0], carrying(other, one)[0]
    assert near.leads(if_even=lower_address) != far.leads(if_even=not lower_address)
