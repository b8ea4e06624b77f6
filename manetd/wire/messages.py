"""The control messages: those of RFC 3561, then manetd's own. docs/wire.md has the bytes.

Messages are immutable, so one decoded copy can be shared. The `path` in an RREQ, an RREP or a
path update lists the nodes after the sender, as far toward the route's end as they are known.
It is only a hint for repairs; no route is ever made from it. The `cost` beside it is that of the
sender's whole route (see `cost`), or None if the sender knows no costs.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple, TypeAlias

from manetd.wire.address import Address
from manetd.wire.captured_frames import LinkAddress
from manetd.wire.cost import Rating
from manetd.wire.label import Label
from manetd.wire.packet_tags import Tag
from manetd.wire.service_messages import Multicast, NodeInfo, NodeQuery, Registration, Relaying

PORT = 654
MAX_PATH = 60
"""The longest list of nodes in a message."""
MAX_LINKS = 200
"""The most neighbours that a hello lists, so that it fits in one frame."""
HEARD_WELL = 190
"""The share of hellos heard, out of 255, from which other nodes may plan detours over a link."""
MAX_UNREACHABLE = 150
"""The most destinations in one RERR, so that it fits in one frame."""
MAX_NETWORKS = 32
"""The most networks behind gateways that a mesh can have."""
MAX_TAGS = 120
"""The most packets in one inquiry, so that it fits in one frame."""
MAX_GUARD = 25
"""The most seconds for which a destination watches for a packet to come twice. That outlasts a
relay's search for a route."""
PROMISED = 0xFFFF
"""In place of a count in a receipt: another node is about to send that packet again."""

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
    """The share of a full battery that it has been using each second."""
    stability: float


class Place(NamedTuple):
    """A position in metres, and a velocity in metres a second."""

    x: float
    y: float
    vx: float
    vy: float


class Condition(NamedTuple):
    """The battery drain and position that a hello carries for LSNEC."""

    drain: float
    place: Place | None


class Announcement(NamedTuple):
    """A network behind a gateway (see `network_names`), and how long to remember it."""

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
    """No node with a low battery may rebroadcast this, not even as a last resort."""
    prunable: bool = False
    """A node whose neighbours have all heard this need not rebroadcast it."""
    association: int | None = None
    """ABR: the fewest beacons counted on any link so far."""
    vitals: tuple[Vitals, ...] = ()
    cost: int | None = None
    ceiling: int | None = None
    """The originator has a route, and wants another only if it costs no more than this."""
    via: Path = ()
    """The nodes that it is to cross, beginning with its addressee. Empty for a flood."""
    around: Path = ()
    """Some of the originator's neighbours. Whoever learns a path to it has one to each of them."""
    age: int | None = None
    """Milliseconds that it has spent in nodes, given once a node has been late with it."""
    lifetime: float | None = None
    """Seconds for which the batteries of the relays so far will last, as `relay_tolls` has it."""
    outlast: float | None = None
    """A relay's turn is over. A new relay must have more seconds to empty than these."""
    owner: LinkAddress | None = None
    """The originator's link address, by which to tell two nodes with one address apart."""


@dataclass(frozen=True, slots=True)
class Reply:
    """RREP (RFC 3561 5.2)."""

    hops: int
    destination: Address
    sequence: int
    originator: Address
    lifetime: float
    ack_required: bool = False
    path: Path = ()
    vitals: tuple[Vitals, ...] = ()
    cost: int | None = None
    owner: LinkAddress | None = None
    """The destination's link address, if the destination itself has answered."""


@dataclass(frozen=True, slots=True)
class Presence:
    """A hello extension, which shows that the sender understands manetd's own messages."""

    boot: int
    """Chosen at random on each start. A change means that the sender has lost its routes."""
    count: int
    """Hellos sent, modulo 256. Gaps in the count measure the link's loss."""
    battery: int | None = None
    low: bool = False
    greeting: bool = False
    """The sender has just started, and wants to hear from its neighbours now."""
    leaving: bool = False
    echoes: bool = False
    """The sender's kernel returns echo probes."""
    blocked: bool = False
    """The sender's host drops what it should relay. It still sends and receives."""
    inquiries: bool = False
    """The sender understands `Inquiry` and `Receipt`."""
    keeps_routes: bool = False
    """The sender's neighbours may keep idle routes through it. It heeds an RREQ's `age`."""
    takes_turns: bool = False
    """The sender understands `TurnOver`, and heeds an RREQ's `age`."""
    time_to_empty: float | None = None
    """Seconds."""
    rest_frames: float | None = None
    """As in the sender's `Radio` event. The fewer, the more a probe costs it."""


@dataclass(frozen=True)
class Links:
    """The neighbours that a node hears, each with the share of its hellos heard, out of 255."""

    shares: Mapping[Address, int]
    ratings: Mapping[Address, Rating] = field(default_factory=dict)
    """The cost of each of those links, if the node knows costs."""
    dead_ends: frozenset[Address] = frozenset()
    """Those of them that answer, but whose kernels do not forward this node's echoes."""

    @cached_property
    def heard_well(self) -> frozenset[Address]:
        return frozenset([address for address, share in self.shares.items() if share >= HEARD_WELL])

    @cached_property
    def dearest(self) -> int:
        return max((rating.cost for rating in self.ratings.values()), default=0)


