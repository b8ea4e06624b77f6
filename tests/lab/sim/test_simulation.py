"""The simulator as a driver of the core, and the handles that it gives to tests."""

from collections import Counter

import pytest

from manetd.lab import media
from manetd.lab.report import format_report, make_report
from manetd.lab.scenario import load_scenario, make_scenario, shipped
from manetd.lab.sim import RoutingLoop, Simulation
from manetd.protocol.base import events
from manetd.protocol.base.actions import InstallRoute
from manetd.protocol.base.schemes import SCHEMES
from tests.lab.sim.sim_handles import carry_out, told

FLOW = {"from": "A", "to": "C", "rate": 100}


def line(**keys):
    return Simulation(make_scenario(**{"duration": 5, "links": ["A-B-C"]} | keys))


def make_install(simulation, node, destination, next_hop):
    action = InstallRoute(simulation[destination].address, simulation[next_hop].address)
    carry_out(simulation, node, action)


ON_PLAIN_AIR = {name for name in shipped() if not name.startswith("air-")}


@pytest.mark.parametrize("name", sorted(ON_PLAIN_AIR - {"handover-tcp", "mobile"}))
def test_shipped_scenarios_meet_their_expectations(name):
    scenario = load_scenario(name)
    judged = {scheme for each in scenario.expect for scheme in each.schemes or SCHEMES}
    for scheme in sorted(judged):
        report = make_report(media.run(scenario, "sim", media.RunOptions(scheme=scheme)))
        assert report.passed and report.expectations, format_report(report)


@pytest.mark.parametrize(
    "radio",
    [
        {"loss": 0.1, "jitter": 0.01, "duplication": 0.1},
        {"loss": 0.1, "model": "wifi"},
        {"model": "80211g", "fading": 1},
    ],
)
def test_a_seed_decides_the_whole_record(radio):
    def run(seed):
        record = line(seed=seed, radio=radio, flows=[FLOW], duration=3).run()
        return record.streams, record.control, record.routes, record.events, record.energy

    assert run(1) == run(1)
    assert run(1) != run(2)


def test_the_first_packet_waits_for_its_route():
    simulation = line()
    simulation.run_until(1)
    arrivals = simulation.send_packet("A", "C")
    assert simulation.path("A", "C") is None
    simulation.run_until(2)
    assert [arrival.hops for arrival in arrivals] == [2]
    assert simulation.path("A", "C") == "A-B-C"
    assert [e.fields["outcome"] for e in simulation.reports("discovery", "A")] == ["found"]


def test_a_relay_is_told_of_its_traffic_on_a_beat():
    simulation = line(flows=[FLOW | {"stop": 3}])
    reports = told(simulation, "B", events.Traffic)
    simulation.run()
    assert [time for time, _ in reports] == [1.25 + 0.25 * beat for beat in range(8)]
    counts = [flow for _, report in reports for flow in report.flows]
    assert sum(flow.packets for flow in counts) == 200
    assert {flow.previous_hop for flow in counts} == {simulation["A"].address}


@pytest.mark.parametrize("overhear", ["auto", "off"])
def test_a_bystander_overhears_a_sample_unless_it_cannot(overhear):
    simulation = line(links=["A-B-C", "K-B"], flows=[FLOW], overhear=overhear, scheme="qlr")
    frames = told(simulation, "K", events.Overheard)
    simulation.run()
    if overhear == "off":
        assert frames == []
    else:
        assert 10 < len(frames) <= 3.5 * 20
        assert {(f.transmitter, f.receiver, f.ttl) for _, f in frames} == {
            (simulation["B"].address, None, 63)
        }


@pytest.mark.parametrize("state", ["kept", "lost"])
def test_a_restart_keeps_the_saved_number_or_loses_it(state):
    simulation = line()
    starts = told(simulation, "B", events.Start)
    simulation.run_until(2)
    saved, core = simulation["B"].saved_sequence, simulation["B"].core
    simulation.apply("restart", node="B", state=state)
    assert saved is not None
    assert [start.sequence for _, start in starts] == [None, saved if state == "kept" else None]
    assert simulation["B"].core is not core
    assert simulation["B"].routes == {}


