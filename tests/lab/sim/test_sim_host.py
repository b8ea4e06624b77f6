"""Echoes, flow counters, and the faults that a test can give a host.

The nodes run `aodv`, which sends no echo of its own.
"""

import pytest

from manetd.lab.scenario import make_scenario
from manetd.lab.sim import Simulation, sim_host
from manetd.protocol.base import events
from manetd.protocol.base.actions import ReadTraffic, SendEcho
from tests.lab.sim.sim_handles import carry_out, told

every_radio = pytest.mark.parametrize("model", ["plain", "wifi", "80211g"])


def line(model="plain", **keys):
    keys = {"duration": 9, "links": ["A-B-C"], "scheme": "aodv", "radio": {"model": model}} | keys
    simulation = Simulation(make_scenario(**keys))
    simulation.run_until(1)
    return simulation


def echo(simulation, size=0):
    """Send one from A to B. Returns what came back."""
    returned = told(simulation, "A", events.EchoReturned)
    carry_out(simulation, "A", SendEcho(simulation["B"].address, 7, size))
    simulation.run_until(simulation.now + 0.5)
    return [event for _, event in returned]


def delivers(simulation, size=64):
    arrivals = simulation.send_packet("A", "C", size)
    simulation.run_until(simulation.now + 0.7)
    return bool(arrivals)


@every_radio
@pytest.mark.parametrize(("size", "frame"), [(0, 74), (1500, 1514)])
def test_an_echo_returns_and_both_legs_are_control_traffic(model, size, frame):
    simulation = line(model)
    (returned,) = echo(simulation, size)
    assert (returned.neighbor, returned.id) == (simulation["B"].address, 7)
    out, back = (m for m in simulation.log.control if m.kind == "echo")
    assert [(m.sender, m.addressee, m.size) for m in (out, back)] == [
        ("A", "B", frame),
        ("B", "A", frame),
    ]
    assert 0 < back.time - out.time < returned.round_trip < 0.05


def test_an_echo_uses_the_battery_at_both_ends_and_counts_as_no_flow():
    quiet, echoing = line(), line()
    traffic = told(echoing, "B", events.Traffic)
    echo(echoing, 1500)
    quiet.run_until(echoing.now)
    before, after = quiet.record().energy, echoing.record().energy
    assert [name for name in "ABC" if after[name].joules > before[name].joules] == ["A", "B"]
    assert not traffic


@pytest.mark.parametrize("sender", "AB")
def test_either_leg_passes_the_tamper_hook(sender):
    simulation = line()
    simulation.tamper = lambda m: () if m.kind == "echo" and m.sender == sender else None
    assert not echo(simulation)


def test_a_failed_leg_is_reported_to_its_sender():
    simulation = line("wifi")
    failed = told(simulation, "B", events.TransmitFailed)
    simulation.apply("cut", link="B-A", one_way=True)
    assert not echo(simulation)
    assert [event for _, event in failed] == [events.TransmitFailed(simulation["A"].address)]


def test_a_host_can_be_made_to_offer_no_echoes():
    simulation = Simulation(make_scenario(duration=1, links=["A-B"]))
    radios = [told(simulation, name, events.Radio) for name in "AB"]
    simulation["A"].echoes = False
    simulation.run()
    assert [radio.echoes for ((_, radio),) in radios] == [False, True]


def test_traffic_is_read_on_demand_with_its_age_and_only_once():
    simulation = line()
    assert delivers(simulation)
    simulation.run_until(2.01)
    reports = told(simulation, "A", events.Traffic)
    simulation.send_packet("A", "C")
    for time in (2.05, 2.1):
        simulation.run_until(time)
        carry_out(simulation, "A", ReadTraffic())
    simulation.run_until(3)
    (first, moved), (second, still) = reports
    assert (first, second, still.flows) == (2.05, 2.1, [])
    assert [(flow.packets, flow.age) for flow in moved.flows] == [(1, pytest.approx(0.04))]


@every_radio
def test_a_stalled_daemon_hears_nothing_until_it_resumes_but_its_kernel_works(model):
    simulation = line(model)
    assert delivers(simulation)
    seen, end = told(simulation, "B", events.Event), simulation.now + 2
    simulation["B"].stall(2)
    assert delivers(simulation) and echo(simulation)
    simulation.run_until(end)
    assert {time for time, _ in seen} == {end}
    kinds = [type(event) for _, event in seen]
    assert kinds[0] is events.Tick and events.Datagram in kinds
    (traffic,) = (event for _, event in seen if isinstance(event, events.Traffic))
    assert [flow.packets for flow in traffic.flows] == [1]


def test_what_waits_for_a_stalled_daemon_is_bounded():
    simulation = line()
    unrouted = told(simulation, "A", events.Unrouted)
    simulation["A"].stall(1)
    for _ in range(sim_host.MAX_BACKLOG + 3):
        simulation.send_packet("A", "C")
    simulation.run_until(2)
    assert (len(unrouted), simulation.drops["queue"]) == (sim_host.MAX_BACKLOG, 3)


def test_a_restart_ends_a_stall():
    simulation = line()
    simulation["C"].stall(100)
    simulation.apply("restart", node="C")
    assert delivers(simulation)


@pytest.mark.parametrize(("noticed", "reports"), [(True, [True, False]), (False, [])])
def test_a_blocked_relay_drops_data_and_echoes(noticed, reports):
    simulation = line()
    blocked = told(simulation, "B", events.RelayingBlocked)
    simulation["B"].block_forwarding(noticed=noticed)
    assert not echo(simulation) and not delivers(simulation)
    assert simulation.drops["blocked"] == 1
    simulation["B"].block_forwarding(False, noticed=noticed)
    assert echo(simulation) and delivers(simulation)
    assert [event.blocked for _, event in blocked] == reports


@every_radio
def test_a_link_can_drop_only_large_frames(model):
    simulation = line(model)
    simulation.limit_size("A-B", 1000)
    assert echo(simulation, 1000) and not echo(simulation, 1001)
    assert delivers(simulation) and not delivers(simulation, 1200)
    assert simulation.drops["too_large"] == 1
    simulation.limit_size("A-B", None)
    assert delivers(simulation, 1200)
