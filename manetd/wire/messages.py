"""The control messages: those of RFC 3561, then manetd's own. docs/wire.md has the bytes.

Messages are immutable, so one decoded copy can be shared. A `path` in a request, a reply or a
path update lists the nodes after the sender, as far toward the route's end as they are known.
It is a hint for repairs, and never grounds for a route.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple, TypeAlias

from manetd.wire.address import Address
from manetd.wire.label import Label

PORT = 654
MAX_PATH = 60
"""The longest list of nodes in a message."""
MAX_LINKS = 200
"""The most neighbours that a hello lists, so that it fits in one frame."""
HEARD_WELL = 190
"""The least share, in such a list, of a link that others may plan on."""
MAX_UNREACHABLE = 150
"""The most destinations in one route error, likewise."""
MAX_NETWORKS = 32
"""The most networks behind gateways that a mesh can have."""

Path: TypeAlias = tuple[Address, ...]


class MalformedError(ValueError):
    """The bytes are not a message. The text says what is wrong with them."""


class UnknownTypeError(MalformedError):
    """A message or a mandatory extension of a type that this release does not know."""


class Vitals(NamedTuple):
    """A node on a path, and the link into it, as LSNEC rates them."""

    residual: float | None
    """The share of its battery that is left, if it has one."""
    drain: float
    """The share that it has been using each second."""
    stability: float


class Place(NamedTuple):
    """In metres, and metres a second."""

    x: float
    y: float
    vx: float
    vy: float


class Condition(NamedTuple):
    """What a hello adds for LSNEC."""

    drain: float
    place: Place | None


class Announcement(NamedTuple):
    """A network behind some gateway, by its name, and for how long it is to be remembered."""

    name: Address
    seconds: int


@dataclass(frozen=True, slots=True)
class Request:
    """RREQ (RFC 3561 5.1)."""

    id: int
    hops: int
    destination: Address
    destination_sequence: int | None
    originator: Address
    originator_sequence: int
    gratuitous: bool = False
    destination_only: bool = False
    path: Path = ()
    avoid_low: bool = False
    """No node with a low battery may pass this on, not even as a last resort."""
    prunable: bool = False
    """A node whose neighbours have all heard this need not pass it on."""
    association: int | None = None
    """ABR: the fewest beacons counted on any link so far."""
    vitals: tuple[Vitals, ...] = ()


@dataclass(frozen=True, slots=True)
class Reply:
    """RREP (5.2)."""

    hops: int
    destination: Address
    sequence: int
    originator: Address
    lifetime: float
    ack_required: bool = False
    path: Path = ()
    vitals: tuple[Vitals, ...] = ()


@dataclass(frozen=True, slots=True)
class Presence:
    """The extension of a hello that says that its sender speaks manetd's messages."""

    boot: int
    """Chosen at random on each start. A change says that the sender has lost its routes."""
    count: int
    """Hellos sent, modulo 256. The gaps measure the link."""
    battery: int | None = None
    low: bool = False
    greeting: bool = False
    """The sender has just started, and wants to hear from its neighbours now."""
    leaving: bool = False


@dataclass(frozen=True)
class Links:
    """Whom a node hears, and what share of their hellos, out of 255."""

    shares: Mapping[Address, int]

    @cached_property
    def heard_well(self) -> frozenset[Address]:
        return frozenset([address for address, share in self.shares.items() if share >= HEARD_WELL])


@dataclass(frozen=True, slots=True)
class Hello:
    """A reply about the sender itself (6.9)."""

    address: Address
    sequence: int
    lifetime: float
    presence: Presence | None = None
    links: Links | None = None
    """None says nothing new."""
    condition: Condition | None = None
    networks: tuple[Announcement, ...] = ()


@dataclass(frozen=True, slots=True)
class Error:
    """RERR (5.3): destinations and their sequence numbers."""

    unreachable: tuple[tuple[Address, int], ...]
    no_delete: bool = False


@dataclass(frozen=True, slots=True)
class ReplyAck:
    """RREP-ACK (5.4)."""


@dataclass(frozen=True, slots=True)
class Probe:
    id: int


@dataclass(frozen=True, slots=True)
class ProbeAck:
    id: int


@dataclass(frozen=True, slots=True)
class Splice:
    """Asks for a route along `path`, whose first node wants it."""

    id: int
    destination: Address
    bound: Label
    """The best label that any node on the way holds. The answer must beat it."""
    fresh: bool
    """A node on the way has just started, so only a new number will do."""
    avoid: Address | None
    path: Path


@dataclass(frozen=True, slots=True)
class Spliced:
    """Retraces a splice's path. Each sender has the route in its kernel, with this label."""

    id: int
    destination: Address
    bound: Label
    label: Label
    hops: int
    path: Path
    onward: Path


class HelpMode(IntEnum):
    """What a node that is not itself a target does with a call for help."""

    ASSIST = 0
    """Carry it to a target in range; failing that, repeat it."""
    REPEAT = 1
    """Only repeat it."""
    DOWNHILL = 2
    """Repeat it if this node's hop value is no greater than the call's height (DRSR)."""
    OFFER = 3
    """Tell the caller of the paths that this node has, and let it choose (LSNEC)."""


@dataclass(frozen=True, slots=True)
class Help:
    """A splice in search of its path: `path` is the way so far, and any of `targets` ends it."""

    id: int
    destination: Address
    bound: Label
    fresh: bool
    avoid: Address | None
    path: Path
    targets: Path
    mode: HelpMode
    repeats: int
    """How many more times it may be broadcast."""
    height: float = 0.0
    """The sender's distance to the destination, in hops."""


class Candidate(NamedTuple):
    path: Path
    """From the node that offers it to a node of the broken route."""
    vitals: tuple[Vitals, ...]


@dataclass(frozen=True, slots=True)
class Offer:
    """LSNEC's REPAIR-ACK."""

    id: int
    destination: Address
    candidates: tuple[Candidate, ...]


class Cause(IntEnum):
    REVERSE = 0
    """The other direction of the flow has moved."""
    HANDOVER = 1
    SHORTCUT = 2


@dataclass(frozen=True, slots=True)
class Redirect:
    """Invites `path[0]` to splice along `path`, if its next hop is still `instead_of`."""

    destination: Address
    instead_of: Address
    cause: Cause
    path: Path


@dataclass(frozen=True, slots=True)
class Relieve:
    """A relay with a low battery asks who hears both of these neighbours."""

    id: int
    one: Address
    other: Address


@dataclass(frozen=True, slots=True)
class Volunteer:
    """The answer to `Relieve`."""

    id: int


@dataclass(frozen=True, slots=True)
class LowWarning:
    """Travels up a flow to tell its source that `relay` is low and found no helper."""

    source: Address
    destination: Address
    relay: Address
    hops: int


@dataclass(frozen=True, slots=True)
class PathUpdate:
    """Tells the previous hop that the nodes after the sender have changed."""

    destination: Address
    hops: int
    path: Path


@dataclass(frozen=True, slots=True)
class Challenge:
    """Asks a neighbour to show that its seals are being made now, and are no recording."""

    nonce: bytes


@dataclass(frozen=True, slots=True)
class Proof:
    nonce: bytes


RfcMessage: TypeAlias = Request | Reply | Hello | Error | ReplyAck
OwnMessage: TypeAlias = (
    Probe
    | ProbeAck
    | Splice
    | Spliced
    | Help
    | Offer
    | Redirect
    | Relieve
    | Volunteer
    | LowWarning
    | PathUpdate
    | Challenge
    | Proof
)
Message: TypeAlias = RfcMessage | OwnMessage
