"""Many nodes apply the rule for choosing a BSSID, each by what it hears, in virtual time."""

import heapq
import random
from dataclasses import dataclass, field
from itertools import combinations, pairwise

import pytest

from manetd.daemon.radio.bssid_choice import MAX_RIVALS, BssidChoice
from manetd.daemon.radio.split_watch import CALM_LOOK, IDLE_SCAN, QUICK_LOOK

LOW, DERIVED, MIDDLE, HIGH = (bytes([2, n, 0, 0, 0, 1]) for n in (0x10, 0x50, 0x90, 0xF0))
BOTH_ORDERS = [(LOW, HIGH), (HIGH, LOW), (DERIVED, LOW), (DERIVED, HIGH), (LOW, DERIVED)]
HOUR = 3600


@dataclass(eq=False)
class Node:
    """A `pi` hears beacons only in a scan, and lands in any BSSID that it hears when it joins."""

    bssid: bytes
    kind: str = "usb"
    choice: BssidChoice = field(default_factory=lambda: BssidChoice(DERIVED))
    scanned: float = 0.0
    moves: list = field(default_factory=list)


def fixed(bssid):
    return Node(bssid, "fixed")


class Air:
    def __init__(self, *nodes, seed=0):
        """At first they are in a line, each in range of the next."""
        self.nodes, self.now, self.random = nodes, 0.0, random.Random(seed)
        self.links = list(pairwise(nodes))
        self._looks = [(self.random.uniform(0, CALM_LOOK), n) for n in range(len(nodes))]
        heapq.heapify(self._looks)

    def run(self, seconds):
        """Returns the BSSIDs in use at the end."""
        until = self.now + seconds
        while self._looks[0][0] <= until:
            self.now, n = heapq.heappop(self._looks)
            node = self.nodes[n]
            self._look(node)
            pause = QUICK_LOOK if node.choice.undecided else CALM_LOOK
            heapq.heappush(self._looks, (self.now + pause + self.random.uniform(0, 0.4), n))
        self.now = until
        return {node.bssid for node in self.nodes}

    def _look(self, node):
        heard = [b.bssid for link in self.links for a, b in (link, link[::-1]) if a is node]
        scan = node.choice.undecided or self.now >= node.scanned + IDLE_SCAN
        node.scanned = self.now if scan else node.scanned
        beacons = dict.fromkeys(heard if scan or node.kind != "pi" else (), self.now)
        node.choice.hear(node.bssid, beacons, self.now, scanned=scan)
        if node.kind != "fixed" and (bssid := node.choice.choose()):
            node.bssid = self.random.choice(heard) if node.kind == "pi" else bssid
            node.moves.append(self.now)


@pytest.mark.parametrize(("ours", "theirs"), BOTH_ORDERS)
@pytest.mark.parametrize("kind", ["usb", "pi"])
def test_a_node_joins_one_that_cannot_move_within_30_s(ours, theirs, kind):
    for seed in range(20):
        air = Air(node := Node(ours, kind), fixed(theirs), seed=seed)
        assert air.run(30) == air.run(300) == {theirs}
        assert len(node.moves) == 1


@pytest.mark.parametrize("bssids", BOTH_ORDERS)
@pytest.mark.parametrize("kinds", [("usb", "usb"), ("usb", "pi"), ("pi", "pi")])
def test_of_two_that_can_move_only_one_does(bssids, kinds):
    for seed in range(20):
        air = Air(*map(Node, bssids, kinds), seed=seed)
        assert air.run(20) == air.run(100) == {max(set(bssids) - {DERIVED})}
        assert sum(len(node.moves) for node in air.nodes) == 1


@pytest.mark.parametrize(("ours", "theirs"), BOTH_ORDERS)
def test_a_long_line_follows_its_far_end_with_one_move_each(ours, theirs):
    air = Air(fixed(theirs), *(line := [Node(ours) for _ in range(8)]))
    assert air.run(8 * 25) == air.run(HOUR) == {theirs}
    assert [len(node.moves) for node in line] == [1] * 8


