"""Nodes that choose their own addresses, in virtual time."""

from random import Random

import pytest

from manetd.lab.sim.sim_addresses import fit_adapters, make_twin
from manetd.protocol.base.actions import GiveUpAddress
from tests.protocol.support import grid, mesh, on_air, ping

CONTENDED = {"radio": {"model": "80211g", "fading": 3}, "overhear": "off"}
RESTART = 0.7
"""Seconds that a daemon takes to leave one address and start with another."""


class Fleet:
    """Does for each node what its daemon would. `fixed` ones never move."""

    def __init__(self, *links, fixed=(), twins=(), room=60_000, **keys):
        self.sim = sim = mesh(*links, **keys)
        sim.on_loop = lambda _: None  # The simulator's check takes one address for one node.
        fit_adapters(sim)
        self.moves, self._rng, self._room = [], Random(keys.get("seed", 1)), room
        for name, host in sim.hosts.items():
            host.movable = host.tentative = name not in fixed
            if room < 1000:
                host.address = self._draw(())
        for name, of in twins:
            make_twin(sim[name], sim[of])
        sim.after_event.append(self._note)

    def _draw(self, taken):
        first = self.sim.scenario.prefix.network + 1000
        return self._rng.choice([a for a in range(first, first + self._room) if a not in taken])

    def _note(self, host, _, actions):
        for action in actions:
            if isinstance(action, GiveUpAddress):
                self.moves.append((host.name, self.sim.now))
                self.sim.clock.at(self.sim.now, host.stop)
                self.sim.clock.at(self.sim.now + RESTART, self._restart, host, action.taken)

    def _restart(self, host, taken):
        host.power_off("stop")
        host.address = self._draw({*taken, host.address})
        host.start(keep_state=False)

    @property
    def settled(self):
        hosts = self.sim.hosts.values()
        return all(h.core and h.core.ready for h in hosts) and len(
            {h.address for h in hosts}
        ) == len(hosts)

    @property
    def movers(self):
        return [name for name, _ in self.moves]


@pytest.mark.parametrize("air", [{}, CONTENDED], ids=["ideal", "contended"])
@pytest.mark.parametrize("seed", range(3))
def test_nodes_that_start_at_once_in_a_small_prefix_soon_differ(air, seed):
    fleet = Fleet(*grid(6, diagonals=True), room=126, seed=seed, **air)
    assert len({host.address for host in fleet.sim.hosts.values()}) < 36
    fleet.sim.run_until(10)
    assert fleet.settled


def test_a_newcomer_gives_way_before_it_says_hello_whoever_has_the_lower_link_address():
    fleet = Fleet("N-A-B-C-O", twins=[("N", "O")], nodes={"N": {"start": 6}})
    fleet.sim.run_until(10)
    ((mover, when),) = fleet.moves
    assert mover == "N" and not on_air(fleet.sim, "hello", sender="N", before=when + RESTART)
    assert fleet.settled and not fleet.sim.reports("address_conflict")


def test_its_neighbours_speak_for_an_owner_that_knows_no_claims():
    nodes = {"N": {"start": 6}, "O": {"scheme": "aodv"}}
    fleet = Fleet("N-A-B-O", twins=[("N", "O")], fixed="O", nodes=nodes)
    fleet.sim.run_until(7)
    assert fleet.movers == ["N"]


@pytest.mark.parametrize("air", [{}, CONTENDED], ids=["ideal", "contended"])
@pytest.mark.parametrize(
    ("fixed", "mover"),
    [("", "H"), ("A", "H"), ("H", "A"), ("ABCD", "H"), ("EFGH", "A"), ("BCDEFGH", "A")],
)
def test_when_two_idle_meshes_meet_one_twin_moves_and_never_a_fixed_one(air, fixed, mover):
    fleet = Fleet("A-B-C-D-E-F-G-H", twins=[("H", "A")], fixed=fixed, **air)
    sim = fleet.sim
    sim.apply("cut", link="D-E")
    sim.run_until(20)
    sim.apply("restore", link="D-E")
    sim.run_until(30)
    assert fleet.movers == [mover] and fleet.settled
    sim.by_address = {host.address: host for host in sim.hosts.values()}
    answered = ping(sim, "A", "H")
    sim.run_until(40)
    assert answered and fleet.movers == [mover]


def test_a_plain_aodv_twin_in_the_other_mesh_is_found_too():
    fleet = Fleet("A-B-C-D-P", twins=[("P", "A")], fixed="P", nodes={"P": {"scheme": "aodv"}})
    fleet.sim.apply("cut", link="B-C")
    fleet.sim.run_until(20)
    fleet.sim.apply("restore", link="B-C")
    fleet.sim.run_until(30)
    assert fleet.movers == ["A"]


@pytest.mark.parametrize("seed", range(6))
def test_an_address_taken_while_its_owner_was_away_is_found_on_its_return(seed):
    """Whichever side has the root of the tree."""
    fleet = Fleet("N-A-B-C-D-O", twins=[("N", "O")], nodes={"N": {"start": 20}}, seed=seed)
    fleet.sim.run_until(10)
    fleet.sim.apply("cut", link="B-C")
    fleet.sim.run_until(40)
    assert not fleet.moves
    fleet.sim.apply("restore", link="B-C")
    fleet.sim.run_until(50)
    assert fleet.movers == ["O"] and fleet.settled


def test_two_fixed_twins_stay_and_set_off_no_endless_audits():
    fleet = Fleet("A-B-C-D-E", twins=[("E", "A")], fixed="AE")
    fleet.sim.run_until(40)
    assert not fleet.moves and fleet.sim.reports("address_conflict", "A")
    assert not on_air(fleet.sim, "registration", after=10)


def test_a_settled_mesh_sends_only_hellos_and_a_fixed_one_has_no_era():
    fleet = Fleet(*grid(4), interfaces={"eth0": {"links": ["r0c0-r0c1", "r1c1-r3c3"]}})
    fleet.sim.run_until(40)
    kinds = {each.kind for each in fleet.sim.log.control if each.time > 8}
    assert kinds == {"hello"} and not fleet.moves and not fleet.sim.reports("address_conflict")
    fixed = Fleet("A-B", fixed="AB").sim
    fixed.run_until(5)
    assert fixed["A"].core.owners.era is None


def test_the_tree_is_renewed_even_from_the_highest_era():
    fleet = Fleet("N-A-B-C-D-O", twins=[("N", "O")], nodes={"N": {"start": 20}})
    sim = fleet.sim
    sim.run_until(10)
    for name in "ABCDO":
        sim[name].core.owners.era = 2**64 - 1
    sim.apply("cut", link="B-C")
    sim.run_until(40)
    sim.apply("restore", link="B-C")
    sim.run_until(50)
    assert fleet.movers == ["O"] and fleet.settled
    (era,) = {host.core.owners.era for host in sim.hosts.values()}
    assert era < 2**40
