"""`auto` spends a battery on listening, hellos and probes only as far as that pays."""

import pytest

from manetd.lab.scenario import make_scenario
from manetd.lab.sim import Simulation
from manetd.protocol.base.events import Packet, Radio, TransmitFailed
from tests.protocol.support import ME, A, Bench, D, finish, flow, on_air, probes

PACK = {"capacity": 1000}


def line(duration=30, flows=None, links=("S-R-D", "S-H-D", "H-R"), **keys):
    nodes = {"H": {"start": 1.5}} | keys.pop("nodes", {})
    flows = [flow("S", "D", 10)] if flows is None else flows
    keys |= {"links": list(links), "flows": flows, "duration": duration, "nodes": nodes}
    return Simulation(make_scenario(**keys))


@pytest.mark.parametrize(
    ("keys", "who"),
    [
        pytest.param({}, "S", id="only where the next hop forwards"),
        pytest.param({"flows": []}, "", id="an idle mesh"),
        pytest.param({"battery": PACK}, "", id="dear"),
        pytest.param({"battery": PACK | {"profile": "wavelan"}}, "", id="dear by the frame"),
        pytest.param({"battery": PACK | {"profile": "ns-3"}}, "S", id="free"),
        pytest.param({"battery": PACK, "overhear": "promiscuous"}, "S", id="asked for"),
        pytest.param({"battery": PACK, "scheme": "qlr"}, "SRHD", id="a paper's scheme"),
    ],
)
def test_who_listens(keys, who):
    sim = line(**keys)
    sim.run_until(10)
    shares = {n: h.core.overhearing.listening_share(10) for n, h in sim.hosts.items()}
    assert {name for name, share in shares.items() if share} == set(who)


@pytest.mark.parametrize(
    ("keys", "tx_status", "pays"),
    [
        ({}, True, True),
        ({"overhear": "off"}, True, True),
        ({"battery": PACK}, False, False),
        ({"battery": PACK, "overhear": "monitor"}, True, True),
        ({"battery": PACK, "scheme": "aodv"}, True, False),
    ],
)
def test_tx_status_costs_a_monitor_interface_and_is_given_up_where_that_is_dear(
    keys, tx_status, pays
):
    sim = line(radio={"model": "wifi"}, flows=[], duration=10, **keys)
    energy = sim.run().energy["R"]
    assert sim["R"].feedback == tx_status
    assert energy.joules - energy.idle_joules == pytest.approx(2 * pays, abs=0.1)


def test_a_node_without_tx_status_still_learns_of_a_run_of_failures():
    sim = line(radio={"model": "wifi"}, battery=PACK, duration=23)
    told = []
    sim.after_event.append(lambda host, event, _: host.name == "S" and told.append(event))
    sim.run_until(20)
    sim.apply("power-off", node="R")
    assert finish(sim).totals.lost == 0
    failures = [event for event in told if isinstance(event, TransmitFailed)]
    assert failures and not any(failure.packet for failure in failures)


def test_a_source_on_mains_spares_its_next_hops_battery_most_probes_and_loses_nothing():
    counts = []
    for relay in ({}, {"battery": PACK}):
        sim = line(duration=45, overhear="off", nodes={"R": relay}, protocol={"take_turns": False})
        sim.run_until(40)
        counts.append(len(probes(sim, "S", after=10)))
        sim.apply("power-off", node="R")
        assert finish(sim).totals.lost == 0
    assert 0 < counts[1] < counts[0] / 3


@pytest.mark.parametrize(
    ("keys", "source", "relay", "idle"),
    [
        ({}, 1, 1, 1),
        ({"battery": PACK}, 3, 1, 3),
        ({"battery": PACK | {"profile": "pi-4b"}}, 1, 1, 1),
        ({"battery": PACK, "protocol": {"hello_interval": 0.5}}, 1.5, 0.5, 1.5),
        ({"battery": PACK, "scheme": "qlr-energy"}, 1, 1, 1),
    ],
)
def test_a_node_that_is_sent_no_data_sends_fewer_hellos_where_they_are_dear(
    keys, source, relay, idle
):
    sim = line(duration=50, links=["S-R-D", "H-R"], **keys)
    sim.run()
    gaps = [30 / len(on_air(sim, "hello", sender=name, after=20)) for name in "SRH"]
    assert gaps == pytest.approx([0.95 * source, 0.95 * relay, 0.95 * idle], rel=0.1)
    assert not sim.reports("neighbor_down")


@pytest.mark.parametrize(("rest_frames", "dropped"), [(None, 0), (100, 1)])
def test_a_battery_pays_for_one_more_series_of_retries_on_a_link(rest_frames, dropped):
    bench = Bench("auto")
    bench.tell(Radio(overhearing=False, feedback=True, rest_frames=rest_frames))
    bench.meet(A)
    bench.reply(A)
    for _ in range(2):
        bench.tell(TransmitFailed(A, Packet(ME, D, 100, None, b"one tag!")))
    assert bench.dropped("transmit_failed") == dropped
