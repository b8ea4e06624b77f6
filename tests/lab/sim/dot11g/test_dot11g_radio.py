"""The 802.11g radio alone. Figures marked ns-3 are means of ns-3.37, run offline on that case."""

from statistics import fmean, median

import pytest

from manetd.lab.scenario import make_scenario
from manetd.lab.sim import Simulation
from manetd.lab.sim.dot11g.edca_station import LIFETIME, MAX_QUEUE
from manetd.lab.sim.sim_frames import LINK_HEADER, Echo
from manetd.protocol.base import events
from manetd.protocol.base.actions import Send
from manetd.wire.address import BROADCAST
from tests.lab.sim.bare_radios import air, broadcast, stream
from tests.lab.sim.sim_handles import told

pytestmark = pytest.mark.usefixtures("silent_cores")

G = {"model": "80211g"}
FADING = G | {"fading": 3}
FULL = 1472
"""The UDP payload of a 1,500-byte packet."""


def link(signal, radio=G, **keys):
    return air([{"between": "A-B", "signal": signal}], radio, **keys)


def echo(simulation, size):
    a = simulation["A"]
    a.send_echo(Echo(a.address, 0, simulation.now), simulation["B"].address, size + LINK_HEADER)


def saturate(simulation, senders, seconds, rate):
    """Full packets to B. Returns how many arrived for each second of sending."""
    packets = []
    for _ in range(int(seconds * rate)):
        packets += [simulation.send_packet(name, "B", FULL) for name in senders]
        simulation.run_until(simulation.now + 1 / rate)
    return sum(map(len, packets)) / seconds


@pytest.mark.parametrize(
    ("signal", "small", "large"), [(-64, 0.70, 1.13), (-82, 0.79, 2.06), (-88, 1.06, 4.07)]
)
def test_echoes_take_as_many_milliseconds_as_in_ns3(signal, small, large):
    simulation = link(signal, FADING)
    trips = {60: [], 1500: []}
    for size in [60, 1500] * 300:
        simulation["A"].core.round_trips = trips[size]
        echo(simulation, size)
        simulation.run_until(simulation.now + 0.1)
    assert [1000 * median(each) for each in trips.values()] == pytest.approx([small, large], 0.2)


def test_a_new_link_starts_at_the_lowest_rate():
    simulation = link(-64)
    echo(simulation, 1500)
    simulation.run_until(1)
    assert simulation["A"].core.round_trips == [pytest.approx(0.0254, abs=0.0005)]


@pytest.mark.parametrize(("signal", "radio", "ns3"), [(-64, G, 1740), (-82, FADING, 640)])
def test_a_saturated_link_carries_as_many_packets_as_in_ns3(signal, radio, ns3):
    simulation = link(signal, radio)
    saturate(simulation, "A", 1, 2500)
    simulation.run_until(2)
    assert saturate(simulation, "A", 2, 2500) == pytest.approx(ns3, rel=0.15)


def test_hidden_stations_carry_less_than_stations_that_hear_each_other():
    hidden, open_ = (saturate(air([links], G), "AC", 2, 1000) for links in ("A-B-C", "A-B-C-A"))
    assert hidden < 0.7 * open_


@pytest.mark.parametrize(("other", "heard"), [(-64, 0), (-80, 50)])
def test_of_two_frames_that_overlap_only_a_stronger_one_survives(other, heard):
    simulation = air(["A-B", {"between": "C-B", "signal": other}], G | {"broadcast_rate": 12})
    for _ in range(50):
        simulation.clock.at(simulation.now + 0.0007, broadcast_once, simulation, "C")
        broadcast(simulation, "A", size=2000)
    assert [each.sender for each in simulation["B"].core.heard] == [simulation["A"].address] * heard


def broadcast_once(simulation, name):
    simulation.send(simulation[name], Send(BROADCAST, bytes(2000), 1, "test"))