@pytest.mark.parametrize(("do", "last_words"), [("stop", True), ("power-off", False)])
def test_only_a_clean_stop_tells_the_neighbours(do, last_words):
    simulation = line(flows=[FLOW], events=[{"at": 2, "do": do, "node": "B"}])
    record = simulation.run()
    assert any(m.sender == "B" and m.time >= 2 for m in record.control) == last_words
    assert (record.power[-1].cause, simulation["B"].core) == (do, None)


def test_a_draining_battery_kills_its_node_when_the_joules_are_spent():
    free = dict.fromkeys(["send_packet", "send_byte", "receive_packet", "receive_byte"], 0)
    battery = {"capacity": 4, "percent": 50, "idle": 1, "listening": 0} | free
    report = make_report(line(nodes={"B": {"battery": battery}}).run())
    assert report.deaths == {"B": pytest.approx(2, abs=0.021)}
    assert report.energy["B"] == pytest.approx(2)


def test_energy_is_idling_plus_what_was_sent_and_received():
    record = line(links=["A-C"], scheme="aodv", flows=[FLOW]).run()
    sent = [m.size for m in record.control if m.sender == "A"] + [64 + 42] * 350
    heard = [m.size for m in record.control if m.sender == "C"]
    radio = sum(400e-6 + 2e-6 * size for size in sent) + sum(300e-6 + 5e-7 * s for s in heard)
    assert record.energy["A"] == pytest.approx((0.5 + radio, 0.5), abs=1e-3)


def test_a_moving_node_learns_its_position_every_second():
    simulation = line(links=[], radio={"range": 9}, nodes={"A": {"position": [0, 0]}})
    places = told(simulation, "A", events.Position)
    simulation.apply("move", node="A", to=[0, 100], speed=10)
    simulation.run_until(2.5)
    assert [(time, place.y) for time, place in places] == [(0, 0), (1, 10), (2, 20)]


def test_chosen_messages_can_be_dropped_delayed_and_repeated():
    simulation = line(scheme="aodv")
    simulation.tamper = lambda message: {"A": (), "C": (0, 0.25)}.get(message.sender)
    heard = told(simulation, "B", events.Datagram)
    simulation.run_until(5)
    times = [m.time for m in simulation.record().control if m.sender == "C"]
    copies = sorted(time + delay + 0.001 for time in times for delay in (0, 0.25))
    assert [time for time, _ in heard] == pytest.approx([time for time in copies if time <= 5])
    assert Counter(event.sender for _, event in heard).keys() == {simulation["C"].address}


def test_an_injected_datagram_reaches_the_core():
    simulation = line()
    heard = told(simulation, "C", events.Datagram)
    simulation.run_until(1)
    simulation.inject("A", "C", b"\x01", ttl=7)
    assert heard[-1] == (1, events.Datagram(simulation["A"].address, b"\x01", 7, False))


def test_the_route_that_closes_a_loop_is_caught():
    simulation = line()
    simulation.run_until(1)
    make_install(simulation, "A", "C", "B")
    with pytest.raises(RoutingLoop, match=r"toward C at 1\.0+ s: B-A-B"):
        make_install(simulation, "B", "C", "A")


def test_a_looping_packet_dies_of_its_ttl():
    simulation = line()
    simulation.on_loop = lambda _: None
    simulation.run_until(1)
    make_install(simulation, "A", "C", "B")
    make_install(simulation, "B", "C", "A")
    simulation.send_packet("A", "C")
    simulation.run_until(1.07)
    assert simulation.record().drops == {"ttl": 1}


def test_a_long_run_keeps_its_repairs_and_counts_the_other_events(monkeypatch):
    whole = make_report(Simulation(load_scenario("link-cut")).run())
    monkeypatch.setattr("manetd.lab.sim.simulation.MAX_EVENTS", 5)
    record = Simulation(load_scenario("link-cut")).run()
    assert len(record.events) == 5 + len(whole.repairs) > 5
    assert make_report(record) == whole
