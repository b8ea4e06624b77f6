"""Multicast across a mesh, in virtual time."""

from collections import Counter, defaultdict

import pytest

from manetd.lab.sim.sim_addresses import fit_adapters
from manetd.protocol.base.actions import Deliver
from manetd.protocol.base.events import CarryGroups, GroupPacket
from manetd.wire.address import Prefix, parse_address
from manetd.wire.service_messages import Multicast
from tests.protocol.support import A, Bench, S, finish, flow, grid, mesh, on_air

GROUPS = [Prefix.parse("239.255.0.0/16")]


def packet(number=0, group="239.255.0.1", size=100, protocol=17):
    """With a TTL of 1."""
    header = b"\x45\0" + size.to_bytes(2) + bytes(4) + bytes([1, protocol, 0, 0]) + bytes(4)
    return header + parse_address(group).to_bytes(4) + number.to_bytes(size - 20)


class Members:
    def __init__(self, sim, without=()):
        self.sim, self.got, self.sent = sim, defaultdict(Counter), 0
        for name, host in sim.hosts.items():
            host.groups = [] if name in without else GROUPS
        sim.after_event.append(self._note)

    def _note(self, host, _, actions):
        self.got[host.name].update(each.data for each in actions if isinstance(each, Deliver))

    def send(self, source, seconds, rate=50, size=100):
        sim, start = self.sim, self.sim.now
        for number in range(round(seconds * rate)):
            self.sent += 1
            event = GroupPacket(packet(self.sent, size=size))
            sim.clock.at(start + number / rate, sim[source].tell, event)

    def shares(self, but):
        """Of the packets that each node got. None may have got one twice."""
        assert all(count == 1 for got in self.got.values() for count in got.values())
        return {name: len(self.got[name]) / self.sent for name in self.sim.hosts if name not in but}

    def senders(self, **when):
        return Counter(message.sender for message in on_air(self.sim, "multicast", **when))


@pytest.mark.parametrize("source", ["r0c0", "r2c2"])
def test_a_grid_gets_each_packet_once_from_well_under_the_frames_of_a_flood(source):
    members = Members(sim := mesh(*grid(5, diagonals=True)))
    sim.run_until(4)
    members.send(source, 2)
    sim.run_until(7)
    assert set(members.shares(but=[source]).values()) == {1} and not members.got[source]
    assert members.senders().total() <= 0.45 * 25 * members.sent


def test_a_low_battery_relays_only_where_no_other_can():
    members = Members(sim := mesh("S-A-D", "S-B-D", "A-B", "D-L-E"))
    sim.run_until(4)
    members.send("S", 1)
    sim.run_until(6)
    (relay,) = members.senders().keys() & {"A", "B"}
    for name in (relay, "L"):
        sim.apply("battery", node=name, level=8)
    sim.run_until(11)
    members.send("S", 1)
    sim.run_until(13)
    assert members.senders(after=11).keys() == {"S", "A", "B", "D", "L"} - {relay}
    assert set(members.shares(but="S").values()) == {1}


@pytest.mark.parametrize("victim", ["r1c1", "r2c2", "r3c3"])
def test_a_relay_that_dies_costs_the_others_no_packet(victim):
    members = Members(sim := mesh(*grid(5, diagonals=True)))
    sim.run_until(4)
    members.send("r0c0", 8)
    sim.run_until(5.015)
    assert victim in members.senders()
    sim.apply("power-off", node=victim)
    sim.run_until(13)
    assert set(members.shares(but=["r0c0", victim]).values()) == {1}
    assert members.senders(after=11).total() <= 0.6 * 24 * 50


def test_it_crosses_a_cable_and_comes_once_over_two_links():
    sim = mesh("A-B", "C-D-E", interfaces={"eth0": {"links": ["B-C", "D-E"]}})
    fit_adapters(sim)
    members = Members(sim)
    sim.run_until(4)
    members.send("A", 1)
    sim.run_until(6)
    assert set(members.shares(but="A").values()) == {1}


def test_a_node_that_was_not_asked_to_takes_no_part_and_is_not_counted_on():
    members = Members(sim := mesh("S-N-D", "S-X-D", "N-X"), without="X")
    sim.run_until(4)
    members.send("S", 1)
    sim.run_until(6)
    assert members.shares(but="S") == {"N": 1, "D": 1, "X": 0}
    assert "X" not in members.senders()


def test_a_torrent_is_held_to_the_rate_and_leaves_room_for_other_senders_and_for_routing():
    air = {"radio": {"model": "80211g"}, "overhear": "off", "duration": 12}
    members = Members(sim := mesh("A-B-C-D", flows=[flow("A", "D", 20, start=6)], **air))
    sim.run_until(4)
    members.send("A", 7, rate=500, size=1400)
    first_of_the_other = members.sent + 1
    members.send("D", 7, rate=2)
    report = finish(sim)
    frames = on_air(sim, "multicast", sender="B", after=6, before=11)
    assert 100_000 < 8 * sum(frame.size for frame in frames) / 5 < 200_000
    assert sim["A"].core.counters["dropped.multicast_rate"] > 3000
    assert sum(packet(first_of_the_other + n) in members.got["B"] for n in range(14)) >= 10
    assert report.flows[0].delivery > 0.98 and not sim.reports("neighbor_down")


def test_small_packets_are_bounded_by_their_number():
    members = Members(sim := mesh("A-B", protocol={"multicast_rate": 100_000}))
    sim.run_until(2)
    members.send("A", 4, rate=1000)
    sim.run_until(7)
    assert 0.75 * 200 * 4 <= len(members.got["B"]) <= 0.75 * 200 * 5


def test_other_groups_are_relayed_but_not_delivered_and_bad_packets_are_neither():
    bench = Bench("auto")
    bench.tell(CarryGroups(GROUPS))
    bench.meet(A)
    bad = [packet(group="10.0.0.1"), packet()[:50], b"", packet(protocol=2), b"\x65" + packet()[1:]]
    for number, data in enumerate([*bad, packet(group="239.1.1.1"), packet(7)]):
        for _ in range(2):
            bench.hear(A, Multicast(S, number, 1, data), broadcast=True)
    assert [each.data for each in bench.of(Deliver)] == [packet(7)]
    assert bench.dropped("malformed") == 2 * len(bad)
    bench.tell(GroupPacket(packet(group="239.1.1.1")))
    assert not bench.sends("multicast") and bench.dropped("foreign_address") == 1
