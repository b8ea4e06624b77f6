"""What a driver, the daemon or the simulator, tells a node.

Times are seconds on any clock that never goes back. Data packets are opaque: the node stores
whatever object the driver gave it, and hands the same object back in an action.

Interfaces are numbered from 0, in the order of `Interfaces`. A node with one never gets that event.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

from manetd.wire.address import Address, Prefix
from manetd.wire.captured_frames import LinkAddress
from manetd.wire.packet_tags import Tag

TRAFFIC_INTERVAL = 0.25
"""Seconds between `Traffic` reports while data flows."""


@dataclass(slots=True)
class Start:
    """The first event. `sequence` is the last `SaveSequence` value, if one survived."""

    sequence: int | None = None
    movable: bool = False
    """The node chose its address itself, and gives it up if another node has a better right."""
    tentative: bool = False
    """It is to check that the address is free before it uses it."""


@dataclass(slots=True)
class Stop:
    """Leave the mesh. Keep driving the node until it answers `Stopped`, within a second."""


@dataclass(slots=True)
class Tick:
    """`Node.deadline` has come."""


@dataclass(slots=True)
class Radio:
    """What the radio offers. Until told, a node assumes that it offers none of this."""

    overhearing: bool
    feedback: bool
    """Every unicast frame that is not acknowledged comes back as `TransmitFailed`."""
    echoes: bool = False
    """The driver carries out `SendEcho` and `ReadTraffic`, and its kernel returns each echo
    straight to the neighbour that sent it, whatever the routes say."""
    mtu: int = 1500
    top_rate: float = 54e6
    """Bits a second on a good link."""
    copies: bool = False
    """The driver keeps copies of data packets, and answers `ReadCopies` and `CountArrivals`."""
    rest_frames: float | None = None
    """On a battery whose costs are known: how many small frames a second would, if passed on,
    double the power that the node draws at rest."""
    broadcast_rate: float = 1e6
    """Bits a second."""


class InterfaceState(NamedTuple):
    name: str
    link_address: LinkAddress | None
    wired: bool
    up: bool


@dataclass(slots=True)
class Interfaces:
    """All of a node's interfaces, if it has several. It comes before `Start`, and on any change."""

    states: Sequence[InterfaceState]


@dataclass(slots=True)
class Addresses:
    """The interface's addresses from now on, besides the one that the node goes by."""

    link_address: LinkAddress | None
    aliases: Sequence[Address] = ()
    """Further addresses in the mesh's prefix."""


@dataclass(slots=True)
class Datagram:
    """A UDP payload from port 654 of a neighbour, with the IP TTL that it arrived with."""

    sender: Address
    payload: bytes
    ttl: int
    broadcast: bool
    signal: float | None = None
    """In dBm, where the radio reports it."""
    waited: float = field(default=0.0, compare=False)
    """Seconds from its arrival until now."""
    link_address: LinkAddress | None = field(default=None, compare=False)
    """The sender's, if it is known."""
    marked: bool = field(default=True, compare=False)
    """It has DSCP CS6, with which every release and scheme of manetd sends its RFC messages."""
    interface: int = 0


@dataclass(slots=True)
class Packet:
    """A data packet in the node's hands."""

    source: Address
    destination: Address
    size: int
    data: Any
    tag: Tag = b""
    """Only a packet that has left this node before has one. Sending it makes no second copy."""
    dscp: int = 0


@dataclass(slots=True)
class Unrouted:
    """The kernel has no route for this packet, be it local or in transit."""

    packet: Packet


@dataclass(slots=True)
class Copy:
    time: float
    """When the packet was handed to the radio."""
    packet: Packet


@dataclass(slots=True)
class Copies:
    """The answer to `ReadCopies`, oldest first."""

    id: int
    destination: Address
    copies: Sequence[Copy]
    kept_since: float
    """Older copies are gone."""


