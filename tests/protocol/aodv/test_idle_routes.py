"""A route outlives a pause in its traffic, and one that has gone stale costs only delay."""

import pytest

from manetd.protocol.base.actions import ReadCopies
from manetd.protocol.base.events import FlowCount, Radio, Traffic
from manetd.protocol.base.schemes import settings_for
from manetd.protocol.base.settings import LONGEST_IDLE_ROUTE
from manetd.protocol.tables.route_table import LABEL_MEMORY
from manetd.wire.messages import Error, Hello, Presence, ProbeAck
from tests.protocol.support import (
    ME,
    VETH,
    A,
    B,
    Bench,
    D,
    finish,
    floods,
    flow,
    mesh,
    on_air,
    ping,
)

LINE = "A-B-C-D-E"
NEAR_DETOUR, FAR_DETOUR = ("B-K-D", "K-C", "A-L-B", "D-M-E"), ("A-K-L-M-N-O-P-E",)


def now_and_then(gap, **keys):
    flows = [flow("A", "E", 1 / gap, start=2), flow("E", "A", 1 / gap, start=2.1)]
    return mesh(LINE, flows=flows, radio=VETH, overhear="off", duration=2 + 4.5 * gap, **keys)


@pytest.mark.parametrize("gap", [5, 30])
def test_a_packet_now_and_then_causes_one_discovery_and_nothing_in_between(gap):
    sim = now_and_then(gap)
    assert finish(sim).totals.lost == 0
    assert len(floods(sim)) == len(sim.reports("discovery")) == 1
    assert not on_air(sim, "request", after=2.1)
    assert not sim.reports("route_lost")
    between = [m.kind for m in sim.log.control if m.time > 4 and (m.time - 2) % gap > 0.5]
    assert set(between) == {"hello"}


def test_a_route_that_stays_unused_does_expire():
    sim = mesh(LINE, flows=[flow("A", "E", 1, stop=1)], protocol={"idle_route_timeout": 20})
    sim.run_until(20)
    assert sim.path("A", "E") == LINE
    sim.run_until(23)
    assert [name for name in "ABC" if "E" in sim[name].routes] == []


def test_a_file_that_sets_active_route_timeout_gets_just_that():
    assert settings_for(active_route_timeout=3).idle_route_timeout == 0
    assert settings_for(active_route_timeout=3, idle_route_timeout=9).idle_route_timeout == 9
    sim = now_and_then(10, protocol={"active_route_timeout": 3})
    assert finish(sim).totals.lost == 0
    assert len(sim.reports("route_lost", "A")) >= 4


def test_labels_outlast_the_routes_that_others_keep_by_them():
    assert LABEL_MEMORY > LONGEST_IDLE_ROUTE + 30


@pytest.mark.parametrize(
    "other", [{"scheme": "aodv"}, {"protocol": {"active_route_timeout": 3}}], ids=["plain", "brief"]
)
@pytest.mark.parametrize("name", "BCD")
def test_a_relay_that_keeps_no_routes_costs_no_packet_and_little_time(name, other):
    sim = now_and_then(12, nodes={name: other})
    assert finish(sim).totals.lost == 0
    stream = sim.log.streams[0]
    assert max(each.time - stream.sent[each.number] for each in stream.arrivals) < 0.5


FAULTS = [
    *({"do": "cut", "link": link} for link in ("A-B", "C-D", "D-E")),
    {"do": "cut", "link": "B-C", "one_way": True},
    {"do": "power-off", "node": "C"},
    {"do": "restart", "node": "C"},
]


@pytest.mark.parametrize("detour", [NEAR_DETOUR, FAR_DETOUR], ids=["near", "far"])
@pytest.mark.parametrize("fault", FAULTS, ids=lambda fault: " ".join(map(str, fault.values())))
def test_a_stale_route_costs_delay_and_no_packet(fault, detour):
    """A ping is sent before, while and after hellos would show the break."""
    for age in (0.01, 1.0, 3.1, 3.4, 3.7, 4.0, 7.0):
        sim = mesh(LINE, *detour, late="K L", radio=VETH, overhear="off")
        sim.run_until(1)
        ping(sim, "A", "E")
        sim.run_until(9)
        assert sim.path("A", "E") == LINE
        sim.apply(**fault)
        sim.run_until(9 + age)
        answered = ping(sim, "A", "E")
        sim.run_until(13 + age)
        assert answered, age


@pytest.mark.parametrize("carried", [True, False])
def test_copies_are_read_when_a_kept_route_breaks_before_its_last_packet_is_reported(carried):
    bench = Bench("auto")
    bench.tell(Radio(False, False, copies=True))
    bench.meet(A, B)
    bench.hear(A, Hello(A, 1, 500, Presence(7, 1, keeps_routes=True)))
    bench.reply(A)
    bench.tell(Traffic([FlowCount(ME, D, None, 1)] * carried))
    for _ in range(250):
        bench.wait(0.02)
        bench.hear(A, ProbeAck(bench.sent("probe")[-1].id))
    bench.hear(A, Error(((D, 11),)))
    bench.reply(B, sequence=12)
    assert len(bench.of(ReadCopies)) == carried
