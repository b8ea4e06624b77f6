"""A node's further addresses in the mesh's prefix, in virtual time."""

from random import Random

import pytest

from manetd.lab.sim.sim_addresses import fit_adapters, make_twin, set_aliases
from manetd.lab.sim.sim_frames import DataPacket
from manetd.protocol.base.schemes import SCHEMES
from tests.protocol import chaos
from tests.protocol.support import SETTLED, mesh, outcomes


def with_alias(*links, **keys):
    sim = mesh(*links, duration=90, **keys)
    fit_adapters(sim)
    alias = sim.scenario.prefix.network + 200
    set_aliases(sim["D"], alias)
    sim.run_until(SETTLED)
    return sim, alias


def stream(sim, sender, destination, count=1, source=None):
    """Fifty packets a second from now on. The list fills with those that arrive."""
    host, arrivals = sim[sender], []

    def send(number):
        serial = round(sim.now * 1000) + 1
        packet = DataPacket(source or host.address, destination, 92, 64, number, arrivals, serial)
        if host.core:
            host.kernel.originate(packet)

    for number in range(count):
        sim.clock.at(sim.now + number / 50, send, number)
    return arrivals


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("others", [None, "aodv"])
def test_an_alias_is_reached_from_near_and_far_and_is_a_source(scheme, others):
    nodes = {name: {"scheme": others} for name in "ABC" if others}
    sim, alias = with_alias("A-B-C-D", scheme=scheme, nodes=nodes)
    outward = stream(sim, "D", sim["A"].address, source=alias)
    inward = [stream(sim, name, alias) for name in "AC"]
    sim.run_until(SETTLED + 3)
    assert [[each.hops for each in got] for got in (outward, *inward)] == [[3], [3], [1]]


@pytest.mark.parametrize("fault", ["B-C", "C-D", "battery"])
def test_a_route_to_an_alias_is_mended_without_loss(fault):
    sim, alias = with_alias("A-B-C-D", "B-K-D", "C-K", late="K")
    sim.apply("cut", link="B-K")
    arrivals = stream(sim, "A", alias, 900)
    sim.run_until(SETTLED + 1)
    sim.apply("restore", link="B-K")
    sim.run_until(SETTLED + 14)
    if fault == "battery":
        sim.apply("battery", node="C", level=5)
    else:
        sim.apply("cut", link=fault)
    sim.run_until(SETTLED + 20)
    assert outcomes(sim, "handover" if fault == "battery" else "repair")
    assert sorted(each.number for each in arrivals) == list(range(900))


def test_an_alias_moves_to_another_node_and_goes():
    sim, alias = with_alias("E-A-B-C-D")
    arrivals = stream(sim, "A", alias, 400)
    sim.run_until(SETTLED + 2)
    set_aliases(sim["D"])
    set_aliases(sim["E"], alias)
    sim.run_until(SETTLED + 6)
    assert (arrivals[0].hops, arrivals[-1].hops) == (3, 1) and len(arrivals) > 290
    set_aliases(sim["E"])
    sim.run_until(SETTLED + 30)
    assert not any(alias in host.kernel.routes for host in sim.hosts.values())
    assert not sim.reports("address_conflict")


def test_the_alias_of_a_node_that_cannot_relay_is_reached():
    sim, alias = with_alias("A-B-D-E")
    sim["D"].block_forwarding()
    stream(sim, "A", sim["E"].address, 200)
    sim.run_until(SETTLED + 5)
    assert sim["D"].core.blocked
    arrivals = stream(sim, "A", alias)
    sim.run_until(SETTLED + 7)
    assert arrivals


@pytest.mark.parametrize("clash", ["address", "alias"])
def test_an_alias_that_another_node_has_is_a_conflict(clash):
    sim, alias = with_alias("A-B-D")
    if clash == "address":
        set_aliases(sim["D"], sim["B"].address)
    else:
        set_aliases(sim["A"], alias)
        stream(sim, "B", alias)
    sim.run_until(SETTLED + 10)
    owners = {each.node for each in sim.reports("address_conflict") if each.fields["own"]}
    assert owners == ({"B", "D"} if clash == "address" else {"A", "D"})


def stir_addresses(seed):
    """As the no-loop test, while an alias wanders and one node has another's address."""
    run, rng = chaos.Chaos(seed), Random(seed)
    sim, alias = run.sim, run.sim.scenario.prefix.network + 200
    fit_adapters(sim)
    if seed % 2:
        make_twin(*(sim[name] for name in rng.sample(run.names, 2)))
    for second in range(int(chaos.FAULTS_END)):
        host = sim[rng.choice(run.names)]
        sim.clock.at(second + rng.random(), set_aliases, host, *[alias] * rng.randrange(2))
        sim.clock.at(second, stream, sim, rng.choice(run.names), alias, 20)
    run.stir()
    return sim


@pytest.mark.parametrize("seed", range(8))
def test_wandering_aliases_and_twins_make_no_loop(seed):
    assert stir_addresses(seed).reports("aliases")
