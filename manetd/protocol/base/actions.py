"""What a node asks of its driver.

Actions are carried out in order, each finished before the next begins. Make before break rests
on that: a message that invites traffic follows the `InstallRoute` that will carry it. If the
kernel refuses a route, the driver skips the `Send`s left in that list and reports `RouteRefused`.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from manetd.protocol.base.events import Packet
from manetd.wire.address import Address, Prefix
from manetd.wire.captured_frames import LinkAddress
from manetd.wire.packet_tags import Tag


@dataclass(slots=True)
class Send:
    """Send to UDP port 654, straight to a neighbour whatever the routes say, or to BROADCAST."""

    to: Address
    payload: bytes
    ttl: int
    kind: str
    """The message's name, as `wire.codec.kind_of` gives it."""
    as_data: bool = False
    """It is to queue behind the data, which other messages overtake."""
    link_address: LinkAddress | None = None
    """The radio that is to get it, should two have the address."""
    interface: int | None = None
    """None on a node that has only one. A broadcast on several is a `Send` for each."""


@dataclass(slots=True)
class SendEcho:
    """Send a packet from and to this node's own address, to a neighbour's link address.

    The neighbour's kernel forwards it back as it would any data, and its daemon takes no part.
    The driver then reports `EchoReturned`.
    """

    to: Address
    id: int
    size: int = 0
    """Pad the IP packet to this many bytes."""
    interface: int | None = None


@dataclass(slots=True)
class ReadTraffic:
    """Report `Traffic` now, even if none has moved, and not only at the next interval."""


@dataclass(slots=True)
class InstallRoute:
    """Add a host route, or replace it atomically. A neighbour is its own next hop."""

    destination: Address
    next_hop: Address


@dataclass(slots=True)
class RemoveRoute:
    """Remove a host route, so that its packets come back as `Unrouted`."""

    destination: Address


@dataclass(slots=True)
class SetNetworks:
    """Let packets out to the `own` networks, and take those for the `others` into the mesh.

    A route whose destination is a network's name is a route for all of it.
    """

    own: tuple[Prefix, ...]
    others: tuple[Prefix, ...]


@dataclass(slots=True)
class AddNeighbor:
    """A valid message came from a new or restarted neighbour: trust its link address."""

    address: Address
    interface: int = 0


@dataclass(slots=True)
class UseInterface:
    """Data for a neighbour leaves by this interface from now on, on the routes installed too.

    Until this is said of a neighbour, it leaves by the first.
    """

    neighbor: Address
    interface: int


@dataclass(slots=True)
class RemoveNeighbor:
    address: Address


@dataclass(slots=True)
class Forward:
    """Send a held packet straight to a neighbour.

    The queue is released before the route is installed, so that new packets cannot overtake it.
    """

    packet: Packet
    next_hop: Address


@dataclass(slots=True)
class ReadCopies:
    """Answer with the `Copies` of what this node has sent toward a destination after that time."""

    id: int
    destination: Address
    since: float


@dataclass(slots=True)
class CountArrivals:
    """Answer with `Arrivals`: how often each of these packets has ended here after that time.

    For `guard` seconds, each that has not come is then let in only once, however many nodes send
    it. That holds where its tag `can_be_matched`.
    """

    id: int
    tags: Sequence[Tag]
    since: float
    guard: float


@dataclass(slots=True)
class Expedite:
    """For so many seconds, send best-effort data to these neighbours in the radio's video queue.

    The usual queue may be blocked by frames for a dead neighbour, which no host can take back.
    """

    next_hops: Sequence[Address]
    seconds: float


@dataclass(slots=True)
class Reject:
    """Tell this packet's source, by ICMP, that the host is unreachable."""

    packet: Packet


@dataclass(slots=True)
class Listen:
    """Start or stop reporting `Overheard` frames."""

    on: bool


@dataclass(slots=True)
class ReadBattery:
    """Answer with a `BatteryReading` when there is one. Later actions do not wait for it."""


@dataclass(slots=True)
class SaveSequence:
    """Store this number for the next `Start`. It is well ahead of need, so nothing waits."""

    sequence: int


@dataclass(slots=True)
class Report:
    """An event for logs, `manetd events` and lab reports. `vocabulary` lists the names."""

    event: str
    fields: dict[str, object]
    """Ready for JSON, with addresses as text."""


@dataclass(slots=True)
class Deliver:
    """Hand a multicast packet to the programs on this node, as if it had just arrived."""

    data: bytes


@dataclass(slots=True)
class Tell:
    """The answer to every `Ask` for this destination that is waiting."""

    destination: Address | None
    result: Any
    """Ready for JSON."""


@dataclass(slots=True)
class GiveUpAddress:
    """Another node has this one's address. Stop this node, and start one with another."""

    rival: LinkAddress
    taken: Collection[Address]
    """The addresses that other nodes are known to have."""


@dataclass(slots=True)
class Stopped:
    """The neighbours have been told. The node takes no more events."""


Action: TypeAlias = (
    Send
    | SendEcho
    | ReadTraffic
    | InstallRoute
    | RemoveRoute
    | SetNetworks
    | AddNeighbor
    | UseInterface
    | RemoveNeighbor
    | Forward
    | ReadCopies
    | CountArrivals
    | Expedite
    | Reject
    | Listen
    | ReadBattery
    | SaveSequence
    | Report
    | Deliver
    | Tell
    | GiveUpAddress
    | Stopped
)