@pytest.mark.parametrize("seed", range(40))
def test_any_mesh_with_at_most_one_immovable_bssid_becomes_one(seed):
    chance = random.Random(seed)
    bssids = [LOW, DERIVED, MIDDLE, HIGH]
    nodes = [Node(chance.choice(bssids)) for _ in range(8)]
    nodes += [fixed(bssids[seed % 4]) for _ in range(seed % 3)]
    chance.shuffle(nodes)
    air = Air(*nodes, seed=seed)
    air.links += chance.sample(list(combinations(nodes, 2)), 4)
    assert len(air.run(400)) == 1
    moves = [len(node.moves) for node in nodes]
    air.run(400)
    assert [len(node.moves) for node in nodes] == moves


@pytest.mark.parametrize("seed", range(10))
def test_two_groups_of_pis_become_one_by_joining_again(seed):
    air = Air(*(Node(bssid, "pi") for bssid in (LOW, LOW, LOW, HIGH, HIGH, HIGH)), seed=seed)
    air.links = list(combinations(air.nodes, 2))
    assert len(air.run(HOUR / 2)) == 1


@pytest.mark.parametrize("start", [LOW, DERIVED, HIGH])
def test_between_two_that_cannot_move_nodes_settle_in_the_better_and_seldom_look_back(start):
    air = Air(fixed(HIGH), *(between := [Node(start) for _ in range(3)]), fixed(DERIVED))
    air.run(600)
    assert {node.bssid for node in between} == {HIGH}
    assert all(len(node.moves) <= 3 for node in between)
    air.run(8 * HOUR)
    assert all(len(node.moves) <= 3 + 2 * 5 for node in between)


def test_a_node_that_is_left_alone_does_not_hold_out():
    air = Air(fixed(HIGH), node := Node(HIGH), fixed(LOW))
    air.run(200)
    assert (node.bssid, len(node.moves)) == (HIGH, 2)
    del air.links[0]
    air.run(90)
    assert node.bssid == LOW


def test_a_latecomer_from_the_abandoned_bssid_does_not_draw_the_others_back():
    air = Air(fixed(LOW), early := Node(HIGH), late := Node(HIGH))
    meeting = air.links.pop()
    air.run(100)
    air.links.append(meeting)
    assert air.run(30) == {LOW}
    assert len(early.moves) == len(late.moves) == 1


def looks(beacons_at, seconds):
    """A node in `LOW` looks every 2 s. Returns its choice, and when it chose to move."""
    choice, moves = BssidChoice(DERIVED), []
    for now in range(0, seconds, 2):
        choice.hear(LOW, beacons_at(now), now, scanned=True)
        moves += [now] if choice.choose() else []
    return choice, moves


def test_one_beacon_is_no_split_however_long_the_kernel_lists_it():
    choice, moves = looks(lambda now: {HIGH: 3.9} if now >= 4 else {}, 30)
    assert (moves, choice.rivals, choice.undecided) == ([], [], False)


def test_visitors_that_come_one_after_another_are_not_taken_for_one_that_stays():
    assert looks(lambda now: {DERIVED: now} if now % 20 < 8 else {}, 600)[1] == []


def test_time_for_which_the_interface_was_down_does_not_count():
    choice = BssidChoice(DERIVED)
    for now in (0, 2, 4, 100, 102, 104):
        choice.hear(LOW, {DERIVED: now}, now, scanned=True)
        assert choice.choose() is None


def test_a_stream_of_forged_beacons_fills_no_table_and_moves_a_node_ever_less_often():
    def forged(now):
        return {bytes([0xFE, now // 20 % 256, 0, 0, 0, n]): now for n in range(50)}

    choice, moves = looks(forged, HOUR)
    assert 0 < len(choice.rivals) <= MAX_RIVALS
    assert 0 < len(moves) <= 15 and moves[-1] - moves[-2] >= 600