@dataclass(slots=True)
class Arrivals:
    """The answer to `CountArrivals`: a count for each tag, or no counts if it cannot be given."""

    id: int
    counts: Sequence[int]
    complete_since: float
    """What arrived before this may be missing from the counts."""


@dataclass(slots=True)
class FlowCount:
    """Data packets that this node sent, relayed or received since the last report."""

    source: Address
    destination: Address
    previous_hop: Address | None
    """None for the node's own packets, and where the sender's link address is unknown."""
    packets: int
    age: float = TRAFFIC_INTERVAL
    """The last of them passed at most this many seconds ago."""
    interface: int = 0
    """The one on which they came from `previous_hop`."""


@dataclass(slots=True)
class Traffic:
    """The flows that moved. Control messages and echoes do not count.

    An empty report may be left out, unless it answers `ReadTraffic`.
    """

    flows: Sequence[FlowCount]


@dataclass(slots=True)
class EchoReturned:
    """The neighbour's kernel has forwarded a `SendEcho` straight back."""

    neighbor: Address
    id: int
    round_trip: float
    """Seconds from sending to arrival, without the time that it then waited for the driver."""
    interface: int = 0


@dataclass(slots=True)
class RelayingBlocked:
    """This host has begun, or ceased, to drop the packets that it should relay."""

    blocked: bool


@dataclass(slots=True)
class StationRate:
    """The rate at which the radio has lately been sending to a neighbour."""

    neighbor: Address
    bits_per_second: float
    attempts: float = 1.0
    """The mean number of times that each of those frames went on the air."""
    interface: int = 0


@dataclass(slots=True)
class Overheard:
    """A unicast data frame that a neighbour sent to anyone, seen while `Listen` is on.

    A sample is enough: about twenty a second for each flow and transmitter.
    """

    source: Address
    destination: Address
    transmitter: Address
    receiver: Address | None
    """None when the frame went to a link address that no neighbour has."""
    ttl: int


@dataclass(slots=True)
class TransmitFailed:
    """The radio gave up on a unicast frame. `packet` is its data, if it held any."""

    neighbor: Address
    packet: Packet | None = None
    interface: int = 0


@dataclass(slots=True)
class BatteryReading:
    """The answer to `ReadBattery`: 0 to 100, or None when unknown."""

    percent: float | None
    charging: bool = False
    """The source says that it is on outside power."""


@dataclass(slots=True)
class Position:
    """Where this node is, on a plane that all nodes share."""

    x: float
    y: float
    scale: float = 1.0
    """Metres to a unit of that plane, hereabouts."""


@dataclass(slots=True)
class PositionLost:
    """The last `Position` can no longer be trusted."""


@dataclass(slots=True)
class Announce:
    """The names of the networks that this node, as a gateway, reaches from now on.

    The driver gives the node such names in place of any address within these networks, or others'.
    """

    networks: Sequence[Address]


@dataclass(slots=True)
class RouteRefused:
    """The kernel would not take an `InstallRoute`."""

    destination: Address


@dataclass(slots=True)
class CarryGroups:
    """Take part in carrying multicast, and deliver the packets of these groups here."""

    groups: Sequence[Prefix]


@dataclass(slots=True)
class GroupPacket:
    """A program on this node has sent this IP packet to one of those groups."""

    data: bytes


@dataclass(slots=True)
class Ask:
    """List the mesh's nodes, or the hops to `destination`. The action `Tell` is the answer."""

    destination: Address | None = None


Event: TypeAlias = (
    Start
    | Stop
    | Tick
    | Radio
    | Interfaces
    | Addresses
    | Datagram
    | Unrouted
    | Copies
    | Arrivals
    | Traffic
    | EchoReturned
    | RelayingBlocked
    | StationRate
    | Overheard
    | TransmitFailed
    | BatteryReading
    | Position
    | PositionLost
    | Announce
    | RouteRefused
    | CarryGroups
    | GroupPacket
    | Ask
)