@pytest.mark.parametrize(
    ("signal", "radio", "share"),
    [
        (-93.5, G, 1),
        (-94.5, G, 0),
        (-93.5, G | {"broadcast_rate": 12}, 0),
        (-88, G | {"broadcast_rate": 12}, 1),
        (-93.97, G | {"fading": 1}, 0.368),  # Rayleigh fading exceeds its mean with odds of 1/e.
    ],
)
def test_a_broadcast_needs_a_signal_that_suits_its_rate(signal, radio, share):
    simulation = link(signal, radio)
    broadcast(simulation, "A", times=900)
    assert len(simulation["B"].core.heard) / 900 == pytest.approx(share, abs=0.05)


def test_airtime_counts_frames_and_acks_and_tells_control_apart():
    simulation = link(-64)
    broadcast(simulation, "A", size=34)
    stream(simulation, 1, 0, size=34)
    use, frame, ack = simulation.record().air, 992e-6, 304e-6
    assert use.frames == 3
    assert (use.airtime, use.control_airtime) == pytest.approx((2 * frame + ack, frame))


def test_a_frame_whose_acks_are_lost_is_repeated_but_arrives_once():
    simulation = air([{"between": "A-B", "one_way": True}], G)
    (arrivals,) = stream(simulation, 1, 0)
    assert (len(arrivals), simulation.record().air.frames, +simulation.drops) == (1, 8, {})


def test_the_host_gets_no_tx_status_or_signal_and_overhears_nothing():
    simulation = Simulation(make_scenario(duration=9, links=["A-B"], radio=G))
    radios = told(simulation, "A", events.Radio)
    simulation.run_until(0)
    assert [radio for _, radio in radios] == [events.Radio(False, False, echoes=True, copies=True)]
    broadcast(simulation, "B")
    simulation.apply("cut", link="A-B")
    simulation["A"].kernel.routes[simulation["B"].address] = simulation["B"].address
    assert stream(simulation, 1, 0) == [[]] and simulation.drops["retries"] == 1
    core = simulation["A"].core
    assert ([each.signal for each in core.heard], core.failures) == ([None], [])


def test_the_queue_is_bounded_in_length_and_in_time_and_an_echo_passes_it():
    simulation = link(-93)
    packets = [simulation.send_packet("A", "B", FULL) for _ in range(MAX_QUEUE + 7)]
    simulation.run_until(0.01)
    assert simulation.drops["queue"] == 7
    echo(simulation, 60)
    simulation.run_until(2)
    times = [arrival.time for arrivals in packets for arrival in arrivals]
    assert max(times) == pytest.approx(LIFETIME, abs=0.02)
    assert len(times) + simulation.drops.total() == len(packets)
    assert fmean(simulation["A"].core.round_trips) < 0.05


def test_a_node_that_loses_power_sends_no_more_and_acknowledges_nothing():
    simulation = link(-64)
    packets = [simulation.send_packet("B", "A", FULL) for _ in range(9)]
    simulation.run_until(0.005)
    packets.append(simulation.send_packet("B", "A", FULL))
    simulation.apply("power-off", node="B")
    assert stream(simulation, 1, 0) == [[]] and not any(packets[1:])
    assert (simulation.drops["node_down"], simulation.drops["retries"]) == (10, 1)


def test_links_follow_events_and_motion():
    nodes = {"A": {"position": [0, 0]}, "B": {"position": [90, 0]}}
    simulation = air([], G | {"range": 100}, nodes=nodes)
    heard = simulation["B"].core.heard
    for count, do, keys in [
        (0, "cut", {"link": "A-B"}),
        (10, "restore", {"link": "A-B"}),
        (5, "move", {"node": "B", "to": [200, 0], "speed": 22}),
    ]:
        heard.clear()
        simulation.apply(do, **keys)
        broadcast(simulation, "A", times=10)
        assert len(heard) == count
    with pytest.raises(ValueError, match="only a listed link"):
        simulation.set_signal("A-B", -80)


def test_a_listed_links_signal_can_be_changed_one_way_at_once():
    simulation = link(-64)
    broadcast_once(simulation, "A")
    simulation.run_until(0.03)
    simulation.set_signal("A-B", -99, one_way=True)
    broadcast(simulation, "A")
    broadcast(simulation, "B", times=2)
    assert [len(simulation[name].core.heard) for name in "AB"] == [2, 1]
