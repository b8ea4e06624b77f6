"""A relay that runs low hands its flows on, and nothing is lost."""

import pytest

from manetd.protocol.base.actions import ReadBattery
from manetd.protocol.base.events import BatteryReading
from tests.protocol.support import Bench, finish, flow, mesh, on_air, outcomes

PAPER = ("A-B-C-D-E-F-G-H", "E-K-G", "K-F")
AROUND = ("A-B-C-D-E", "B-P-Q-R-D")
BOTH = pytest.mark.parametrize("scheme", ["qlr-energy", "auto"])


def run_low(sim, *names, at=4.0, dies_after=None):
    sim.run_until(at)
    for name in names:
        sim.apply("battery", node=name, level=5)
    if dies_after:
        sim.run_until(at + dies_after)
        for name in names:
            sim.apply("battery", node=name, level=0)


def whole(report):
    return (report.totals.lost, report.totals.duplicates) == (0, 0)


@BOTH
@pytest.mark.parametrize("overhear", ["auto", "off"])
@pytest.mark.parametrize("at", [4, 20])
def test_the_papers_scenario(scheme, overhear, at):
    sim = mesh(
        *PAPER,
        scheme=scheme,
        overhear=overhear,
        late="K",
        flows=[flow("A", "H", 50)],
        duration=at + 5,
    )
    run_low(sim, "F", at=at, dies_after=2.5)
    report = finish(sim)
    assert whole(report)
    assert [change.path for change in report.flows[0].paths] == [
        "A-B-C-D-E-F-G-H",
        "A-B-C-D-E-K-G-H",
    ]
    assert not on_air(sim, "request", "error", after=at, before=at + 2.5)
    assert sim["G"].routes["A"] == "K"


def test_qlr_alone_loses_packets_when_the_battery_dies():
    sim = mesh(*PAPER, scheme="qlr", late="K", flows=[flow("A", "H", 50)], duration=11)
    run_low(sim, "F", dies_after=2.5)
    [report] = finish(sim).flows
    assert report.lost > 50
    assert report.final_path == "A-B-C-D-E-K-G-H"


@BOTH
def test_every_flow_moves_from_every_upstream_in_both_directions(scheme):
    links = ("A-Y-C", "B-Y-D", "A-K-C", "K-Y", "B-L-D", "L-Y", "A-M-D", "M-Y")
    flows = [flow(a, b, 20, two_way=True) for a, b in ("AC", "BD", "AD")]
    sim = mesh(*links, scheme=scheme, late="K L M", flows=flows, duration=9)
    run_low(sim, "Y", dies_after=2.5)
    assert whole(finish(sim))
    assert len(outcomes(sim, "handover")) + len(outcomes(sim)) == 6


def test_a_hundred_flows_move_within_a_second():
    ends = [f"D{number}" for number in range(100)]
    flows = [flow("A", end, 4, start=1 + n / 40) for n, end in enumerate(ends)]
    links = ("A-Y-Z", "A-K-Z", "K-Y", *(f"Z-{end}" for end in ends))
    sim = mesh(*links, flows=flows, nodes={"K": {"start": 4}}, duration=9, overhear="off")
    run_low(sim, "Y", at=5, dies_after=3)
    assert whole(finish(sim))
    moved = [event.time for event in sim.reports("handover")]
    assert len(moved) == 100
    assert max(moved) < sim.reports("battery_low")[0].time + 1


@BOTH
@pytest.mark.parametrize("kind", ["relieve", "volunteer", "redirect", "splice", "spliced"])
@pytest.mark.parametrize("fate", [(), (0, 0.05), (0.7,)], ids=["lost", "repeated", "late"])
def test_any_message_may_be_lost_repeated_or_late(scheme, kind, fate):
    sim = mesh(*PAPER, scheme=scheme, late="K", flows=[flow("A", "H", 20)], duration=10)
    fates = iter([fate] * 2)
    sim.tamper = lambda message: next(fates, None) if message.kind == kind else None
    run_low(sim, "F", dies_after=4.5)
    assert whole(finish(sim))
    assert next(fates, None) is None or len(on_air(sim, kind)) == 1


@BOTH
@pytest.mark.parametrize("last_word", ["volunteer", "splice"])
def test_a_helper_that_dies_halfway_is_replaced(scheme, last_word):
    sim = mesh(
        *PAPER, "E-L-G", "L-F", scheme=scheme, late="K L", flows=[flow("A", "H", 20)], duration=10
    )
    dead = []

    def kill(message):
        if message.kind == last_word and message.sender in "KL" and not dead:
            dead.append(message.sender)
            sim.clock.at(sim.now + 1e-4, sim[message.sender].power_off)

    sim.tamper = kill
    run_low(sim, "F", dies_after=4)
    report = finish(sim)
    assert whole(report)
    assert ({"K", "L"} - set(dead)) < set(report.flows[0].final_path)
    assert dead


