"""Networks behind gateways, in virtual time."""

import pytest

from manetd.lab.sim.sim_frames import DataPacket
from manetd.protocol.base.actions import SetNetworks
from manetd.protocol.base.events import Announce
from manetd.protocol.tables.network_table import LIFETIME
from manetd.wire.address import Prefix
from manetd.wire.messages import MAX_NETWORKS, Announcement, Hello, Presence
from manetd.wire.network_names import name_of, network_named, parse_network
from tests.protocol import chaos
from tests.protocol.support import A, Bench, mesh, on_air

LAN = name_of(Prefix.parse("192.168.1.0/24"))


@pytest.mark.parametrize("text", ["0.0.0.0/0", "128.0.0.0/1", "10.0.0.0/8", "192.168.1.4/31"])
def test_a_network_is_known_by_its_name(text):
    assert str(network_named(name_of(parse_network(text)))) == text


def stream(sim, source, seconds, rate=50):
    """Packets to the network from now on. The list fills with what reaches any gateway."""
    host, arrivals = sim[source], []

    def send(number):
        if host.core:
            host.kernel.originate(DataPacket(host.address, LAN, 92, 64, number, arrivals))

    for number in range(round(seconds * rate)):
        sim.clock.at(sim.now + number / rate, send, number)
    return arrivals


def with_gateways(*links, gateways="G H", **keys):
    sim = mesh(*links, duration=400, **keys)
    sim.run_until(0.5)
    for name in gateways.split():
        sim[name].tell(Announce([LAN]))
    sim.run_until(2)
    return sim


def way(sim, source):
    names = [source]
    while hop := sim[names[-1]].kernel.routes.get(LAN):
        names.append(sim.name(hop))
    return "-".join(names)


def test_the_nearest_gateway_is_taken_and_nothing_is_lost():
    sim = with_gateways("G-1-2-3-S-4-5-H")
    arrivals = stream(sim, "S", 10)
    sim.run_until(12.1)
    assert (way(sim, "S"), len(arrivals)) == ("S-4-5-H", 500)
    assert not on_air(sim, "request", after=3)


@pytest.mark.parametrize("scheme", ["auto", "qlr", "lsnec", "drsr", "abr"])
@pytest.mark.parametrize("fault", ["power-off", "uplink"])
def test_traffic_fails_over_to_a_gateway_on_the_far_side(scheme, fault):
    sim = with_gateways("G-1-2-3-S-4-5-H", scheme=scheme)
    arrivals = stream(sim, "S", 10)
    sim.run_until(5)
    first = way(sim, "S")[-1]
    if fault == "uplink":
        sim[first].tell(Announce([]))
    else:
        sim.apply(fault, node=first)
    sim.run_until(12.1)
    assert {first, way(sim, "S")[-1]} == {"G", "H"} and arrivals[-1].number == 499
    assert len(arrivals) > 500 - 50 * (1 if scheme == "auto" else 5)


def test_a_low_relay_hands_over_a_flow_to_a_network_without_loss():
    sim = with_gateways("S-1-Y-G", "1-K-G", "K-Y", gateways="G", nodes={"K": {"start": 3}})
    arrivals = stream(sim, "S", 10)
    sim.run_until(5)
    sim.apply("battery", node="Y", level=5)
    sim.run_until(8)
    sim.apply("power-off", node="Y")
    sim.run_until(12.1)
    assert (way(sim, "S"), len(arrivals)) == ("S-1-K-G", 500)


def test_a_plain_aodv_node_is_kept_off_the_way():
    sim = with_gateways("S-P-G", "S-1-2-G", gateways="G", nodes={"P": {"scheme": "aodv"}})
    stream(sim, "S", 2)
    sim.run_until(4)
    assert way(sim, "S") == "S-1-2-G"


def test_a_network_is_forgotten_once_no_gateway_is_left_even_in_a_ring():
    sim = with_gateways("G-1-2-3-1", gateways="G")
    sim.run_until(2 * LIFETIME)
    assert all(LAN in sim[name].core.networks for name in "123")
    sim.apply("power-off", node="G")
    sim.run_until(3 * LIFETIME + 2)
    assert not any(LAN in sim[name].core.networks for name in "123")


def hear_of(bench, *networks):
    announced = tuple(Announcement(name_of(Prefix.parse(text)), 60) for text in networks)
    bench.hear(A, Hello(A, 1, 4, Presence(1, 0), networks=announced))
    return [str(network) for action in bench.of(SetNetworks) for network in action.others]


def test_what_cannot_lie_behind_a_gateway_is_counted_and_dropped():
    bench = Bench("auto")
    assert hear_of(bench, "10.0.7.0/24", "127.0.0.0/8", "224.0.0.0/4", "10.0.0.0/8") == [
        "10.0.0.0/8"
    ]
    assert bench.dropped("foreign_address") == 3


def test_networks_are_bounded_and_can_be_refused():
    many = [f"172.16.{number}.0/24" for number in range(100)]
    assert len(hear_of(Bench("auto"), *many)) == MAX_NETWORKS
    assert hear_of(Bench("auto", gateways=False), *many) == []


def stir_with_gateways(seed):
    """Gateways come and go under every other fault. The simulator raises on a loop."""
    trial = chaos.Chaos(seed, chaos.MIX[1 + seed % (len(chaos.MIX) - 1)])
    sim, rng = trial.sim, trial.rng
    able = [name for name in trial.names if sim[name].setup.settings.extensions]
    arrivals = [stream(sim, name, chaos.FAULTS_END, rate=5) for name in rng.sample(trial.names, 3)]
    for tick in range(1, 45):
        gateway, offered = sim[rng.choice(able[:3])], [LAN] * (rng.random() < 0.7)
        sim.clock.at(tick / 2, gateway.tell, Announce(offered))
    trial.stir()
    return sum(map(len, arrivals))


def test_no_loop_toward_a_network():
    assert sum(map(stir_with_gateways, range(24))) > 24 * 100
