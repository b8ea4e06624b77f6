"""The messages that serve the mesh's users and make no route: addresses, names and multicast."""

from dataclasses import dataclass
from typing import NamedTuple

from manetd.wire.address import Address
from manetd.wire.captured_frames import LinkAddress

MAX_ANSWERED, MAX_REACHED = 255, 100
"""The most nodes that a query excuses, and that an answer lists, so that each fits in one frame."""


class Relaying(NamedTuple):
    """A hello extension, which shows that the sender carries multicast."""

    priority: int
    """RFC 6621's router priority. Of nodes that could do the same job, the highest relays."""
    relays: bool


class Reach(NamedTuple):
    """A neighbour, and the link to it."""

    address: Address
    cost: int
    loss: float | None
    battery: int | None


@dataclass(frozen=True, slots=True)
class Registration:
    """Travels toward the root of an address audit, to say which node has an address."""

    address: Address
    link_address: LinkAddress
    hops: int


@dataclass(frozen=True, slots=True)
class NodeQuery:
    """Asks for a `NodeInfo` from each node on the route to `destination`, or else from all."""

    id: int
    origin: Address
    destination: Address | None
    hops: int
    answered: tuple[Address, ...]
    """These nodes only pass it on."""


@dataclass(frozen=True, slots=True)
class NodeInfo:
    """Answers a query, back along the way that it came."""

    id: int
    origin: Address
    address: Address
    hops: int
    """The hops that this answer has crossed."""
    battery: int | None
    name: bytes
    """UTF-8, unless its sender is hostile."""
    links: tuple[Reach, ...]
    """The node's next hop if the query has a destination, and otherwise its neighbours."""
    is_destination: bool


@dataclass(frozen=True, slots=True)
class Multicast:
    """A whole IP packet for a group, on its way to every node."""

    origin: Address
    id: int
    hops: int
    packet: bytes
