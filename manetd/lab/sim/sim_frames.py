"""What crosses the simulated air: data packets, control messages and echoes. None is changed."""

from typing import NamedTuple, TypeAlias

from manetd.lab.record import Arrival
from manetd.wire.address import Address

LINK_HEADER = 14
"""Bytes that a frame has beyond its IP packet."""
MIN_ECHO = 60
"""Bytes in the IP packet of an echo that is not padded."""


class DataPacket(NamedTuple):
    source: Address
    destination: Address
    size: int
    """Of the IP packet."""
    ttl: int
    number: int
    arrivals: list[Arrival]
    """Where its destination notes that it came."""
    serial: int = 0
    """What tells it from its source's other packets, as an IP identifier does. 0 tells nothing."""


class Echo(NamedTuple):
    """A packet that a node addressed to itself, by way of a neighbour."""

    origin: Address
    id: int
    sent: float


class Transmission(NamedTuple):
    """A control message or one leg of an echo, as the `tamper` hook sees it."""

    sender: str
    addressee: str | None
    """None for a broadcast."""
    kind: str
    payload: bytes
    """Empty for an echo."""
    ttl: int
    echo: Echo | None = None
    as_data: bool = False


Content: TypeAlias = DataPacket | Transmission
