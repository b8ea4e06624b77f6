"""Relays take turns by their time to empty, and lose nothing in the moves."""

from dataclasses import replace

import pytest

from manetd.lab.bench.lifetime_trials import measure
from manetd.lab.bench.relay_cases import RELAY_CASES
from manetd.lab.scenario import make_scenario
from manetd.lab.sim import Simulation
from manetd.protocol.base.events import BatteryReading
from manetd.wire.messages import Hello, Presence, Request, TurnOver
from tests.protocol.support import ME, A, B, Bench, D, S, finish, flow, on_air, path_times


def pack(joules, **keys):
    return {"battery": {"capacity": joules, "idle": 0.01, "listening": 0} | keys}


def relays(*links, flows=None, duration=60, **keys):
    flows = flows or [flow("S", "D", 12, size=900)]
    return Simulation(make_scenario(links=list(links), flows=flows, duration=duration, **keys))


def paths(sim):
    return [path for _, path in path_times(sim) if path]


@pytest.mark.parametrize(
    ("case", "radio"),
    [
        ("two hops of three relays", {"model": "wifi"}),
        ("unequal packs", {}),
        ("a two-way flow", {}),
        ("three flows", {}),
    ],
)
def test_the_first_relay_lasts_nearly_as_long_as_the_best_split_allows(case, radio):
    case = replace(RELAY_CASES[case], speed_up=2)
    keys = case.scenario_keys() | {"radio": radio, "overhear": "off"}
    figures = measure(Simulation(make_scenario(**keys)).run())
    assert figures["first_death"] >= 0.9 * case.best_lifetime()
    assert figures["lost"] == 0
    assert figures["moves"] <= 40


@pytest.mark.parametrize(
    ("scheme", "protocol"), [("qlr-energy", {}), ("auto", {"take_turns": False})]
)
def test_without_turns_a_relay_is_worn_down_to_the_threshold(scheme, protocol):
    nodes = {"A": pack(2), "B": pack(2)}
    sim = relays("S-A-D", "S-B-D", "A-B", nodes=nodes, scheme=scheme, protocol=protocol)
    sim.run_until(50)
    assert sim.reports("battery_low")[0].time < path_times(sim)[1][0]
    assert not on_air(sim, "turn_over")


def test_a_flow_leaves_a_battery_for_a_longer_path_on_mains_and_stays_there():
    sim = relays("S-A-D", "S-M-N-D", nodes={"A": pack(10)})
    assert finish(sim).totals.lost == 0
    assert paths(sim) == ["S-A-D", "S-M-N-D"]
    assert sim["A"].battery.percent(sim.now) > 85


def test_a_battery_is_not_spared_by_a_detour_of_any_length():
    sim = relays("S-A-D", "S-K-L-M-N-D", nodes={"A": pack(10)})
    sim.run()
    assert paths(sim) == ["S-A-D"] and sim.reports("turn_over")


@pytest.mark.parametrize("seed", range(4))
def test_a_new_route_takes_the_relay_that_will_last(seed):
    nodes = {"A": pack(2), "B": pack(2)}
    late = [flow("S", "D", 12, start=15)]
    sim = relays("S-A-D", "S-B-D", "S-M-D", nodes=nodes, flows=late, seed=seed, duration=17)
    sim.run()
    assert paths(sim) == ["S-M-D"]


@pytest.mark.parametrize("seed", range(4))
def test_a_repair_takes_the_helper_that_will_last(seed):
    nodes = {"A": pack(8, percent=50) | {"start": 1.5}, "B": pack(1.5) | {"start": 1.5}}
    sim = relays("S-M-D", "S-A-D", "S-B-D", nodes=nodes, seed=seed, overhear="off")
    sim.run_until(25)
    sim.apply("power-off", node="M")
    sim.run_until(27)
    strong, weak = (sim[name].core.energy for name in "AB")
    assert weak.time_to_empty < strong.time_to_empty and weak.percent > strong.percent
    assert paths(sim) == ["S-M-D", "S-A-D"]


def test_a_large_pack_at_a_lower_percentage_outranks_a_small_one():
    nodes = {"A": pack(2), "B": pack(50, percent=40) | {"start": 1.5}}
    sim = relays("S-A-D", "S-B-D", nodes=nodes, duration=100)
    sim.run()
    assert paths(sim) == ["S-A-D", "S-B-D"]


def test_equal_relays_that_the_flow_hardly_wears_keep_it_and_seldom_flood():
    nodes = dict.fromkeys("AB", pack(100, profile="pi-zero", idle=0))
    sim = relays("S-A-D", "S-B-D", nodes=nodes, duration=140)
    sim.run()
    assert len(paths(sim)) == 1
    assert 1 <= len(sim.reports("turn_over")) <= 5


def test_a_lost_message_only_delays_the_end_of_a_turn():
    sim = relays("S-A-D", "S-B-D", nodes={"A": pack(10), "B": {"start": 1.5}}, duration=30)
    sim.tamper = lambda m: () if m.kind == "turn_over" and len(on_air(sim, m.kind)) < 3 else None
    sim.run()
    assert paths(sim) == ["S-A-D", "S-B-D"] and len(sim.reports("turn_over")) == 1


def test_a_neighbour_that_does_not_take_turns_is_not_asked_to():
    nodes = {"A": pack(10), "S": {"protocol": {"take_turns": False}}}
    sim = relays("S-A-D", nodes=nodes, duration=30)
    assert finish(sim).totals.lost == 0
    assert not on_air(sim, "turn_over")


def test_a_charging_relay_goes_on_relaying_at_8_percent():
    sim = relays("S-A-D", "S-B-D", "A-B", nodes={"B": {"start": 1.5}}, duration=30)
    host, charging = sim["A"], [True]
    host._read_battery = lambda _: host.tell(BatteryReading(8, charging=charging[0]))
    sim.run_until(20)
    assert paths(sim) == ["S-A-D"]
    charging[0] = False
    assert finish(sim).totals.lost == 0
    assert paths(sim) == ["S-A-D", "S-B-D"]


def test_a_source_floods_for_its_next_hop_alone_and_at_a_bounded_rate():
    bench = Bench("auto")
    bench.meet(A, B)
    bench.reply(A)
    bench.hear(B, TurnOver(ME, D, 100, False, 0))
    assert bench.dropped("stale") == 1
    for sequence in range(11, 21):
        bench.hear(A, TurnOver(ME, D, 100, False, 0))
        bench.wait(0.25)
        bench.reply(A, sequence)
    assert {(r.outlast, r.avoid_low) for r in bench.sent("request")} == {(100, True)}
    assert len({request.id for request in bench.sent("request")}) == 1


def test_a_turns_rreq_carries_its_age_and_stops_beside_a_node_that_would_not_heed_it():
    bench = Bench("auto")
    bench.meet(A)
    turn = {"cost": 1400, "ceiling": 9000, "outlast": 50, "age": 0}
    bench.request(A, **turn)
    bench.wait(0.5)
    assert not bench.sent("request")
    bench.hear(A, Hello(A, 1, 500, Presence(7, 1, takes_turns=True)))
    bench.request(A, sequence=11, **turn)
    bench.wait(0.5)
    first, again = bench.sent("request")
    assert isinstance(first, Request) and (first.originator, first.outlast) == (S, 50)
    assert 40 <= first.age < again.age