@BOTH
def test_two_neighbours_run_low_together(scheme):
    links = ("A-B-C-D", "A-K-L-D", "K-B", "K-C", "L-B", "L-C")
    sim = mesh(
        *links, scheme=scheme, late="K L", flows=[flow("A", "D", 50, two_way=True)], duration=10
    )
    run_low(sim, "B", "C", dies_after=4.5)
    report = finish(sim)
    assert whole(report)
    assert report.flows[0].final_path == "A-K-L-D"


@BOTH
def test_a_low_node_does_not_volunteer(scheme):
    sim = mesh(*PAPER, scheme=scheme, late="K", flows=[flow("A", "H", 20)], duration=9)
    run_low(sim, "K", at=2)
    run_low(sim, "F", at=5)
    sim.run()
    assert on_air(sim, "relieve")
    assert not on_air(sim, "volunteer")


@BOTH
def test_with_no_helper_the_source_moves_and_the_low_node_is_still_reached(scheme):
    flows = [flow("A", "E", 50), flow("A", "C", 5, start=8, two_way=True)]
    sim = mesh(*AROUND, scheme=scheme, flows=flows, duration=12)
    run_low(sim, "C")
    report = finish(sim)
    assert whole(report)
    assert (report.flows[0].first_path, report.flows[0].final_path) == (
        "A-B-C-D-E",
        "A-B-P-Q-R-D-E",
    )
    assert sim.reports("warning_received", "A")


@BOTH
def test_a_low_node_attracts_no_new_route(scheme):
    sim = mesh(*AROUND, scheme=scheme, flows=[flow("A", "E", 10, start=5)], duration=12)
    run_low(sim, "C", at=1)
    assert [change.path for change in finish(sim).flows[0].paths] == ["A-B-P-Q-R-D-E"]


def test_with_no_way_around_qlr_energy_stops():
    sim = mesh("A-B-C", scheme="qlr-energy", flows=[flow("A", "C", 10)], duration=12)
    run_low(sim, "B")
    assert finish(sim).flows[0].final_path is None


def test_with_no_way_around_auto_goes_on_and_keeps_looking():
    sim = mesh(
        "A-B-C", "A-P-Q-C", nodes={"P": {"start": 20}}, flows=[flow("A", "C", 10)], duration=30
    )
    run_low(sim, "B")
    report = finish(sim)
    assert whole(report)
    assert sim.reports("last_resort", "A")
    assert report.flows[0].final_path == "A-P-Q-C"


def test_auto_makes_a_new_route_through_a_low_node_as_a_last_resort():
    sim = mesh("A-B-C", flows=[flow("A", "C", 10, start=5)], duration=12)
    run_low(sim, "B", at=1)
    assert whole(finish(sim))


@BOTH
def test_a_recharged_node_serves_again(scheme):
    sim = mesh(*AROUND, scheme=scheme, flows=[flow("A", "E", 10, start=8)], duration=12)
    run_low(sim, "C", at=1)
    sim.run_until(5)
    sim.apply("battery", node="C", level=60)
    assert finish(sim).flows[0].first_path == "A-B-C-D-E"


def test_a_relay_that_is_stopped_cleanly_loses_nothing():
    sim = mesh(*PAPER, late="K", flows=[flow("A", "H", two_way=True)], duration=6)
    sim.run_until(4)
    sim.apply("stop", node="F")
    assert whole(finish(sim))
    assert sim["F"].core is None


def states(*readings):
    bench = Bench("auto")
    seen = []
    for percent in readings:
        bench.tell(BatteryReading(percent))
        seen.append(bench.node.energy.low)
    return seen


def test_noise_around_the_threshold_does_not_flap():
    assert states(11, 10, 11, 9, 12, 14, 15) == [False, True, True, True, True, True, False]


@pytest.mark.parametrize("bad", [None, float("nan"), -1, 101])
def test_a_failed_reading_changes_nothing(bad):
    assert states(bad, 50, bad, 5, bad) == [False, False, False, True, True]


@pytest.mark.parametrize(("percent", "reads"), [(90, 5), (20, 5), (19, 10), (None, 10)])
def test_the_battery_is_read_every_second_below_twenty_percent(percent, reads):
    bench = Bench("auto")
    bench.tell(BatteryReading(percent))
    bench.wait(2.5)
    bench.clear()
    bench.wait(10)
    assert len(bench.of(ReadBattery)) == reads
