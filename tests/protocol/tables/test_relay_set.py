from itertools import combinations
from random import Random

import pytest

from manetd.protocol.base.events import BatteryReading
from manetd.protocol.tables.battery_state import Energy
from manetd.protocol.tables.relay_set import RelaySet
from manetd.wire.address import Prefix
from manetd.wire.service_messages import Relaying
from tests.protocol import chaos
from tests.protocol.alone import Alone
from tests.protocol.support import ME, A, B, C


def relay_set(me, hears, priorities, percent=100):
    """`hears` gives every node's neighbours."""
    node = Alone()
    node.address = me
    energy = Energy(node)
    energy.on_reading(BatteryReading(percent))
    for address in hears[me]:
        neighbor = node.meet(address)
        neighbor.hears = frozenset(hears[address])
        neighbor.relaying = Relaying(priorities.get(address, 0), True)
    relays = RelaySet(node, node.neighbors, energy)
    relays.groups = [Prefix.parse("239.0.0.0/8")]
    return relays, relays.advertise()


@pytest.mark.parametrize("seed", range(30))
def test_the_relays_of_any_mesh_are_connected_and_reach_every_node(seed):
    rng, nodes = Random(seed), list(range(ME, ME + 14))
    links = chaos.random_links(rng, nodes)
    hears = {n: {a + b - n for a, b in links if n in (a, b)} for n in nodes}
    charge = {n: rng.choice([5, 15, 40, 100]) for n in nodes}
    ranks = {n: relay_set(n, hears, {}, charge[n])[1].priority for n in nodes}
    silent = {n for n in nodes if not relay_set(n, hears, ranks, charge[n])[1].relays}
    assert silent and all(chaos.reachable(links, n, silent) == set(nodes) for n in nodes)


def test_a_node_is_needed_once_the_relay_that_outranks_it_is_left_out():
    hears = {ME: {A, B, C}, A: {ME, B, C}, B: {ME, A}, C: {ME, A}}
    relays, advert = relay_set(ME, hears, {A: 255})
    assert not advert.relays and relays.is_needed(without=frozenset([A]))


def test_the_battery_outranks_any_number_of_neighbours():
    crowd = range(ME, ME + 80)
    hears = {n: set(crowd) - {n} for n in crowd}
    fuller = [relay_set(ME, {ME: set()}, {}, percent)[1].priority for percent in (15, 40, 90)]
    emptier = [relay_set(ME, hears, {}, percent)[1].priority for percent in (5, 15, 40)]
    assert all(low < high for low, high in zip(emptier, fuller, strict=True))
    assert all(a < b for a, b in combinations(fuller, 2))