@dataclass(frozen=True, slots=True)
class Hello:
    """An RREP about the sender itself (RFC 3561 6.9)."""

    address: Address
    sequence: int
    lifetime: float
    presence: Presence | None = None
    links: Links | None = None
    """None means that the last list still holds."""
    condition: Condition | None = None
    networks: tuple[Announcement, ...] = ()
    owner: LinkAddress | None = None
    """For a node with several interfaces, the link address that it goes by on all of them."""
    era: int | None = None
    """The latest audit of addresses that the sender has joined."""
    relaying: Relaying | None = None


@dataclass(frozen=True, slots=True)
class Error:
    """RERR (RFC 3561 5.3): the unreachable destinations, and their sequence numbers."""

    unreachable: tuple[tuple[Address, int], ...]
    no_delete: bool = False


@dataclass(frozen=True, slots=True)
class ReplyAck:
    """RREP-ACK (RFC 3561 5.4)."""


@dataclass(frozen=True, slots=True)
class Probe:
    id: int
    padding: int = 0
    """Bytes added to test whether a large frame gets through."""


@dataclass(frozen=True, slots=True)
class ProbeAck:
    id: int


@dataclass(frozen=True, slots=True)
class Splice:
    """Travels along `path`, to ask for a route over it on behalf of the path's first node."""

    id: int
    destination: Address
    bound: Label
    """The best label that any node on the way holds. The answer must beat it."""
    fresh: bool
    """A node on the way has just started, so the destination must issue a new sequence number."""
    avoid: Address | None
    path: Path


@dataclass(frozen=True, slots=True)
class Spliced:
    """Answers a splice, back along its path. Each sender has installed the route, with `label`."""

    id: int
    destination: Address
    bound: Label
    label: Label
    hops: int
    path: Path
    onward: Path
    cost: int | None = None


class HelpMode(IntEnum):
    """What a node that is not itself a target does with a call for help."""

    ASSIST = 0
    """Pass it as a splice to a target in range, or else rebroadcast it."""
    REPEAT = 1
    """Only rebroadcast it."""
    DOWNHILL = 2
    """Rebroadcast it if this node is no further from the destination than `height` (DRSR)."""
    OFFER = 3
    """Offer the caller the paths that this node has, and let it choose (LSNEC)."""


@dataclass(frozen=True, slots=True)
class Help:
    """A call for help: a splice with no set path. `path` grows until it meets one of `targets`."""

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
    """It leads from the node that offers it to a node of the broken route."""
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
    TIMED = 3
    """As `SHORTCUT`, for a heavy flow: the helper must measure its link's airtime first."""


@dataclass(frozen=True, slots=True)
class Redirect:
    """Invites `path[0]` to splice along `path`, if its next hop is still `instead_of`."""

    destination: Address
    instead_of: Address
    cause: Cause
    path: Path
    cost: int | None = None
    """Sent to the middle node of the path: the most that its link onward may cost."""
    broken: bool = False
    """The old path has stopped delivering, so packets have been lost on it."""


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
    """Travels upstream to tell a flow's source that `relay` is low and found no helper."""

    source: Address
    destination: Address
    relay: Address
    hops: int


@dataclass(frozen=True, slots=True)
class TurnOver:
    """Travels upstream, to ask a flow's source for relays that outlast the one that asks."""

    source: Address
    destination: Address
    time_to_empty: float
    low: bool
    """The relay is low, so another that is low may take its place."""
    hops: int


@dataclass(frozen=True, slots=True)
class PathUpdate:
    """Tells the previous hop that the nodes after the sender have changed."""

    destination: Address
    hops: int
    path: Path
    cost: int | None = None


@dataclass(frozen=True, slots=True)
class Inquiry:
    """Follows the route to `destination`, to ask which of these packets have arrived there."""

    id: int
    destination: Address
    witness: Address
    """The node at which the packets were to leave the mesh. No other can say whether they did."""
    span: float
    """Count the arrivals of so many seconds."""
    guard: int
    """Seconds for which each packet that has not come is to be let in only once."""
    path: Path
    """The nodes that have sent this, beginning with the one that asks."""
    tags: tuple[Tag, ...]


@dataclass(frozen=True, slots=True)
class Receipt:
    """Answers an inquiry, back along its path."""

    id: int
    destination: Address
    span: float
    """The seconds for which the counts are complete."""
    path: Path
    """The nodes that are still to get this. The last is its addressee."""
    counts: tuple[int, ...]
    """One for each tag. There are none if the inquiry cannot be answered."""


@dataclass(frozen=True, slots=True)
class Claim:
    """Flooded when an address seems to have two owners, to say that this radio is using it."""

    address: Address
    link_address: LinkAddress
    hops: int

    @property
    def tentative(self) -> bool:
        """It only asks whether the address is free, as the group bit of its link address shows."""
        return bool(self.link_address[0] & 1)


@dataclass(frozen=True, slots=True)
class Challenge:
    """Asks a neighbour to prove that its authenticated messages are new, and not replayed."""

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
    | TurnOver
    | PathUpdate
    | Inquiry
    | Receipt
    | Claim
    | Registration
    | NodeQuery
    | NodeInfo
    | Multicast
    | Challenge
    | Proof
)
Message: TypeAlias = RfcMessage | OwnMessage
