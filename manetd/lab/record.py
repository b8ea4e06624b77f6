"""What a medium saw: raw observations, with no figure worked out yet.

Times are seconds of scenario time; they are negative while a real medium starts its daemons.
Nodes go by name. Lists need not be in order of time. The limits on a scenario's nodes, duration
and packets are what bounds them.
"""

from collections import Counter
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypeAlias

from manetd.lab.scenario import Scenario, Stream
from manetd.lab.topology import LinkChange

HEADER_BYTES = 42
"""Ethernet, IP and UDP."""
INITIAL_TTL = 64
REROUTING_EVENTS = ("repair", "handover", "shortcut")
"""The log events that a report lists one by one. They share their fields."""

PowerCause: TypeAlias = Literal["start", "stop", "power-off", "battery"]
LinkMode: TypeAlias = Literal["imposed", "real"]


class Arrival(NamedTuple):
    number: int
    time: float
    hops: int | None = None
    """`INITIAL_TTL` less the TTL on arrival, plus one."""


@dataclass
class StreamRecord:
    """A TCP transfer counts as numbered blocks of the stream's size, written and then read."""

    stream: Stream
    sent: list[float] = field(default_factory=list)
    """When each packet, by its number, was offered, even if the sender was down or refused it."""
    arrivals: list[Arrival] = field(default_factory=list)
    """In order of arrival, duplicates included."""
    retransmits: int | None = None
    """TCP segments sent again."""
    missed: int = 0
    """Packets that reached the lab's own socket, and found it full."""


class RouteChange(NamedTuple):
    """A change to a kernel table. Those toward nodes that end no flow may be left out."""

    time: float
    node: str
    destination: str
    next_hop: str | None


class ControlMessage(NamedTuple):
    """One frame of control traffic put on the air, whether or not anyone heard it."""

    time: float
    sender: str
    addressee: str | None
    """None for a broadcast."""
    kind: str
    ttl: int
    size: int
    """With `HEADER_BYTES`."""


class NodeEvent(NamedTuple):
    """A line of a node's log."""

    time: float
    node: str
    event: str
    fields: dict[str, object]


class PowerChange(NamedTuple):
    """A node came up or went down. Until told, it is up. A restart is a power-off and a start."""

    time: float
    node: str
    cause: PowerCause


class Energy(NamedTuple):
    joules: float
    idle_joules: float
    """The part that any scheme would have spent, just by being on."""


@dataclass(frozen=True)
class AirUse:
    """What a model of the 802.11 channel measured while the scenario ran."""

    airtime: float
    """Seconds spent transmitting, summed over all radios, with retries and acknowledgements."""
    frames: int
    worst_lag: float | None = None
    """The most seconds by which the model was behind real time, if it ran in real time."""
    void: bool = False
    """The model fell so far behind that the run shows the machine's load, not the routing."""
    control_airtime: float | None = None
    """The part of `airtime` that routing messages and echoes took, with their acknowledgements."""


@dataclass(frozen=True)
class HostUse:
    """A real host that played a node."""

    host: str
    address: str
    link_address: str
    version: str
    hears: list[str]
    """The nodes whose radios it heard before the run."""
    clock_offset: float
    """By how many seconds its time of day was ahead of the controller's."""
    clock_error: float
    """The most seconds by which a time from this host is wrong, once it has been corrected."""


@dataclass(frozen=True)
class HostsUse:
    """How a testbed played the scenario."""

    links: LinkMode
    authenticated: bool
    clock_error: float
    resolution: float
    """Changes of route on two hosts may be in the wrong order, if they are closer than this."""
    hosts: dict[str, HostUse]


@dataclass
class Record:
    scenario: Scenario
    medium: str
    streams: list[StreamRecord] = field(default_factory=list)
    routes: list[RouteChange] = field(default_factory=list)
    control: list[ControlMessage] = field(default_factory=list)
    events: list[NodeEvent] = field(default_factory=list)
    more_events: Counter[str] = field(default_factory=Counter)
    """Those that a long run only counted."""
    power: list[PowerChange] = field(default_factory=list)
    energy: dict[str, Energy] = field(default_factory=dict)
    links: list[LinkChange] | None = None
    """None when they were just what `link_changes(scenario)` gives."""
    drops: dict[str, int] = field(default_factory=dict)
    """Data packets dropped, by reason, where the medium can tell."""
    problems: list[str] = field(default_factory=list)
    """What went wrong with the run itself, such as a daemon that crashed. Any of them fails it."""
    peer: str | None = None
    """What ran in place of manetd."""
    air: AirUse | None = None
    """None on a medium that does not model the channel."""
    testbed: HostsUse | None = None

    @property
    def scheme(self) -> str:
        return self.peer or self.scenario.scheme
