"""A whole scenario, and what follows from it.

The fields are the keys of the file. Media read the properties instead: `setups`, `streams` and
`script` have every default filled in and every random choice made. Each kind of choice has its
own generator, so that under one seed all schemes meet the same moves and the same flows.
"""

import math
from collections import Counter
from dataclasses import dataclass, field, replace
from functools import cached_property
from random import Random
from typing import Any, Literal

from manetd.files import check_fields, located, option
from manetd.lab.mobility.random_mobility import random_walk, random_waypoint
from manetd.lab.mobility.sumo_activity import Stay
from manetd.lab.mobility.trace_loader import Trace, load_trace
from manetd.lab.mobility.track import Track
from manetd.lab.scenario.network_tables import (
    MAX_NODES,
    MAX_SECONDS,
    FurtherInterface,
    Link,
    Mobility,
    NodeSpec,
    Overhear,
    RadioSpec,
    chain,
)
from manetd.lab.scenario.timeline_tables import Expectation, Flow, TimedEvent
from manetd.protocol.base.schemes import settings_for
from manetd.protocol.base.settings import Settings
from manetd.sensors.emulated_battery import Drain
from manetd.wire.address import Address, Prefix

FORMAT = 1
PREFIX = Prefix.parse("10.77.0.0/16")
SETTLE = 0.5
"""Seconds before the end at which flows stop, so that their last packets can arrive."""
DEADLINE = 1.0
"""Seconds within which a packet must arrive to count as on time, unless the scenario says."""

_USUAL = NodeSpec()


@dataclass(frozen=True)
class NodeSetup:
    name: str
    address: Address
    scheme: str
    overhear: Overhear
    protocol: dict[str, Any]
    """The changes to the scheme, as a `[protocol]` table would give them."""
    settings: Settings
    start: float
    """It is down until then. That may be after the end, for a vehicle that does not enter."""
    battery: float | Drain | None
    """A level that only events change, a battery that drains, or mains power."""


@dataclass(frozen=True)
class Stream:
    """One direction of a flow. UDP packet `number` leaves at `start + number / rate`."""

    name: str
    source: str
    destination: str
    kind: Literal["udp", "tcp"]
    rate: float
    size: int
    start: float
    stop: float

    @property
    def count(self) -> int:
        return math.ceil(round((self.stop - self.start) * self.rate, 6))


