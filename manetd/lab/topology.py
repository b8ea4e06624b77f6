"""Who hears whom, over time. Every medium takes its links from here, so all see the same ones.

Links are directed. One exists while its ends are joined, by the scenario's list or by being in
range, and it is not cut. Whether a node has power is the medium's business. Each further
interface has a topology of its own.

Moving nodes are not sampled. Each pair has one entry in a heap: the next moment at which it
could come into range or leave it. Far pairs are thus seldom looked at.
"""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from heapq import heappop, heappush
from itertools import combinations
from typing import NamedTuple

from manetd.lab.mobility.track import Track
from manetd.lab.scenario import Scenario, TimedEvent
from manetd.lab.scenario.network_tables import Point, directions

_NUDGE = 1e-6
"""Seconds past a crossing at which it is looked at, so that rounding cannot hide it."""


@dataclass(frozen=True, slots=True)
class Channel:
    """One direction of a link. `unicast_loss` is drawn after `loss`, for unicast frames only."""

    loss: float = 0.0
    unicast_loss: float = 0.0
    rate_kbps: float | None = None
    path_loss: float | None = None
    """In dB. Only `path_loss.PathLoss` gives it, for a medium that models the signal."""


class LinkChange(NamedTuple):
    time: float
    sender: str
    hearer: str
    channel: Channel | None
    """None when the hearer no longer hears the sender."""


def link_changes(scenario: Scenario, interface: str = "") -> list[LinkChange]:
    """The links at time 0, then every change that events and motion bring, in order."""
    topology = Topology(scenario, interface)
    changes = topology.links(0.0)
    for event in scenario.script:
        changes += topology.advance(event.at) + topology.apply(event)
    return changes + topology.advance(scenario.duration)


def merged(*histories: list[LinkChange]) -> list[LinkChange]:
    """Those of several interfaces as one, in which two nodes are linked while any links them."""
    if len(histories) == 1:
        return histories[0]
    numbered = ((change, n) for n, history in enumerate(histories) for change in history)
    linked: defaultdict[tuple[str, str], dict[int, Channel]] = defaultdict(dict)
    changes = []
    for change, number in sorted(numbered, key=lambda each: each[0].time):
        channels = linked[change.sender, change.hearer]
        before = next(iter(channels.values()), None)
        if change.channel:
            channels[number] = change.channel
        else:
            channels.pop(number, None)
        if (after := next(iter(channels.values()), None)) != before:
            changes.append(change._replace(channel=after))
    return changes


def played_tracks(scenario: Scenario) -> dict[str, Track]:
    """Each node's way through the whole scenario, scripted moves included."""
    tracks = {name: track.copy() for name, track in scenario.tracks.items()}
    for event in scenario.script:
        move(tracks, event)
    return tracks


def move(tracks: dict[str, Track], event: TimedEvent) -> None:
    """Change the way of the node that this event moves, if it moves one."""
    if event.to is not None and event.speed is None:
        tracks[event.node].jump(event.at, event.to)
    elif event.to is not None and event.speed is not None:
        tracks[event.node].head_for(event.at, event.to, event.speed)


