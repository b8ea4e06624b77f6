"""When empty batteries first split the mesh, replayed from links and power.

The mesh is split when two nodes that are up have no path of two-way links between them, but would
have one through the *dead*: the nodes that are down only because their battery ran out.

Moving nodes change links far too often to search the whole mesh each time. But if the mesh was not
split before a link changed, a search around that link's ends shows whether it is now. The whole
mesh is searched only to confirm that, and when a node goes down or comes up.
"""

from collections import defaultdict
from collections.abc import Iterator
from itertools import groupby
from operator import attrgetter
from typing import NamedTuple

from manetd.lab.record import PowerChange, Record
from manetd.lab.scenario import Scenario
from manetd.lab.topology import LinkChange

_SWITCHES_ON = {"start": True, "restart": True, "stop": False, "power-off": False}


class _Switch(NamedTuple):
    """What the script asks of a node. A dead node ignores it, so the record does not show it."""

    time: float
    node: str
    on: bool


def first_partition(record: Record, links: list[LinkChange]) -> float | None:
    if not any(change.cause == "battery" for change in record.power):
        return None
    mesh = _Mesh(record.scenario)
    changes: list[LinkChange | PowerChange | _Switch] = [*links, *record.power]
    changes += _switches(record.scenario)
    changes.sort(key=attrgetter("time"))
    # A real medium is set up step by step before time 0, and only the outcome counts.
    for time, batch in groupby(changes, lambda change: max(change.time, 0.0)):
        suspect = False
        for change in batch:
            if not isinstance(change, LinkChange):
                mesh.change_power(change)
                suspect = True
            elif mesh.change_link(change) and mesh.dead and not suspect:
                suspect = mesh.split_by(change)
        if suspect and mesh.is_split():
            return time
    return None


def _switches(scenario: Scenario) -> list[_Switch]:
    late = [_Switch(0.0, name, False) for name, setup in scenario.setups.items() if setup.start]
    events = (event for event in scenario.script if event.do in _SWITCHES_ON)
    return late + [_Switch(event.at, event.node, _SWITCHES_ON[event.do]) for event in events]


class _Mesh:
    def __init__(self, scenario: Scenario) -> None:
        self.up = set(scenario.names)
        self.dead: set[str] = set()
        self._up_or_dead = set(self.up)
        self._ran_out: set[str] = set()
        """And not started since."""
        self._switched_off: set[str] = set()
        self._heard: set[tuple[str, str]] = set()
        self._neighbors: defaultdict[str, set[str]] = defaultdict(set)
        """Over two-way links, with power or without."""

    def change_power(self, change: PowerChange | _Switch) -> None:
        node = change.node
        if isinstance(change, _Switch):
            _include(self._switched_off, node, not change.on)
        else:
            _include(self.up, node, change.cause == "start")
            _include(self._ran_out, node, change.cause == "battery")
        _include(self.dead, node, node in self._ran_out and node not in self._switched_off)
        _include(self._up_or_dead, node, node in self.up or node in self.dead)

    def change_link(self, change: LinkChange) -> bool:
        """Returns whether that made or broke a two-way link."""
        _, one, other, channel = change
        if channel:
            self._heard.add((one, other))
        else:
            self._heard.discard((one, other))
        two_way = channel is not None and (other, one) in self._heard
        if two_way == (other in self._neighbors[one]):
            return False
        _include(self._neighbors[one], other, two_way)
        _include(self._neighbors[other], one, two_way)
        return True

    def split_by(self, change: LinkChange) -> bool:
        """Whether a two-way link just made or broken has split a mesh that was not split."""
        _, one, other, channel = change
        ends = {one, other}
        if channel is None:
            return (
                ends <= self.up
                and not self._joined(one, other, self.up)
                and self._joined(one, other, self._up_or_dead)
            )
        if ends <= self.up or not ends <= self._up_or_dead:
            return False
        # On each side of the new link, all that are up were joined, so any one stands for them.
        first, second = self._nearest_up(one, other), self._nearest_up(other, one)
        return first is not None and second is not None and not self._joined(first, second, self.up)

    def is_split(self) -> bool:
        return bool(self.dead) and self._count_parts(self.up) > self._count_parts(self._up_or_dead)

    def _count_parts(self, through: set[str]) -> int:
        """How many groups the nodes that are up fall into, if paths may lead `through` these."""
        left, parts = set(self.up), 0
        while left:
            left.difference_update(*self._rings(left.pop(), through))
            parts += 1
        return parts

    def _joined(self, one: str, other: str, through: set[str]) -> bool:
        """Searches from both ends in turn, so that a node cut off costs no search of the rest."""
        near: set[str] = set()
        far: set[str] = set()
        searches = self._rings(one, through), self._rings(other, through)
        for near_ring, far_ring in zip(*searches, strict=False):
            near |= near_ring
            far |= far_ring
            if not (near.isdisjoint(far_ring) and far.isdisjoint(near_ring)):
                return True
        return False

    def _nearest_up(self, start: str, avoided: str) -> str | None:
        """A node that is up, and that `start` reached before it had its link to `avoided`."""
        self._neighbors[start].remove(avoided)
        rings = self._rings(start, self._up_or_dead)
        found = next((node for ring in rings for node in ring if node in self.up), None)
        self._neighbors[start].add(avoided)
        return found

    def _rings(self, start: str, through: set[str]) -> Iterator[set[str]]:
        """A breadth-first search: the nodes at 0 hops from `start`, then at 1, and so on."""
        ring, seen = {start}, {start}
        while ring:
            yield ring
            ring = {each for node in ring for each in self._neighbors[node] & through} - seen
            seen |= ring


def _include(members: set[str], node: str, included: bool) -> None:
    if included:
        members.add(node)
    else:
        members.discard(node)