@dataclass(frozen=True)
class UncheckedScenario:
    """Each table is valid, but they may contradict each other. `Scenario` rules that out."""

    duration: float = option(within=(0.001, MAX_SECONDS))
    format: int = FORMAT
    name: str = option("scenario", key=None)
    description: str = ""
    seed: int = option(1, (0, 2**63))
    scheme: str = option("auto", keyword=True)
    overhear: Overhear = "auto"
    battery: float | Drain | None = field(default=None, metadata={"within": (0, 100)})
    protocol: dict[str, Any] = field(default_factory=dict)
    radio: RadioSpec = field(default_factory=RadioSpec)
    links: tuple[str | Link, ...] = ()
    mobility: Mobility | None = None
    nodes: dict[str, NodeSpec] = field(default_factory=dict)
    flows: tuple[Flow, ...] = ()
    events: tuple[TimedEvent, ...] = ()
    expect: tuple[Expectation, ...] = ()
    deadline: float = option(DEADLINE, (0.001, MAX_SECONDS))
    interfaces: dict[str, FurtherInterface] = field(default_factory=dict)

    @property
    def prefix(self) -> Prefix:
        return PREFIX

    def random(self, purpose: str) -> Random:
        return Random(f"{self.seed} {purpose}")

    @cached_property
    def link_tables(self) -> tuple[Link, ...]:
        return tuple(Link(link) if isinstance(link, str) else link for link in self.links)

    @cached_property
    def names(self) -> tuple[str, ...]:
        """Every node, in order of first mention."""
        linked = (name for link in self.link_tables for name in chain(link.between))
        further = (name for each in self.interfaces.values() for name in each.members)
        return tuple(dict.fromkeys([*linked, *self.tracks, *(() if self.tracks else further)]))

    def interfaces_of(self, node: str) -> list[str]:
        """Its further ones."""
        return [name for name, each in self.interfaces.items() if node in each.members]

    @cached_property
    def tracks(self) -> dict[str, Track]:
        """How each node moves before any `move` event. Empty when links are listed."""
        tracks = {f"n{number}": track for number, track in self._mobile_tracks().items()}
        for name, node in self.nodes.items():
            if node.position is not None:
                tracks[name] = Track.still(node.position)
        return tracks

    @cached_property
    def _trace(self) -> Trace:
        """Kept, so that a pickled scenario can be played where its files are not."""
        if self.mobility is None or self.mobility.file is None:
            return Trace()
        return load_trace(self.mobility.file, self.mobility.activity, MAX_NODES)

    @cached_property
    def _stays(self) -> dict[str, Stay]:
        """When the nodes that are not up throughout come and go, by their `start` and the trace."""
        stays = {f"n{number}": stay for number, stay in self._trace.stays.items()}
        late = {name: node.start for name, node in self.nodes.items() if node.start}
        for name, start in late.items():
            enters, leaves = stays.get(name, Stay())
            stays[name] = Stay(max(enters, start) if start < leaves else math.inf, leaves)
        return stays

    @property
    def warnings(self) -> tuple[str, ...]:
        """What can be played, but is unlikely to be what was meant."""
        first = min((stay.enters for stay in self._trace.stays.values()), default=0.0)
        late = f"the first vehicle enters at {first:g} s, and `duration` is {self.duration:g}"
        return self._trace.warnings + ((late,) if first >= self.duration else ())

    def _mobile_tracks(self) -> dict[int, Track]:
        mobility = self.mobility
        if mobility is None:
            return {}
        if mobility.file is not None:
            return self._trace.tracks
        assert mobility.area is not None and mobility.nodes is not None
        tracks = {}
        for number in range(mobility.nodes):
            rng = self.random(f"moves of {number}")
            common = (rng, self.duration, mobility.area, mobility.speed, mobility.pause)
            walks = mobility.model == "random-walk"
            tracks[number] = (
                random_walk(*common, mobility.leg) if walks else random_waypoint(*common)
            )
        return tracks

    @cached_property
    def setups(self) -> dict[str, NodeSetup]:
        charged = {event.node for event in self.events if event.do == "battery"}
        usual, setups = None, {}
        for place, name in enumerate(self.names, 1):
            node = self.nodes.get(name, _USUAL)
            if name in self._stays:
                node = replace(node, start=self._stays[name].enters)
            if node is _USUAL:
                protocol, settings = usual = usual or self._settings(name, node)
            else:
                protocol, settings = self._settings(name, node)
            battery = self.battery if node.battery is None else node.battery
            setups[name] = NodeSetup(
                name=name,
                address=PREFIX.network + place,
                scheme=settings.scheme,
                overhear=node.overhear or self.overhear,
                protocol=protocol,
                settings=settings,
                start=node.start,
                battery=100.0 if battery is None and name in charged else battery,
            )
        return setups

    def _settings(self, name: str, node: NodeSpec) -> tuple[dict[str, Any], Settings]:
        protocol = self.protocol | node.protocol
        with located(f"nodes.{name}.protocol" if node.protocol or node.scheme else "protocol"):
            changes = check_fields(Settings, protocol) if protocol else {}
            settings = settings_for(node.scheme or self.scheme, **changes)
            if "offers" not in settings.repair:
                return protocol, settings
            known = self._known_to_lsnec(node)
            return known | protocol, replace(settings, **known | changes)

    def _known_to_lsnec(self, node: NodeSpec) -> dict[str, Any]:
        """LSNEC's paper has nodes know their range, and how long the flows will last."""
        last_stop = max(map(self.stop_of, self.flows), default=0.0)
        known = {"flow_end": max(last_stop - node.start, 0.0), "radio_range": self.radio.range}
        return {key: value for key, value in known.items() if value}

    @cached_property
    def name_of(self) -> dict[Address, str]:
        return {setup.address: name for name, setup in self.setups.items()}

    @cached_property
    def script(self) -> tuple[TimedEvent, ...]:
        """The events in order of time, with those of the nodes that start late or leave.

        A vehicle leaves as by a power-off: it has no time to tell its neighbours.
        """
        stays = self._stays.items()
        late = [TimedEvent(stay.enters, "start", name) for name, stay in stays if stay.enters]
        gone = [TimedEvent(stay.leaves, "power-off", name) for name, stay in stays]
        implied = [event for event in late + gone if event.at <= self.duration]
        return tuple(sorted([*implied, *self.events], key=lambda event: event.at))

    def stop_of(self, flow: Flow) -> float:
        return self.duration - SETTLE if flow.stop is None else flow.stop

    @cached_property
    def streams(self) -> tuple[Stream, ...]:
        """Named `A>H`, then `A>H#2` and so on where several join the same nodes."""
        rng = self.random("flows")
        seen: Counter[str] = Counter()
        streams = []
        for flow in self.flows:
            for pair in self._pairs(flow, rng):
                times = (flow.start + rng.uniform(0, flow.stagger), self.stop_of(flow))
                for ends in [pair, (pair[1], pair[0])] if flow.two_way else [pair]:
                    name = ">".join(ends)
                    seen[name] += 1
                    name += f"#{seen[name]}" if seen[name] > 1 else ""
                    streams.append(Stream(name, *ends, flow.kind, flow.rate, flow.size, *times))
        return tuple(streams)

    def _pairs(self, flow: Flow, rng: Random) -> list[tuple[str, str]]:
        if flow.source and flow.destination:
            return [(flow.source, flow.destination)]
        others = len(self.names) - 1
        # The n(n-1) ordered pairs are numbered, so that none is drawn twice.
        drawn = rng.sample(range(len(self.names) * others), flow.pairs or 0)
        places = (divmod(number, others) for number in drawn)
        return [(self.names[one], self.names[other + (other >= one)]) for one, other in places]