class Topology:
    def __init__(self, scenario: Scenario, interface: str = "") -> None:
        further = scenario.interfaces.get(interface)
        self._interface = interface
        self._unplugged: set[str] = set()
        self.hearers: dict[str, dict[str, Channel]] = {name: {} for name in scenario.names}
        tracks = {} if further else scenario.tracks
        self.tracks = {name: track.copy() for name, track in tracks.items()}
        self._range = scenario.radio.range or 0.0
        self._usual = Channel(0.0 if further else scenario.radio.loss)
        self._channels: dict[tuple[str, str], Channel] = {}
        self._joined: set[tuple[str, str]] = set()
        self._cut: set[tuple[str, str]] = set()
        self._due: dict[tuple[str, str], float] = {}
        self._looks: list[tuple[float, str, str]] = []
        """The heap. An entry that disagrees with `_due` was overtaken by a move."""
        self._jumps = sorted(
            ((time, name) for name, track in self.tracks.items() for time in track.jumps()),
            reverse=True,
        )

        for link in (further or scenario).link_tables:
            loss = self._usual.loss if link.loss is None else link.loss
            for pair in directions(link.between, link.one_way):
                self._joined.add(pair)
                self._channels[pair] = Channel(loss, link.unicast_loss, link.rate_kbps)
        self._update(0.0, self._channels)
        for one, other in combinations(sorted(self.tracks), 2):
            self._look(0.0, one, other)

    def links(self, now: float) -> list[LinkChange]:
        """Every link that exists."""
        return [
            LinkChange(now, sender, hearer, channel)
            for sender, hearers in self.hearers.items()
            for hearer, channel in hearers.items()
        ]

    def position(self, name: str, now: float) -> Point | None:
        return self.tracks[name].position(now) if self.tracks else None

    @property
    def next_look(self) -> float:
        """Motion changes no link before this time."""
        return min(
            self._looks[0][0] if self._looks else math.inf,
            self._jumps[-1][0] if self._jumps else math.inf,
        )

    def advance(self, now: float) -> list[LinkChange]:
        """Follow the nodes' motion up to `now`."""
        changes = []
        while (time := self.next_look) <= now:
            if self._jumps and self._jumps[-1][0] == time:
                changes += self._look_around(*self._jumps.pop())
            else:
                _, one, other = heappop(self._looks)
                if self._due[one, other] == time:
                    changes += self._look(time, one, other)
        return changes

    def apply(self, event: TimedEvent) -> list[LinkChange]:
        """Carry out an event, having advanced to its time. Most node events change no link."""
        if event.interface != self._interface:
            return []
        if event.do in ("unplug", "plug"):
            (self._unplugged.add if event.do == "unplug" else self._unplugged.discard)(event.node)
            return self._update(event.at, sorted(self._joined))
        if event.to is not None:
            move(self.tracks, event)
            return self._look_around(event.at, event.node)
        pairs = directions(event.link, event.one_way) if event.link else []
        for pair in pairs:
            if event.do == "cut":
                self._cut.add(pair)
            elif event.do == "restore":
                self._cut.discard(pair)
                if not self.tracks:
                    self._joined.add(pair)
            else:
                channel = self._channels.get(pair, self._usual)
                if event.loss is not None:
                    channel = replace(channel, loss=event.loss)
                if event.unicast_loss is not None:
                    channel = replace(channel, unicast_loss=event.unicast_loss)
                self._channels[pair] = channel
        return self._update(event.at, pairs)

    def _update(self, now: float, pairs: Iterable[tuple[str, str]]) -> list[LinkChange]:
        changes = []
        for pair in pairs:
            sender, hearer = pair
            exists = pair in self._joined and pair not in self._cut
            exists = exists and self._unplugged.isdisjoint(pair)
            channel = self._channels.get(pair, self._usual) if exists else None
            if channel == self.hearers[sender].get(hearer):
                continue
            if channel:
                self.hearers[sender][hearer] = channel
            else:
                del self.hearers[sender][hearer]
            changes.append(LinkChange(now, sender, hearer, channel))
        return changes

    def _look_around(self, now: float, name: str) -> list[LinkChange]:
        pairs = (sorted((name, other)) for other in self.tracks if other != name)
        return [change for one, other in pairs for change in self._look(now, one, other)]

    def _look(self, now: float, one: str, other: str) -> list[LinkChange]:
        """Join or part a pair as its distance says, and plan the next look at it."""
        first, second = self.tracks[one], self.tracks[other]
        x1, y1, vx1, vy1, until1 = first.motion(now)
        x2, y2, vx2, vy2, until2 = second.motion(now)
        x, y = x2 - x1, y2 - y1
        distance = math.hypot(x, y)
        due = min(until1, until2, now + _crossing(x, y, vx2 - vx1, vy2 - vy1, self._range) + _NUDGE)
        if closing := first.top_speed + second.top_speed:
            # However they turn, they cannot reach the edge of the range sooner than this.
            due = max(due, now + abs(distance - self._range) / closing)
        self._due[one, other] = due
        if due < math.inf:
            heappush(self._looks, (due, one, other))

        if (distance <= self._range) == ((one, other) in self._joined):
            return []
        both = [(one, other), (other, one)]
        self._joined.symmetric_difference_update(both)
        return self._update(now, both)


def _crossing(x: float, y: float, vx: float, vy: float, radius: float) -> float:
    """Seconds until a point at (x, y), moving at (vx, vy), next crosses a circle round (0, 0)."""
    a, half_b, c = vx * vx + vy * vy, x * vx + y * vy, x * x + y * y - radius * radius
    discriminant = half_b * half_b - a * c
    if a == 0 or discriminant < 0:
        return math.inf
    root = math.sqrt(discriminant)
    entry, leaving = (-half_b - root) / a, (-half_b + root) / a
    if entry >= -_NUDGE / 2:
        return max(entry, 0.0)
    return max(leaving, 0.0) if leaving >= -_NUDGE / 2 else math.inf
